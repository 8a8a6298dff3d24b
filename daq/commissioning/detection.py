"""Finds the units on one link, and what they are. It only reads."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from daq.commissioning.direct import SLOWEST_REPLY
from daq.errors import DaqError
from daq.modbus.config import LinkSettings
from daq.modbus.link import Link
from daq.modbus.requests import (
    READ_FUNCTIONS,
    REPORT_ID,
    Conversation,
    ModbusError,
    NoReply,
    Refused,
    Request,
    Result,
    Span,
    read_request,
)
from daq.profiles.contract import Identity, Profile

QUICK_REPLY = 0.25
NO_PATH, NO_TARGET = 0x0A, 0x0B
RESERVED_ADDRESS = 250  # no unit on a serial line may have it
LONGEST_BACKLOG = 30.0
# Not register 0, where one instrument keeps a password.
KNOCK = Span("holding", 1, 1)
FIRST_POINTS = (KNOCK, *(Span(table, 0, 1) for table in ("input", "holding", "coil", "discrete")))


class Unit(NamedTuple):
    profile: str
    identity: Identity | None = None
    readable: Span | None = None  # of a generic unit: something that it gave


class Survey(NamedTuple):
    link: LinkSettings
    units: dict[int, Unit]
    notes: list[str]
    timeouts: Mapping[int, float] = {}  # of the units for which their profile's is too short


class Progress(Protocol):
    def asking(self, link: LinkSettings, address: int) -> None: ...

    def found(self, link: LinkSettings, address: int, unit: Unit) -> None: ...


class Unreachable(DaqError):
    """The port or socket cannot be opened."""


class Detector:
    def __init__(
        self,
        settings: LinkSettings,
        profiles: Mapping[str, type[Profile]],
        timeout: float | None,
        progress: Progress,
    ) -> None:
        """With no `timeout` it starts quickly, and slows down if a reply comes late."""
        self._link = Link("scan", settings)
        self._profiles, self._progress = profiles, progress
        self._timeout, self._adapts = timeout or QUICK_REPLY, timeout is None
        self._units: dict[int, Unit] = {}
        self._notes: list[str] = []
        self._timeouts: dict[int, float] = {}
        self._no_path: set[int] = set()
        self._silent_at: float | None = None  # when a knock was last sent in vain

    async def survey(self, addresses: Sequence[int]) -> Survey:
        """Raises Unreachable, unless it had been reached."""
        try:
            await self._visit_all(addresses)
            await self._merge_twins(addresses)
        except Unreachable as error:
            if not self._link.session:
                raise
            self._notes.append(f"the scan ended early: {error}")
        finally:
            self._link.close()
        self._explain_gaps()
        units = dict(sorted(self._units.items()))
        return Survey(self._link.settings, units, self._notes, self._timeouts)

    async def _visit_all(self, addresses: Sequence[int]) -> None:
        for address in addresses:
            if self._adapts and self._troubled("late_replies"):
                break
            await self._visit(address)
        if not self._adapts or self._silent_at is None:
            return
        await asyncio.sleep(self._silent_at + SLOWEST_REPLY - time.monotonic())
        if self._troubled("late_replies"):
            await self._let_backlog_pass()
            self._timeout = 2 * SLOWEST_REPLY
            self._link.counts.clear()
            for address in addresses:
                if address not in self._units:
                    await self._visit(address)

    async def _let_backlog_pass(self) -> None:
        """A gateway works through what it was asked at its own pace."""
        give_up = time.monotonic() + LONGEST_BACKLOG
        while (quiet := min(self._link.last_heard + SLOWEST_REPLY, give_up)) > time.monotonic():
            await asyncio.sleep(quiet - time.monotonic())

    async def _visit(self, address: int) -> None:
        self._progress.asking(self._link.settings, address)
        if unit := await self._examine(address):
            is_twin = self._link.framing.numbers_replies and unit in self._units.values()
            self._units[address] = unit
            if not is_twin:  # which may be the same unit again
                self._progress.found(self._link.settings, address, unit)

    async def _examine(self, address: int) -> Unit | None:
        await self._open()
        knock, code, sent_at = read_request(KNOCK), None, time.monotonic()
        try:
            await self._exchange(address, knock, self._timeout)
        except Refused as refusal:
            code = refusal.code
        except NoReply:
            self._silent_at = sent_at
            return None
        took = time.monotonic() - sent_at - self._link.wire_time(knock)
        if code == NO_TARGET or not (unit := await self._recognise(address, code)):
            return None
        if took > 0.8 * self._profiles.get(unit.profile, Profile).timeout:
            self._timeouts[address] = max(self._timeout, SLOWEST_REPLY)
        return unit

    async def _recognise(self, address: int, code: int | None) -> Unit | None:
        """`code` is the exception with which it answered the knock."""
        for name, kind in self._profiles.items():
            if code not in kind.absent_codes:
                with contextlib.suppress(ModbusError):
                    if identity := await self._talk(address, kind.identify(), kind.timeout):
                        return Unit(name, identity)
        if code == NO_PATH:
            self._no_path.add(address)
            return None
        return Unit("generic", readable=await self._talk(address, _first_point(), 0.0))

    async def _merge_twins(self, addresses: Sequence[int]) -> None:
        """A unit with a TCP port to itself may answer every address, a reserved one too."""
        counts = Counter(self._units.values())
        if not self._link.framing.numbers_replies or max(counts.values(), default=0) < 2:
            return
        # Generic units all look alike, so the catch-all may be only the gateway in front of them.
        unit = await self._examine(RESERVED_ADDRESS)
        is_one = unit and counts[unit] > 1 and (unit.identity or counts[unit] == len(addresses))
        for each in counts:
            first, *others = sorted(a for a in self._units if self._units[a] == each)
            if is_one and each == unit:
                self._notes.append(f"one unit answers every address; it is listed as {first}")
                for address in others:
                    del self._units[address]
            else:
                for address in others:
                    self._progress.found(self._link.settings, address, each)

    def _troubled(self, *kinds: str) -> list[int]:
        counts = self._link.counts
        return sorted(address for address in counts if any(counts[address][k] for k in kinds))

    def _explain_gaps(self) -> None:
        for addresses, note in (
            (self._troubled("late_replies"), "replied too late: scan with a longer --timeout"),
            (
                self._troubled("crc_errors", "wrong_length", "wrong_unit", "wrong_function"),
                "gave a damaged reply: two units may share an address, or the line's settings "
                "or wiring may be wrong",
            ),
            (
                sorted(self._no_path),
                "gave only exception 0A. A gateway with no path does that, and so may a locked "
                "recorder: for that, add a device with 'profile: eurotherm', 'username' and "
                "'password'",
            ),
        ):
            if missing := [a for a in addresses if a not in self._units and a != RESERVED_ADDRESS]:
                self._notes.append(f"address {_runs(missing)} {note}")

    async def _talk(self, address: int, talk: Conversation[Result], timeout: float) -> Result:
        """Each request gets a second try, or one lost frame would make an instrument generic."""
        timeout = max(timeout, self._timeout)
        try:
            step = next(talk)
            while True:
                assert isinstance(step, Request)
                try:
                    answer = await self._insist(address, step, timeout)
                except ModbusError as error:
                    step = talk.throw(error)
                else:
                    step = talk.send(answer)
        except StopIteration as end:
            result: Result = end.value
            return result

    async def _insist(self, address: int, request: Request, timeout: float) -> bytes:
        try:
            return await self._exchange(address, request, timeout)
        except ModbusError as error:
            if isinstance(error, Refused) and error.code != NO_TARGET:
                raise
        return await self._exchange(address, request, timeout)

    async def _exchange(self, address: int, request: Request, timeout: float) -> bytes:
        reads = request.function in (*READ_FUNCTIONS.values(), REPORT_ID.function)
        if not (reads or request.pdu.startswith(b"\x08\x00\x00")):  # the loop-back
            raise DaqError(f"a scan only reads, but a profile asks for function {request.function}")
        await self._open()
        return await self._link.exchange(address, request, timeout)

    async def _open(self) -> None:
        """Again and again, since a server may hang up on an address that it does not have."""
        try:
            await self._link.open()
        except NoReply as error:
            raise Unreachable(str(error)) from None


def _first_point() -> Conversation[Span | None]:
    for span in FIRST_POINTS:
        with contextlib.suppress(ModbusError):
            yield read_request(span)
            return span
    return None


def _runs(numbers: Sequence[int]) -> str:
    """Such as '1-4, 9'."""
    firsts = [number for number in numbers if number - 1 not in numbers]
    lasts = [number for number in numbers if number + 1 not in numbers]
    return ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))
