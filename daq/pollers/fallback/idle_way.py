"""Tests the way that is not in use: does it answer, and is it the same instrument?"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from daq.modbus.requests import Conversation, ModbusError, NoReply, Result
from daq.model import Latest
from daq.pollers.fallback.comparison import Comparison
from daq.pollers.poller import Poller
from daq.pollers.schedule import Rank
from daq.pollers.station import State, Station
from daq.profiles.contract import Relearn, Unusable, WrongInstrument

MAX_ROUNDS = 8
MAX_AGE = 5.0  # of a reading that is compared


class Finding(NamedTuple):
    # 'answers' says that nothing was found against it, but that nothing could be compared.
    verdict: Literal["same", "answers", "differs", "silent"]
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
        self._is_learned = False

    async def test(self) -> Finding:
        try:
            finding = await self._test()
        except NoReply as silence:
            self.seat.station.answers = False  # so that it costs its link one try a test
            finding = Finding("silent", str(silence))
        except WrongInstrument as error:
            finding = Finding("differs", str(error))
        except (Unusable, Relearn, ModbusError):
            self._is_learned = False
            return Finding("answers")
        self._is_learned &= finding.verdict in ("same", "answers")
        return finding

    async def _test(self) -> Finding:
        if not self._is_learned:
            if difference := await self._other_identity():
                return Finding("differs", difference)
            await self.seat.converse(self.seat.station.device.probe())
            self._is_learned = True
        comparison, in_use = Comparison(), self._in_use.station
        for _ in range(MAX_ROUNDS):
            self._add_latest(comparison)
            await self._add_scan(comparison)
            if comparison.agrees:
                return Finding("same")
            if in_use.state not in (State.ONLINE, State.LEARNING) or not self._compared():
                return Finding("answers")
            await asyncio.sleep(min(in_use.grids["medium"].interval, 1.0))
        if difference := comparison.lasting_difference():
            return Finding("differs", difference)
        return Finding("answers")

    async def _other_identity(self) -> str | None:
        profile = self.seat.station.device.profile
        if not profile.can_identify():
            return None
        found = await self.seat.converse(profile.identify())
        if found is None:
            await self.seat.converse(profile.require_identity())  # unless the config waives it
            return None
        if self._in_use.station.state is not State.OFFLINE:
            try:
                if known := await self._in_use.converse(profile.identify()):
                    self._memory["identity"] = list(known)
            except (ModbusError, Unusable):
                pass  # that is the other way's trouble, and its scans report it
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

    def _add_latest(self, comparison: Comparison) -> None:
        compared, oldest = self._compared(), time.monotonic() - MAX_AGE
        for name, last in self._latest().items():
            if name in compared and last.arrived >= oldest:
                comparison.add(0, last.point, last.value, last.quality, last.arrived)

    async def _add_scan(self, comparison: Comparison) -> None:
        device = self.seat.station.device
        for stage in device.stages(device.priorities):
            now = time.monotonic()
            scan = await self.seat.converse(device.scan(stage, now))
            for reading in zip(scan.layout.points, scan.values, scan.qualities, strict=True):
                comparison.add(1, *reading, now)
