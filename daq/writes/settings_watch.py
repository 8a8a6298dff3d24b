"""Reads the settings of each device that has `watch_settings`, and records what has changed."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import structlog

from daq import clock
from daq.history.settings import CHANGED, CHECKED_KEY, LATEST_KEY, READ
from daq.model import Event, Latest, Severity, Value, without_controls
from daq.pollers.schedule import Rank
from daq.pollers.station import State
from daq.profiles.registry import find_profile
from daq.profiles.settings.contract import KeyPath, Registers, SettingsMap, change_in_words
from daq.profiles.settings.planning import described
from daq.store.store import Store
from daq.writes.sending import TROUBLE
from daq.writes.settings import Reading, map_of
from daq.writes.writer import Writer

log = structlog.get_logger()

RETRY, UNSETTLED = 30.0, 1.0


@dataclass
class _Watch:
    task: asyncio.Task[None] | None = None
    began: float = -float("inf")
    retry: float | None = None
    cue: object = None
    problem: str | None = None


class SettingsWatcher:
    def __init__(
        self,
        writer: Writer,
        store: Store,
        last_reading: Callable[[str, str], Latest | None],
        restores: Mapping[str, int],
    ) -> None:
        self._writer, self._store = writer, store
        self._last_reading, self._restores = last_reading, restores
        self._watches: dict[str, _Watch] = {}

    def tend(self, tasks: asyncio.TaskGroup) -> None:
        """Starts the looks that are due, as one is after a restore, or when a recipe starts."""
        for name, device in self._writer.config().devices.items():
            if not (device.watch_settings and find_profile(device.profile).settings_map):
                continue
            watch = self._watches.setdefault(name, _Watch())
            if (watch.task and not watch.task.done()) or not self._is_up(name):
                continue
            wait = min(device.watch_settings, watch.retry or device.watch_settings)
            cue = self._cue(name)
            if cue != watch.cue or time.monotonic() >= watch.began + wait:
                watch.cue, watch.began = cue, time.monotonic()
                watch.task = tasks.create_task(self._look(name, watch))

    def _is_up(self, device: str) -> bool:
        """A device that is offline has an alarm of its own."""
        try:
            state = self._writer.line(device).station.state
        except (KeyError, *TROUBLE):
            return False
        return state is State.ONLINE and self._restores.get(device, 0) % 2 == 0

    def _cue(self, device: str) -> object:
        kind = map_of(self._writer, device)
        readings = {point: self._last_reading(device, point) for point in kind.recipe_points}
        recipe = kind.recipe({point: last and last.value for point, last in readings.items()})
        return recipe, self._restores.get(device, 0)

    async def _look(self, device: str, watch: _Watch) -> None:
        restores, began = self._restores.get(device, 0), clock.now_ms()
        try:
            await self._store.committed()  # a store in trouble may not have read the last look yet
            reading = Reading(self._writer, device, Rank.LOW)
            await reading.identify()
            found = await reading.registers()
            latest = self._store.state(LATEST_KEY + device).get(LATEST_KEY + device)
            if latest and latest["profile"] != reading.line.device.settings.profile:
                latest = None
            before = _unpacked(latest["registers"]) if latest else Registers()
            old, new = await asyncio.to_thread(_both, reading.map, before, found)
            if old != new:
                # A change between two requests could pair a value with another one's coding.
                again = await reading.registers()
                if (await asyncio.to_thread(_both, reading.map, before, again))[1] != new:
                    watch.retry = UNSETTLED
                    return
        except TROUBLE as error:
            watch.retry = RETRY
            if self._is_up(device):
                self._complain(device, watch, str(error))
            return
        watch.retry = None
        if restores != self._restores.get(device, 0):
            return
        self._record(device, old if latest else None, new)
        merged = Registers(before | found)
        values = {".".join(path): value for path, value in new.items() if value is not None}
        profile = reading.line.device.settings.profile
        state = {"profile": profile, "registers": _packed(merged), "values": values}
        self._store.put_state(LATEST_KEY + device, state)
        unread = [s for s in reading.map.declare(merged) if found.words(s.span) is None]
        if any(before.words(setting.span) for setting in unread):
            watch.retry = RETRY  # a restart may have locked them for a moment
        else:
            self._store.put_state(CHECKED_KEY + device, began)
        problem = f"{len(unread)} of {len(new)} are not watched: {reading.map.why_unread}"
        self._complain(device, watch, problem if unread else None)

    def _record(
        self, device: str, old: dict[KeyPath, Value] | None, new: dict[KeyPath, Value]
    ) -> None:
        read = [path for path, value in new.items() if value is not None]
        if old is None:
            self._event(device, READ, f"{len(read)} settings are watched from now on")
            return
        after = self._store.state(CHECKED_KEY + device).get(CHECKED_KEY + device, 0)
        unlocked = {path: None for path in read if path in old and old[path] is None}
        if unlocked:
            message = f"{len(unlocked)} more settings are watched from now on"
            self._event(device, READ, message, {"settings": [".".join(p) for p in unlocked]})
        for path in new | old:
            if path not in unlocked and (was := old.get(path)) != (now := new.get(path)):
                details = {"setting": ".".join(path), "old": was, "after": after}
                self._event(device, CHANGED, change_in_words(path, was, now), details, now)

    def _complain(self, device: str, watch: _Watch, problem: str | None) -> None:
        if problem and problem != watch.problem:
            log.warning("settings could not be read", device=device, problem=problem)
            message = f"settings could not be read: {problem}"
            self._event(device, "settings_unread", message, severity="warning")
        watch.problem = problem

    def _event(
        self,
        device: str,
        code: str,
        message: str,
        details: dict[str, Any] | None = None,
        value: Value = None,
        severity: Severity = "info",
    ) -> None:
        now, words = clock.now_ms(), without_controls(message)
        self._store.append(
            Event(now, "system", code, words, device, None, None, severity, value, details=details)
        )


def _both(
    settings: SettingsMap, before: Registers, found: Registers
) -> tuple[dict[KeyPath, Value], dict[KeyPath, Value]]:
    """Both in today's unit, so that a new `temperature_unit` is no change."""
    return described(settings, before), described(settings, Registers(before | found))


def _packed(registers: Registers) -> list[list[Any]]:
    """Runs of a table, a first address and words."""
    runs: list[list[Any]] = []
    for (table, address), word in sorted(registers.items()):
        if not (runs and runs[-1][0] == table and runs[-1][1] + len(runs[-1][2]) == address):
            runs.append([table, address, []])
        runs[-1][2].append(word)
    return runs


def _unpacked(runs: list[list[Any]]) -> Registers:
    return Registers(
        ((table, at), word) for table, first, words in runs for at, word in enumerate(words, first)
    )
