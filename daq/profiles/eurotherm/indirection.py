"""Reads scattered registers together, through the recorder's read-only indirection table.

A table that has been lost may read as zeros, which look like a good value of 0. So each request
begins and ends with a mark, and whatever is in doubt is read directly instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from daq.modbus.requests import (
    Conversation,
    ModbusError,
    Refused,
    Span,
    pack_words,
    read_words,
    write_registers,
)
from daq.points.planner import Read, covers
from daq.profiles.contract import Context, Notice
from daq.profiles.eurotherm import registers as reg

_COUNT, _VALUES, _CAPACITY = 0xCCE5, 0xCEE6, 512
_MARK = 0x0001  # the instrument's type
_MAX_WRITE = 100
SHORTEST_REST, LONGEST_REST = 60.0, 3600.0
# Through the table, an address that the recorder does not have would give no exception.
_KNOWN = (
    reg.RUN_TIME,
    reg.STATUS.span,
    reg.CONFIG_COUNTER.span,
    *(group.batch_running.span for group in reg.GROUPS),
    *(group.batch_field(n).span for group in reg.GROUPS for n in reg.FIELD_NUMBERS),
)


class _Block(NamedTuple):
    """One request."""

    place: int  # in the table
    addresses: tuple[int, ...]


class _Untrusted(Exception):
    pass


class Indirection:
    def __init__(
        self, context: Context, max_block: int, require_identity: Callable[[], Conversation[None]]
    ) -> None:
        self._context, self._max_block, self._identify = context, max_block, require_identity
        self._layouts: dict[tuple[Read, ...], list[_Block]] = {}  # empty: better read directly
        self._connection = self._mark = 0
        self._is_loading = self._has_complained = False
        self._next_load, self._rest = -math.inf, SHORTEST_REST

    def forget(self) -> None:
        self._layouts = {}

    def gather(self, reads: Sequence[Read]) -> Conversation[list[bytes] | None]:
        if self._connection != self._context.reconnections:
            self.forget()
        if (key := tuple(reads)) not in self._layouts:
            if not self._is_loading and self._context.clock() >= self._next_load:
                yield from self._add(key)
            return None
        layouts = self._layouts
        if not layouts[key]:
            return None
        try:
            found = yield from self._fetch(layouts[key])
        except (_Untrusted, ModbusError):
            if layouts is self._layouts:
                self.forget()
                self._next_load = self._context.clock() + SHORTEST_REST
            return None
        if layouts is not self._layouts or self._connection != self._context.reconnections:
            return None
        return [pack_words([found.get(at, 0) for at in _addresses([r.span])]) for r in reads]

    def _add(self, reads: tuple[Read, ...]) -> Conversation[None]:
        entries = [at for each in self._layouts.values() for b in each for at in b.addresses]
        self._connection = self._context.reconnections
        if not (blocks := self._lay_out(reads, len(entries))):
            self._layouts[reads] = []
            return
        entries += [at for block in blocks for at in block.addresses]
        # A scan that overlaps this one must not trust the table while it is being written.
        others, self._layouts, self._is_loading = self._layouts, {}, True
        layouts = self._layouts
        try:
            yield from self._identify()
            yield from self._load(entries)
            yield from self._prove(reads, blocks)
            if self._connection != self._context.reconnections:
                raise _Untrusted("the connection does not last, and the table goes with it")
        except (_Untrusted, ModbusError) as error:
            self._give_up(error)
        else:
            layouts.update(others | {reads: blocks})
            self._rest, self._has_complained = SHORTEST_REST, False
        finally:
            self._is_loading = False

    def _lay_out(self, reads: Sequence[Read], place: int) -> list[_Block]:
        """In the order of the reads, since the last one vouches for the others."""
        wanted = [span for read in reads for span in read.wanted]
        if not all(any(covers(area, span) for area in _KNOWN) for span in wanted):
            return []
        room, contents = self._max_block - 2, [list[int]()]
        for _, spans in groupby(wanted, _channel_of):
            together = list(dict.fromkeys(_addresses(spans)))
            if len(together) > room:
                return []
            if len(contents[-1]) + len(together) > room:
                contents.append([])
            contents[-1] += together
        blocks = []
        for content in contents:
            blocks.append(_Block(place, (_MARK, *content, _MARK)))
            place += len(content) + 2
        return blocks if len(blocks) < len(reads) and place <= _CAPACITY else []

    def _load(self, entries: list[int]) -> Conversation[None]:
        words, size = (len(entries), *entries), min(self._max_block, _MAX_WRITE)
        for first in range(0, len(words), size):
            yield write_registers(_COUNT + first, pack_words(words[first : first + size]))
        if (yield from reg.Reader(self._max_block).read(_COUNT, len(words))) != pack_words(words):
            raise _Untrusted("the recorder did not keep its entries")
        (self._mark,) = yield from read_words("holding", _MARK, 1)

    def _prove(self, reads: Sequence[Read], blocks: list[_Block]) -> Conversation[None]:
        """A register that is the same before and after must be so through the table too."""
        before = yield from _directly(reads)
        found = yield from self._fetch(blocks)
        after = yield from _directly(reads)
        for at, word in found.items():
            if at in before and word != before[at] == after[at]:
                raise _Untrusted(f"register {at} reads otherwise through it")

    def _fetch(self, blocks: list[_Block]) -> Conversation[dict[int, int]]:
        found: dict[int, int] = {}
        for place, addresses in blocks:
            words = yield from read_words("holding", _VALUES + place, len(addresses))
            if not (self._mark and words[0] == words[-1] == self._mark):
                raise _Untrusted("it does not give the registers that were entered")
            found.update(zip(addresses, words, strict=True))
        return found

    def _give_up(self, error: Exception) -> None:
        self._next_load = self._context.clock() + self._rest
        self._rest = min(2 * self._rest, LONGEST_REST)
        if isinstance(error, _Untrusted | Refused) and not self._has_complained:
            self._has_complained = True
            message = f"the indirection table is not used, and points are read directly: {error}"
            self._context.notices.append(Notice("system", "indirection_failed", message))


def _addresses(spans: Iterable[Span]) -> list[int]:
    return [at for span in spans for at in range(span.address, span.end)]


def _channel_of(span: Span) -> object:
    """A channel's value and status must come in one request."""
    return (span.address - reg.RUN_TIME.address) // 4 if covers(reg.RUN_TIME, span) else span


def _directly(reads: Sequence[Read]) -> Conversation[dict[int, int]]:
    found: dict[int, int] = {}
    for read in reads:
        found.update(enumerate((yield from read_words(*read.span)), read.span.address))
    return found
