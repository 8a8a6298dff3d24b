"""Records pushed points at each interval, and sooner when one changes or grows too old."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from daq import clock
from daq.config import Config
from daq.modbus_server.pushed import Key, PushedSettings, PushedValues
from daq.model import Layout, PointInfo, Quality, Scan, Value
from daq.points.scaling import FLOAT64_DIGITS, places_of, temperature_change
from daq.pollers.catalog import reported_unit
from daq.service.recorder import Recorder
from daq.service.tasks import Supervisor, cancel
from daq.store.store import Store

LEAST_SPACING = 0.1  # so that no master can flood the history


@dataclass(eq=False)
class _Set:
    """A device's points of one priority."""

    layout: Layout
    converters: list[Callable[[float], float] | None]
    interval: float
    tick: float
    recorded: float = -math.inf
    changes_at: float = math.inf

    @property
    def due(self) -> float:
        return min(self.tick, max(self.changes_at, self.recorded + LEAST_SPACING))


class Runner:
    def __init__(self, recorder: Recorder, _store: Store, supervisor: Supervisor) -> None:
        self.values = PushedValues(self._changed)
        self._recorder = recorder
        self._points: dict[str, list[PointInfo]] = {}
        self._sets: list[_Set] = []
        self._set_of: dict[Key, _Set] = {}
        self._stirred = asyncio.Event()
        self._task = supervisor.start("pushed points", self._run())

    def apply(self, config: Config) -> None:
        before, self._points, self._sets = self._points, {}, []
        terms: dict[Key, tuple[str | None, float]] = {}
        for name, device in config.devices.items():
            if isinstance(device, PushedSettings) and device.enabled:
                terms |= self._add_device(name, device, config)
                if self._points[name] != before.get(name):
                    if name in before:
                        self._recorder.restarted(name, _same_unit(self._points[name], before[name]))
                    self._recorder.declared(name, [each.name for each in self._points[name]], ())
        self._set_of = {(s.layout.device, p.name): s for s in self._sets for p in s.layout.points}
        self.values.configure(terms)
        self._stirred.set()

    def _add_device(
        self, name: str, device: PushedSettings, config: Config
    ) -> dict[Key, tuple[str | None, float]]:
        terms, self._points[name] = {}, []
        by_interval: dict[float, dict[PointInfo, Callable[[float], float] | None]] = {}
        for point, own in device.points.items():
            if own.enabled is False:
                continue
            interval = config.intervals.of(device.priority_of(own))
            unit, source = reported_unit(None, own, config.temperature_unit)
            states = tuple(sorted((own.states or {}).items()))
            info = PointInfo(
                point, own.label or point, unit, states=states, interval=round(1000 * interval)
            )
            self._points[name].append(info)
            converter = _converter(source, unit) if source and unit else None
            by_interval.setdefault(interval, {})[info] = converter
            terms[name, point] = own.unit, own.lifetime(interval)
        for interval, columns in by_interval.items():
            layout = device.layout(name, columns)
            self._sets.append(_Set(layout, list(columns.values()), interval, time.monotonic()))
        return terms

    def points(self) -> Mapping[str, Sequence[PointInfo]]:
        return self._points

    async def stop(self) -> None:
        await cancel([self._task])
        now = time.monotonic()
        for each in self._sets:
            if each.changes_at <= now:
                self._record(each, now)

    def _changed(self, key: Key) -> None:
        if (changed := self._set_of[key]).changes_at > -math.inf:
            changed.changes_at = -math.inf
            self._stirred.set()

    async def _run(self) -> None:
        while True:
            self._stirred.clear()
            now = time.monotonic()
            for each in self._sets:
                if each.due <= now:
                    self._record(each, now)
            wait = min(each.due for each in self._sets) - time.monotonic() if self._sets else None
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await self._stirred.wait()

    def _record(self, each: _Set, now: float) -> None:
        layout = each.layout
        held = [self.values.get((layout.device, point.name), now) for point in layout.points]
        values: list[Value] = []
        qualities = bytearray()
        for (value, quality, _), convert in zip(held, each.converters, strict=True):
            if convert and value is not None and not math.isfinite(value := convert(value)):
                value, quality = None, Quality.INVALID
            values.append(value)
            qualities.append(quality)
        each.recorded, each.changes_at = now, min(one.until for one in held)
        if now >= each.tick:
            each.tick += each.interval * ((now - each.tick) // each.interval + 1)
        self._recorder.observed(Scan(layout, clock.now_ms(), values, bytes(qualities)), ())


def _converter(source: str, target: str) -> Callable[[float], float]:
    """With the places that the master wrote, and at least one."""
    return lambda value: temperature_change(
        source, target, max(places_of(value), 1), FLOAT64_DIGITS
    )(value)


def _same_unit(now: list[PointInfo], before: list[PointInfo]) -> Callable[[str], bool]:
    units = {(each.name, each.unit) for each in now}
    return {each.name for each in before if (each.name, each.unit) in units}.__contains__
