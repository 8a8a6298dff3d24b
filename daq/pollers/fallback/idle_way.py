"""Tests the way that is not in use: does it answer, and is it the same instrument?"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from daq import gaps
from daq.modbus.requests import Conversation, ModbusError, NoReply, Result
from daq.model import Latest
from daq.pollers.fallback.comparison import UNREAD, Comparison
from daq.pollers.poller import Poller
from daq.pollers.schedule import Rank
from daq.pollers.station import State, Station
from daq.profiles.contract import Relearn, Unusable, WrongInstrument

MAX_ROUNDS = 8
USELESS_TESTS = 2  # in a row, since the way in use may be about to meet the same fault


class Finding(NamedTuple):
    # 'answers' says that nothing was found against it, but that nothing could be compared.
    # 'disputed' says that a value differs, but has not been read often enough to be sure.
    verdict: Literal["same", "answers", "disputed", "differs", "silent"]
    reason: str = ""


class Seat(NamedTuple):
    poller: Poller
    station: Station

    async def converse(self, conversation: Conversation[Result]) -> Result:
        return await self.poller.converse(self.station.name, conversation, Rank.LOW)


class IdleWay:
    def __init__(
        self,
        idle: Seat,
        in_use: Seat,
        latest: Callable[[], Mapping[str, Latest]],
        memory: dict[str, Any],
    ) -> None:
        """`memory` keeps the instrument's identity, for when the way in use cannot tell it."""
        self.seat, self._in_use, self._latest, self._memory = idle, in_use, latest, memory
        self._is_learned, self._useless_tests = False, 0
        self._comparison = Comparison()  # it goes on over several tests, if the scans are slow

    async def test(self) -> Finding:
        useless, self._useless_tests = self._useless_tests, 0
        try:
            finding = await self._test()
        except NoReply as silence:
            self.seat.station.answers = False  # so that it costs its link one try a test
            finding = Finding("silent", str(silence))
        except WrongInstrument as error:
            finding = Finding("differs", str(error))
        except (Unusable, Relearn, ModbusError) as error:
            self._is_learned, finding = False, Finding("answers")
            if self._in_use.station.state is State.ONLINE:
                self._useless_tests = useless + 1
            if self._useless_tests >= USELESS_TESTS:
                finding = Finding("silent", f"none that can be used ({error})")
        self._is_learned &= finding.verdict not in ("silent", "differs")
        if finding.verdict != "disputed":
            self._comparison = Comparison()
        return finding

    async def ask_identity_in_use(self) -> None:
        profile = self.seat.station.device.profile
        if profile.can_identify() and self._in_use.station.state is not State.OFFLINE:
            try:
                if known := await self._in_use.converse(profile.identify()):
                    self._memory["identity"] = list(known)
            except (ModbusError, Unusable):
                pass  # that is the other way's trouble, and its scans report it

    async def _test(self) -> Finding:
        if not self._is_learned:
            if difference := await self._other_identity():
                return Finding("differs", difference)
            await self.seat.converse(self.seat.station.device.probe())
            self._is_learned = True
        comparison, in_use = self._comparison, self._in_use.station
        for _ in range(MAX_ROUNDS):
            self._add_latest(comparison)
            if not await self._add_scan(comparison) and self._has_values():
                raise ModbusError("it refuses what the other link reads")
            if comparison.agrees:
                return Finding("same")
            if in_use.state not in (State.ONLINE, State.LEARNING) or not self._compared():
                return Finding("answers")
            await asyncio.sleep(min(in_use.grids["medium"].interval, 1.0))
        if difference := comparison.lasting_difference():
            return Finding("differs", difference)
        return Finding("disputed" if comparison.is_disputed else "answers")

    async def _other_identity(self) -> str | None:
        profile = self.seat.station.device.profile
        if not profile.can_identify():
            return None
        found = await self.seat.converse(profile.identify())
        if found is None:
            await self.seat.converse(profile.require_identity())  # unless the config waives it
            return None
        await self.ask_identity_in_use()
        if (expected := self._memory.get("identity", list(found))) == list(found):
            return None
        one, other = (" ".join(filter(None, each)) for each in (expected, found))
        return f"it calls itself '{one}' by one link and '{other}' by the other"

    def _compared(self) -> set[str]:
        """A status word may tell of the port that it is read through."""
        device = self.seat.station.device
        if not (device.settings.fallback and device.settings.fallback.compare):
            return set()
        points = (item.point for item in device.catalog.items)
        return {point.name for point in points if point and point.group != "status"}

    def _has_values(self) -> bool:
        return any(last.quality.has_value for last in self._latest().values())

    def _add_latest(self, comparison: Comparison) -> None:
        compared, now = self._compared(), time.monotonic()
        for name, last in self._latest().items():
            is_stale = gaps.is_stale(1000 * (now - last.arrived), last.point.interval)
            if name in compared and not is_stale:
                comparison.add(0, last.point, last.value, last.quality, last.arrived)

    async def _add_scan(self, comparison: Comparison) -> bool:
        """Whether anything could be read."""
        device, is_read = self.seat.station.device, False
        for stage in device.stages(device.priorities):
            now = time.monotonic()
            scan = await self.seat.converse(device.scan(stage, now))
            for reading in zip(scan.layout.points, scan.values, scan.qualities, strict=True):
                comparison.add(1, *reading, now)
            is_read |= any(quality not in UNREAD for quality in scan.qualities)
        return is_read
