"""Feeds the computed points with every scan, and records theirs at each interval."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping, Sequence
from typing import Any

from daq import clock
from daq.computed.engine import STATE_PREFIX, Engine
from daq.config import Config
from daq.config_types import Priority
from daq.model import Event, PointInfo, Scan
from daq.service.recorder import Recorder
from daq.service.tasks import Supervisor, cancel
from daq.store.store import Store

FIRST_READINGS_PATIENCE = 3.0
LONGEST_SLEEP = 1.0  # so that a reset is on time, however long the intervals are
SAVE_WINDOWS_EVERY = 300.0
EARLY = 0.002


class Runner:
    def __init__(self, recorder: Recorder, store: Store, supervisor: Supervisor) -> None:
        self._recorder, self._store, self._supervisor = recorder, store, supervisor
        self._engine = Engine(store.state(STATE_PREFIX))
        self._tasks: list[asyncio.Task[None]] = []
        self._patient_until, self._unit = 0.0, ""
        self._save_windows_at = time.monotonic() + SAVE_WINDOWS_EVERY
        recorder.followers.append(self._follow)

    def apply(self, config: Config) -> None:
        for task in self._tasks:
            task.cancel()
        before, engine = self.points(), self._engine
        is_afresh, self._unit = self._unit != config.temperature_unit, config.temperature_unit
        if is_afresh:  # readings in the old unit must not meet those in the new one
            self._patient_until = time.monotonic() + FIRST_READINGS_PATIENCE
        latest = (lambda device: {}) if is_afresh else self._recorder.latest
        engine.configure(config, latest, clock.now_ms(), time.monotonic())
        engine.reset_those_due(clock.now_ms(), time.monotonic())
        self._store_changes(clock.now_ms(), time.monotonic())
        for device, points in self.points().items():
            if points != before.get(device):
                self._recorder.declared(device, [point.name for point in points], ())
        intervals = {priority: config.intervals.of(priority) for priority in engine.priorities}
        self._tasks = [self._supervisor.start("computed points", self._run(intervals))]

    def points(self) -> Mapping[str, Sequence[PointInfo]]:
        return self._engine.points()

    def reset(self, names: Sequence[str], why: str) -> list[Event]:
        wall, now = clock.now_ms(), time.monotonic()
        for key in dict.fromkeys([key for name in names for key in self._engine.find_totals(name)]):
            self._engine.reset(key, why, wall, now)
        return self._store_changes(wall, now)

    async def stop(self) -> None:
        await cancel(self._tasks)
        self._put(self._engine.window_state(clock.now_ms(), time.monotonic()))

    def _follow(self, scan: Scan, now: float) -> None:
        self._engine.observe(scan, now)
        self._store_changes(clock.now_ms(), now)

    def _store_changes(self, wall: int, now: float) -> list[Event]:
        """With no wait since the scan was stored, so that both are in one transaction."""
        events, state = self._engine.take_changes(wall, now)
        if events:
            self._recorder.record(events)
        self._put(state)
        return events

    def _put(self, state: Mapping[str, Any]) -> None:
        for key, value in state.items():
            self._store.put_state(key, value, routine=True)

    async def _run(self, intervals: Mapping[Priority, float]) -> None:
        engine = self._engine
        while time.monotonic() < self._patient_until and not engine.has_heard_all():
            await asyncio.sleep(0.05)
        origin = time.monotonic()
        due_at = dict.fromkeys(intervals, origin)
        while due_at:
            wall, now = clock.now_ms(), time.monotonic()
            engine.reset_those_due(wall, now)
            if due := tuple(priority for priority, at in due_at.items() if at <= now + EARLY):
                for scan in engine.scans(due, wall, now):
                    self._recorder.observed(scan, ())
            self._store_changes(wall, now)
            for priority in due:
                ticks = (now + 2 * EARLY - origin) // intervals[priority] + 1
                due_at[priority] = origin + ticks * intervals[priority]
            if now >= self._save_windows_at:
                self._save_windows_at = now + SAVE_WINDOWS_EVERY
                self._put(engine.window_state(wall, now))
            await asyncio.sleep(min(min(due_at.values()) - time.monotonic(), LONGEST_SLEEP))
