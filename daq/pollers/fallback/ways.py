"""A device with two ways to it. One is in use, and the other is only tested, by reading.

A command is bound to the poller on which it began, so no write can go down both.
"""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import structlog

from daq import clock
from daq.errors import DaqError
from daq.modbus.framing import is_read
from daq.modbus.requests import ModbusError, NoReply, Request
from daq.model import Condition, Latest, Layout, Scan
from daq.pollers.config import Intervals
from daq.pollers.device import Device
from daq.pollers.fallback.idle_way import Finding, IdleWay, Seat
from daq.pollers.poller import Poller
from daq.pollers.station import Listener, State
from daq.profiles.contract import Notice

log = structlog.get_logger()

PRIMARY, FALLBACK = 0, 1
LOST = ("primary_link_lost", "fallback_link_lost")
DIFFERS = "fallback_mismatch"
SILENCE = 0.5  # of timeouts in a row, after which the other way is better than another try
TEST_INTERVAL = 10.0
URGENT_TEST_INTERVAL = 2.0  # while the fallback is in use, or neither way works
STEADY_TIME = 15.0  # for which the primary has to answer before it is used again
MAX_STEADY_TIME = 600.0  # it doubles each time that the primary fails again within this
MAX_KNOWN_REQUESTS = 1024


class Way(NamedTuple):
    poller: Poller
    address: int

    def __str__(self) -> str:
        return f"link {self.poller.link.name}, address {self.address}"


class Ways:
    codes = (*LOST, DIFFERS)

    def __init__(
        self,
        device: Device,
        ways: tuple[Way, Way],
        intervals: Intervals,
        listener: Listener,
        latest: Callable[[], Mapping[str, Latest]],
        moved: Callable[[Seat], None],
    ) -> None:
        self._device, self._ways, self._intervals = device, ways, intervals
        self._listener, self._latest, self._moved = listener, latest, moved
        self._steady_time, self._returned_at = STEADY_TIME, -MAX_STEADY_TIME
        self._test_now = asyncio.Event()
        where: list[Any] = [[way.poller.link.settings.endpoint, way.address] for way in ways]
        # What was found outlasts a restart, after which the primary may not be there to compare.
        if (before := device.context.memory.get("fallback", {})).get("ways") != where:
            device.context.memory["fallback"] = fresh = dict[str, Any](ways=where)
            if "identity" in before and before["ways"][PRIMARY] == where[PRIMARY]:
                fresh["identity"] = before["identity"]  # a new fallback has to match it too
        self._memory: dict[str, Any] = device.context.memory["fallback"]
        self._use(PRIMARY)

    def _use(self, number: int) -> None:
        device, (way, other) = self._device, (self._ways[number], self._ways[1 - number])
        # No device of a config can have this name.
        twin = Device(f"{device.name}/idle", device.settings, device.temperature_unit)
        self.in_use = Seat(way.poller, way.poller.seat(device, way.address, self._intervals, 0.0))
        self.in_use.station.failover = self
        idle = Seat(other.poller, other.poller.seat(twin, other.address, self._intervals, 0.0))
        idle.station.stand_by()
        self._idle = IdleWay(idle, self.in_use, self._latest, self._memory)
        self._number, self._silence = number, 0.0
        self._answered: set[Request] = set()
        self._sound_since: float | None = None  # of the idle way
        self._primary_differs: str | None = None
        self._test_now.set()

    def dismiss(self) -> None:
        for poller, station in (self.in_use, self._idle.seat):
            poller.dismiss(station.name)

    def after_try(self, request: Request, result: bytes | ModbusError) -> bool:
        if not isinstance(result, NoReply):
            self._silence = 0.0
            if is_read(request) and len(self._answered) < MAX_KNOWN_REQUESTS:
                self._answered.add(request)
            return False
        # A device may ignore one address, and would do so by either way.
        if request in self._answered:
            self._silence += self._device.timeout
        return self._silence >= SILENCE and self.change_over(str(result))

    def change_over(self, reason: str) -> bool:
        if self._sound_since is None:
            self._test_now.set()
            return False
        if self._number == PRIMARY:
            is_flapping = time.monotonic() - self._returned_at < MAX_STEADY_TIME
            doubled = min(2 * self._steady_time, MAX_STEADY_TIME)
            self._steady_time = doubled if is_flapping else STEADY_TIME
        self._switch(f"{self._ways[self._number]} has failed ({reason})")
        return True

    def _switch(self, why: str) -> None:
        was_offline = self.in_use.station.problem
        self.dismiss()
        self._use(1 - self._number)
        self.in_use.station.problem = was_offline  # until a scan shows otherwise
        message = f"{self._device.name} is now read through {self._ways[self._number]}: {why}"
        log.info(message)
        self._device.context.notices.append(Notice("system", "link_changed", message))
        self.in_use.station.hand_over_notices()
        self._moved(self.in_use)

    async def run(self) -> None:
        while True:
            self._test_now.clear()
            idle = self._idle
            with contextlib.suppress(DaqError):  # the ways have changed places, or a link is busy
                finding = await idle.test()
                if idle is self._idle:
                    self._act_on(finding)
                # Even while the fallback is silent: when it answers, the primary may not.
                if self._number == PRIMARY and "identity" not in self._memory:
                    await self._idle.ask_identity_in_use()
                    self.in_use.station.hand_over_notices()
            is_urgent = self._number == FALLBACK or self.in_use.station.state is State.OFFLINE
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(URGENT_TEST_INTERVAL if is_urgent else TEST_INTERVAL):
                    await self._test_now.wait()

    def _act_on(self, finding: Finding) -> None:
        now, station = time.monotonic(), self.in_use.station
        finding = self._with_earlier_findings(finding)
        self._report(finding)
        if finding.verdict == "differs" and self._number == FALLBACK and self._memory["differs"]:
            self._switch("the fallback leads to another instrument")
        elif finding.verdict in ("silent", "differs"):
            self._sound_since = None
        else:
            self._sound_since = self._sound_since or now
            is_steady = now - self._sound_since >= self._steady_time
            is_steady &= finding.verdict != "disputed"
            if station.state is State.OFFLINE:
                self.change_over(station.problem or "")
            elif self._number == FALLBACK and is_steady and not self._is_commanded():
                self._returned_at = now
                self._switch(f"it has answered for {self._steady_time:g} s")

    def _with_earlier_findings(self, finding: Finding) -> Finding:
        """The fallback is to blame for a difference, unless it is in use and was proven before."""
        memory, is_open = self._memory, finding.verdict in ("answers", "disputed")
        if finding.verdict == "same":
            memory.update(is_proven=True, differs=None)
            self._primary_differs = None
        elif finding.verdict == "differs":
            is_trusted = self._number == FALLBACK and memory.get("is_proven", False)
            memory.update(is_proven=is_trusted, differs=None if is_trusted else finding.reason)
            self._primary_differs = finding.reason if is_trusted else None
        elif is_open and (
            earlier := memory.get("differs") if self._number == PRIMARY else self._primary_differs
        ):
            if self.in_use.station.is_up and not self._compares():
                memory["differs"] = self._primary_differs = None
            else:
                return Finding("differs", earlier)
        return finding

    def _compares(self) -> bool:
        fallback = self._device.settings.fallback
        return bool(fallback and fallback.compare)

    def _is_commanded(self) -> bool:
        return self.in_use.poller.is_commanded(self._device.name)

    def _report(self, finding: Finding) -> None:
        name, idle = self._device.name, 1 - self._number

        def lost(number: int, is_lost: bool) -> Condition:
            state = f"gives no answer: {finding.reason}" if is_lost else "answers"
            return Condition(None, LOST[number], is_lost, f"{name} on {self._ways[number]} {state}")

        conditions = [lost(idle, finding.verdict == "silent")]
        if self.in_use.station.is_up:
            conditions.append(lost(self._number, False))
        if finding.verdict != "silent":
            differs = finding.verdict == "differs"
            state = f"different instruments: {finding.reason}" if differs else "one instrument"
            message = f"The two links of {name} lead to {state}"
            conditions.append(Condition(None, DIFFERS, differs, message, "critical"))
        self._listener.observed(Scan(Layout(name, ()), clock.now_ms(), [], b""), conditions)
        self.in_use.station.hand_over_notices()
