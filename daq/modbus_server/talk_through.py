"""Passes a master's requests on to a link's units, between daq's own."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from daq.config_types import Priority
from daq.errors import DaqError
from daq.modbus.framing import COUNTED_FUNCTIONS
from daq.modbus.requests import (
    BUSY,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    WRITE_FUNCTIONS,
    Conversation,
    Refused,
    Request,
    Span,
    read_request,
)
from daq.modbus_server import config, requests
from daq.modbus_server.plant import Plant
from daq.modbus_server.requests import Asked
from daq.modbus_server.seldom import Seldom
from daq.modbus_server.session import Session
from daq.points.planner import overlap
from daq.pollers.device import Device
from daq.pollers.poller import Poller
from daq.pollers.schedule import Rank
from daq.pollers.station import State, Station
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Profile, Relearn
from daq.profiles.registry import find_profile
from daq.writes.audit import NO_AUDIT, Entry, Result
from daq.writes.plant import Pollers
from daq.writes.sending import GLANCE, TROUBLE, refusal_for
from daq.writes.writer import Writer

PATIENCE = 3.0  # from a request's arrival until it is sent
MAX_WAITING = 16  # for one link
# The time left to the polls after a request, in multiples of the time that it took.
REST_AFTER_REPLY, REST_AFTER_SILENCE = 1, 3
# Loop-back, the diagnostic register and the counters. Any other may reset or silence a unit.
_READING_DIAGNOSTICS = (0, 2, *range(11, 19))
_ACCEPTED = 0x05
_LEFT = "the master had stopped waiting"
ROUTE = "Modbus talk-through"
_GUEST = "talk-through/"  # and its address: a unit that is no device, whose name no device can have


@dataclass
class _Lane:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0
    free_at: float = 0.0


@dataclass
class _Passage:
    """One request on its way."""

    session: Session
    link: str
    unit: int
    asked: Asked
    request: Request
    deadline: float
    sent_at: float | None = None


class TalkThrough:
    def __init__(self, links: Pollers, writer: Writer, plant: Callable[[], Plant]) -> None:
        """`plant` gives the config in force, which a reload replaces before `configure`."""
        self._links, self._writer, self._plant = links, writer, plant
        self._lanes: defaultdict[str, _Lane] = defaultdict(_Lane)
        self._link_of: dict[int, str] = {}
        self._scans_at_write: WeakKeyDictionary[Station, dict[Priority, int]] = WeakKeyDictionary()
        self._seldom = Seldom()

    def configure(self, passed: Mapping[str, config.TalkThrough]) -> None:
        self._link_of = {unit: link for link, own in passed.items() for unit in own.addresses}
        for poller in self._links.pollers:
            for name in [name for name in poller.stations if name.startswith(_GUEST)]:
                poller.dismiss(name)

    def _terms(self, passage: _Passage) -> config.TalkThrough | None:
        settings = self._plant().modbus_server
        passed = settings.talk_through.get(passage.link) if settings else None
        return passed if passed and passage.unit in passed.addresses else None

    def passes(self, unit: int) -> bool:
        return unit in self._link_of

    async def answer(self, session: Session, unit: int, pdu: bytes) -> bytes:
        """Raises Refused, with the unit's own exception or with daq's."""
        asked, link = requests.parse(pdu), self._link_of.get(unit)
        if link is None:
            raise Refused(requests.NO_RESPONSE)
        if asked.function == 8 and len(pdu) != 5:
            raise Refused(ILLEGAL_VALUE)
        request = Request(pdu, _reply_size(asked), repeatable=False)  # the master retries
        passage = _Passage(session, link, unit, asked, request, time.monotonic() + PATIENCE)
        try:
            data = await (self._write(passage) if _writes(asked) else self._read(passage))
        except Refused:
            raise
        except (*TROUBLE, Relearn):
            raise Refused(requests.NO_RESPONSE) from None
        count = bytes([len(data)]) if asked.function in COUNTED_FUNCTIONS else b""
        return pdu[:1] + count + data

    def _devices(self, passage: _Passage) -> Iterator[tuple[str, type[Profile]]]:
        """All that the config puts at this address, even if they are not polled there now."""
        for name, own in self._plant().devices.items():
            if (passage.link, passage.unit) in own.ways:
                yield name, find_profile(own.profile)

    def _touches(
        self, passage: _Passage, spans: Callable[[type[Profile]], tuple[Span, ...]]
    ) -> bool:
        span = passage.asked.span
        return span is not None and any(
            overlap(span, each) for _, profile in self._devices(passage) for each in spans(profile)
        )

    async def _read(self, passage: _Passage) -> bytes:
        if self._touches(passage, lambda profile: profile.secret):
            raise Refused(ILLEGAL_ADDRESS)
        async with self._turn(passage):
            return await self._converse(passage, lambda _: self._send(passage))

    async def _write(self, passage: _Passage) -> bytes:
        audit, asked = self._writer.audit, passage.asked
        device = next((name for name, _ in self._devices(passage)), None)
        is_secret = self._touches(passage, lambda profile: profile.secret)
        what = f"{asked.span or 'diagnostic'} of unit {passage.unit} on {passage.link}"
        what += "" if is_secret else f" = {asked.data.hex(' ', 2)}"
        entry = Entry(device, None, what, passage.session.who, ROUTE)
        if barred := self._why_barred(passage):
            if self._seldom.is_due((passage.session.peer, passage.unit, asked.span)):
                audit.record(entry, Result("refused", barred[1]))
            raise Refused(barred[0])
        failure: Exception | None = None
        async with self._turn(passage), self._writer.turn(device or "", passage.deadline):
            with audit.intent(entry, None):
                try:
                    if not await audit.is_stored():
                        raise ValueError(NO_AUDIT)
                    data = await self._converse(passage, lambda at: self._checked(passage, at))
                except (ValueError, Relearn, *TROUBLE) as error:
                    failure = error
                audit.record(entry, _outcome(passage, failure))
        if failure is None:
            return data
        if passage.sent_at is None and isinstance(failure, ValueError | Refused):
            raise Refused(requests.DEVICE_FAILURE)
        raise failure

    def _why_barred(self, passage: _Passage) -> tuple[int, str] | None:
        if not ((terms := self._terms(passage)) and terms.writes):
            return (
                requests.ILLEGAL_FUNCTION,
                "talk-through passes only reads without 'writes: true'",
            )
        if self._touches(passage, lambda p: (*p.never_write, *p.by_hand, *p.secret, *p.illegal)):
            return ILLEGAL_ADDRESS, "the device's profile forbids a master to write there"
        return None

    def _checked(
        self, passage: _Passage, polled: tuple[Poller, Station] | None
    ) -> Conversation[bytes]:
        """The same checks as before a write to a point that the config defines."""
        if polled:
            profile = polled[1].device.profile
            yield from profile.require_identity()
            if span := passage.asked.span:
                for address in range(span.address, span.end):
                    yield from profile.check_generic(Span(span.table, address, 1))
        elif any(profile is not Profile for _, profile in self._devices(passage)):
            raise ValueError("the device is not polled on this link now, so it cannot be checked")
        if barred := self._why_barred(passage):  # a reload may have come between
            raise ValueError(barred[1])
        try:
            return (yield from self._send(passage))
        finally:
            if polled and passage.sent_at:
                self._relearn(*polled)

    def _send(self, passage: _Passage) -> Conversation[bytes]:
        if passage.session.has_left or time.monotonic() > passage.deadline:
            raise DaqError(_LEFT)
        passage.sent_at, rest = time.monotonic(), REST_AFTER_SILENCE
        try:
            answer = yield passage.request
            rest = REST_AFTER_REPLY
            return answer
        except Refused:
            rest = REST_AFTER_REPLY
            raise
        finally:
            now = time.monotonic()
            self._lanes[passage.link].free_at = now + rest * (now - passage.sent_at)

    @contextlib.asynccontextmanager
    async def _turn(self, passage: _Passage) -> AsyncIterator[None]:
        lane = self._lanes[passage.link]
        if lane.waiting >= MAX_WAITING:
            raise Refused(BUSY)
        lane.waiting += 1
        try:
            async with lane.turn:
                if max(lane.free_at, time.monotonic()) > passage.deadline:
                    raise Refused(requests.NO_RESPONSE)
                await asyncio.sleep(lane.free_at - time.monotonic())
                yield
        finally:
            lane.waiting -= 1

    async def _converse(
        self,
        passage: _Passage,
        talk: Callable[[tuple[Poller, Station] | None], Conversation[bytes]],
    ) -> bytes:
        poller = next((p for p in self._links.pollers if p.link.name == passage.link), None)
        if not (poller and (terms := self._terms(passage))):
            raise DaqError(f"link {passage.link} is not running")
        own = next((s for s in poller.stations.values() if s.address == passage.unit), None)
        if own is None:
            own = self._seat_guest(poller, passage.unit, terms.timeout)
        if not _writes(passage.asked):
            return await poller.converse(own.name, talk(None), Rank.LOW)
        while self._awaits_scan(own):
            if time.monotonic() > passage.deadline:
                raise DaqError("the device has not been read since the last write")
            await asyncio.sleep(GLANCE)
        polled = None if own.state is State.STANDBY else (poller, own)
        writing = asyncio.create_task(poller.converse(own.name, talk(polled), Rank.LOW))
        try:
            while not writing.done():
                if passage.session.has_left:  # the request may still be waiting behind a scan
                    raise DaqError(_LEFT)
                await asyncio.wait([writing], timeout=GLANCE)
            return writing.result()
        finally:
            writing.cancel()

    def _awaits_scan(self, station: Station) -> bool:
        """Each write has the device learned again, so a run of them could leave it no scan."""
        before = self._scans_at_write.get(station, {})
        return station.state is State.LEARNING or (
            station.state is State.ONLINE
            and any(
                station.grids[each].scans == before.get(each) for each in station.device.priorities
            )
        )

    def _relearn(self, poller: Poller, station: Station) -> None:
        """Its unit or scale may be another now."""
        if station.device.overrides("learn") and station.state is not State.STANDBY:
            self._scans_at_write[station] = {
                each: grid.scans for each, grid in station.grids.items()
            }
            poller.relearn(station.name)

    def _seat_guest(self, poller: Poller, unit: int, timeout: float) -> Station:
        plant = self._plant()
        settings = DeviceSettings(link=poller.link.name, address=unit, timeout=timeout)
        device = Device(f"{_GUEST}{unit}", settings, plant.temperature_unit, None, plant.intervals)
        station = poller.seat(device, unit, plant.intervals, 0.0)
        station.stand_by()
        return station


def _writes(asked: Asked) -> bool:
    if asked.function == 8:
        return int.from_bytes(asked.data[:2]) not in _READING_DIAGNOSTICS
    return asked.function in WRITE_FUNCTIONS


def _reply_size(asked: Asked) -> int | None:
    if asked.span and not asked.data:
        return read_request(asked.span).reply_size
    return {7: 2, 17: None}.get(asked.function, 5)


def _outcome(passage: _Passage, failure: Exception | None) -> Result:
    if failure is None:
        return Result("written", "the unit acknowledged it; it is not read back")
    if passage.sent_at is None:
        return refusal_for(failure)
    if isinstance(failure, Refused) and failure.code != _ACCEPTED:
        return Result("failed", f"the unit answered with {failure}")
    return Result("unknown", f"it was sent, but not acknowledged ({failure})")
