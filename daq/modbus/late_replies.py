"""Keeps a late RTU or ASCII reply from being taken for another request's. No I/O.

Such a reply names only its unit, function and length. But a unit answers in order, so a reply
shows that every earlier one has come or never will. While a reply is outstanding, no request whose
answer could look the same is sent; a *marker* goes first, a read whose answer looks different.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator

from daq.modbus.framing import fits
from daq.modbus.requests import (
    BIT_TABLES,
    ENRON_TABLES,
    READ_FUNCTIONS,
    Request,
    Span,
    Table,
    read_request,
)

SHORTEST_WAIT = 10.0  # a reply is given up after this long, or after ten timeouts if that is more
_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}
_TWINS: dict[Table, Table] = {
    "holding": "input",
    "input": "holding",
    "coil": "discrete",
    "discrete": "coil",
}


class LateReplies:
    """Those of one unit."""

    def __init__(self) -> None:
        # Oldest first, each with when it is given up.
        self._outstanding: list[tuple[Request, float]] = []
        self._last_read: Request | None = None  # that was answered
        self._last_wide: Request | None = None  # the same, of several addresses
        self.has_given_up = False  # on a reply, which a unit that was only frozen will yet send

    def sent(self, request: Request, now: float, timeout: float) -> None:
        self._outstanding.append((request, now + max(SHORTEST_WAIT, 10 * timeout)))

    def received(self, pdu: bytes) -> bool:
        """Settles the oldest request that the PDU can answer. False if there is none."""
        for index, (request, _) in enumerate(self._outstanding):
            if fits(request, pdu):
                del self._outstanding[: index + 1]
                if pdu[0] in _TABLES:
                    self._last_read = request
                    self._last_wide = request if len(_addresses(request)) > 1 else self._last_wide
                return True
        return False

    def withdraw(self) -> None:
        """The latest request was answered with a copy of another's reply, and no more will come."""
        del self._outstanding[-1:]

    def __bool__(self) -> bool:
        return bool(self._outstanding) or self.has_given_up

    def settle(self) -> None:
        """The unit has answered, and then kept silent: it has nothing more to say."""
        self._outstanding, self.has_given_up = [], False

    def harmless(self, request: Request) -> Request:
        """A read that may be sent ahead of this request."""
        if request.function in _TABLES:
            return request
        return self._last_read or read_request(Span("holding", 0, 1))

    def marker_before(self, request: Request, now: float) -> Request | None:
        """The read that must be answered before this request is safe to send, if there is one."""
        awaited = [entry for entry in self._outstanding if entry[1] > now]
        self.has_given_up |= len(awaited) < len(self._outstanding)
        self._outstanding = awaited
        shapes = [_shape(sent) for sent, _ in self._outstanding]
        if _shape(request) not in shapes:
            return None
        near = self.harmless(request)
        # Addresses that have answered go first: the silence may be about this request's own.
        answered = [read for read in (self._last_read, self._last_wide) if read]
        choices = [marker for read in (*answered, near) for marker in markers_for(request, read)]
        known = {address for read in answered for address in _addresses(read)}
        choices.sort(key=lambda marker: not known.issuperset(_addresses(marker)))
        # The later its twins stand in the queue, the more its answer settles.
        return max(choices, key=lambda m: [*shapes, _shape(m)].index(_shape(m)))


def markers_for(request: Request, near: Request) -> list[Request]:
    """Small reads, close to the read `near`, whose answers cannot pass for the request's."""
    return [marker for marker in _variants(near) if _shape(marker) != _shape(request)]


def _shape(request: Request) -> tuple[int, int | None]:
    return request.function, request.reply_size


def _addresses(read: Request) -> range:
    address, size = struct.unpack_from(">HH", read.pdu, 1)
    return range(address, address + size)


def _variants(request: Request) -> Iterator[Request]:
    """Reads near this one, those that a device is likeliest to allow first."""
    if request.function not in _TABLES:
        return
    table = _TABLES[request.function]
    address, size = struct.unpack_from(">HH", request.pdu, 1)
    twin = _TWINS[table]
    if table in ENRON_TABLES and request.reply_size == 2 + 4 * size:
        table, twin = ENRON_TABLES[table], ENRON_TABLES[twin]
    sizes = (1, 9) if table in BIT_TABLES else (2, 1)
    spans = [Span(table, address, small) for small in sizes if small <= size]
    spans += [Span(twin, address, 1), Span(table, min(address, 65_520), max(sizes))]
    yield from (read_request(span, secret=request.secret) for span in spans)
