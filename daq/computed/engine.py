"""Follows the plant's scans, and gives those of the computed devices."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Protocol

from daq.computed.config import GAP_SUFFIX, ComputedPoint, ComputedSettings
from daq.computed.formula import Feeds, Formula, WindowKey
from daq.computed.inputs import GOOD, INVALID, NO_DATA, Input, Names, conversion
from daq.computed.order import Key, computed_devices, in_order
from daq.computed.schedule import Schedule
from daq.computed.totals import Period, Rule, Total
from daq.config_types import PRIORITIES, Priority, suggest
from daq.errors import UsageError
from daq.model import Event, Latest, Layout, PointInfo, Scan, iso_time
from daq.pollers.catalog import reported_unit
from daq.pollers.config import Intervals
from daq.profiles.linkless import Plant

STATE_PREFIX = "computed/"
_WINDOWS = f"{STATE_PREFIX}windows"
_MAX_LAYOUTS = 10_000
Work = Callable[[float], tuple[float | None, int]]


class Settings(Plant, Protocol):
    @property
    def intervals(self) -> Intervals: ...

    @property
    def zone(self) -> tzinfo: ...


@dataclass(slots=True, eq=False)
class _Column:
    info: PointInfo
    priority: Priority
    decimals: int | None
    work: Work
    users: Collection[Input] = ()
    value: float | None = None
    quality: int = NO_DATA


class Engine:
    """Store `take_changes()` in one transaction with the scan that was last observed or given.

    `time` is in milliseconds since 1970, and `now` is in seconds on the monotonic clock.
    """

    def __init__(self, saved: Mapping[str, Any]) -> None:
        self._saved = dict(saved)
        self._feeds = Feeds()
        self._totals: dict[Key, Total] = {}
        self._schedules: dict[Key, Schedule] = {}
        self._columns: dict[str, dict[str, _Column]] = {}
        self._inputs: dict[str, dict[str, list[Input]]] = {}
        self._readers: dict[Layout, list[tuple[int, PointInfo, Input]]] = {}
        self._totals_of: dict[str, list[Key]] = {}  # by the device that they follow
        self._touched: set[Key] = set()
        self.priorities: tuple[Priority, ...] = ()

    @classmethod
    def once(cls, config: Settings, scans: Iterable[Scan], time: int) -> list[Scan]:
        """From one reading of each point. What needs a past has no value."""
        engine = cls({})
        engine.configure(config, lambda device: {}, time, 0.0)
        for each in engine._feeds.inputs.values():
            each.followers.clear()
        for device, name in engine._totals:
            for column in (name, name + GAP_SUFFIX):
                engine._columns[device][column].work = lambda now: (None, NO_DATA)
        for scan in scans:
            engine.observe(scan, 0.0)
        return engine.scans(PRIORITIES, time, 0.0)

    def configure(
        self, config: Settings, latest: Callable[[str], Mapping[str, Latest]], time: int, now: float
    ) -> None:
        """The config has passed its checks. Sums and windows that it keeps go on."""
        self._saved |= {_state_key(key): self._state_of(key, time, now) for key in self._totals}
        self._devices = {name: own for name, own in computed_devices(config).items() if own.enabled}
        self._feeds = Feeds(self._feeds)
        running, self._totals, self._schedules, self._totals_of = self._totals, {}, {}, {}
        names = {device: Names(config, device) for device in self._devices}
        followers: list[tuple[Input, Callable[[Input, float], None]]] = []
        columns: dict[Key, _Column] = {}
        for key in in_order(config):
            device, name = key
            settings = self._devices.get(device)
            if settings is None or (point := settings.points[name]).enabled is False:
                continue
            if point.kind == "formula":
                works = {name: self._formula(point, names[device])}
            else:
                rule = Rule.of(point, names[device])
                total = self._total(key, rule, running.get(key), time, now)
                if point.reset:
                    saved = self._saved.get(_state_key(key), {}).get("schedule")
                    self._schedules[key] = Schedule(point.reset, config.zone, saved, time)
                in_kelvin = rule.kind == "lethality"
                source = self._feeds.input(
                    (rule.source, "K" if in_kelvin else point.symbol, in_kelvin)
                )
                followers.append((source, total.follow))
                works = dict(zip((name, name + GAP_SUFFIX), _works_of(total), strict=True))
            for each, work in works.items():
                columns[device, each] = _column(each, settings, work, config)
        self._arrange(columns, latest)
        for window_key, window in self._feeds.windows.items():
            followers.append((self._feeds.input(window_key[0]), window.follow))
            if saved := self._saved.get(_WINDOWS, {}).get(_window_name(window_key)):
                window.restore(saved, time, now)
        self._saved.pop(_WINDOWS, None)
        for source, follow in followers:  # only now, or the last reading would count twice
            source.followers.append(follow)
        self._touched = set(self._totals)

    def _formula(self, point: ComputedPoint, names: Names) -> Work:
        formula = Formula(point.source, names, self._feeds, point.symbol)
        unit, source = reported_unit(None, point, names.plant.temperature_unit)
        if not (unit and source):
            return formula.evaluate
        convert = conversion(source, unit)

        def converted(now: float) -> tuple[float | None, int]:
            value, quality = formula.evaluate(now)
            if value is not None and abs(value) > 1e300:
                return None, INVALID
            return value if value is None else convert(value), quality

        return converted

    def _total(self, key: Key, rule: Rule, total: Total | None, time: int, now: float) -> Total:
        if total:
            total.adopt(rule, time, now)
        self._totals[key] = total or Total(rule, self._saved.get(_state_key(key)), time, now)
        self._totals_of.setdefault(rule.source.device, []).append(key)
        return self._totals[key]

    def _arrange(
        self, columns: dict[Key, _Column], latest: Callable[[str], Mapping[str, Latest]]
    ) -> None:
        self._order = list(columns.values())
        self._columns = {
            device: {
                name: columns[device, name] for name in own.reported() if (device, name) in columns
            }
            for device, own in self._devices.items()
        }
        used = {column.priority for column in self._order}
        self.priorities = tuple(priority for priority in PRIORITIES if priority in used)
        self._plans: dict[Collection[Priority], list[tuple[Layout, list[_Column]]]] = {}
        self._inputs, self._readers = {}, {}
        for each in self._feeds.inputs.values():
            device, point, _ = each.source
            self._inputs.setdefault(device, {}).setdefault(point, []).append(each)
        for device, points in self._inputs.items():
            readings = latest(device)
            for point, users in points.items():
                if column := columns.get((device, point)):
                    column.users = users
                if last := readings.get(point):
                    for each in users:
                        each.take(last.point, last.value, last.quality, last.arrived)

    def points(self) -> dict[str, list[PointInfo]]:
        """Of each computed device."""
        return {name: [each.info for each in own.values()] for name, own in self._columns.items()}

    def has_heard_all(self) -> bool:
        """Whether each input from another kind of device has had its first reading."""
        inputs = self._feeds.inputs.values()
        return all(each.is_heard or each.source.device in self._columns for each in inputs)

    def observe(self, scan: Scan, now: float) -> None:
        device = scan.layout.device
        if device in self._columns or not (wanted := self._inputs.get(device)):
            return
        if (readers := self._readers.get(scan.layout)) is None:
            if len(self._readers) >= _MAX_LAYOUTS:
                self._readers.clear()
            readers = self._readers[scan.layout] = [
                (index, info, each)
                for index, info in enumerate(scan.layout.points)
                for each in wanted.get(info.name, ())
            ]
        values, qualities = scan.values, scan.qualities
        for index, info, each in readers:
            each.take(info, values[index], qualities[index], now)
        self._touched.update(self._totals_of.get(device, ()))

    def scans(self, due: tuple[Priority, ...], time: int, now: float) -> list[Scan]:
        """One for each device that has points of these priorities."""
        for column in self._order:
            if column.priority in due:
                value, column.quality = column.work(now)
                column.value = value = None if value is None else _rounded(value, column.decimals)
                for each in column.users:
                    each.take(column.info, value, column.quality, now)
        for device in self._columns:
            self._touched.update(self._totals_of.get(device, ()))
        if due not in self._plans:
            self._plans[due] = list(self._plan(due))
        return [
            Scan(layout, time, [each.value for each in own], bytes([each.quality for each in own]))
            for layout, own in self._plans[due]
        ]

    def _plan(self, due: Collection[Priority]) -> Iterator[tuple[Layout, list[_Column]]]:
        for device, columns in self._columns.items():
            if own := [column for column in columns.values() if column.priority in due]:
                yield self._devices[device].layout(device, (each.info for each in own)), own

    def find_totals(self, name: str) -> list[Key]:
        """`device.point`, or all of a device's. Raises UsageError."""
        dotted = {".".join(key): key for key in self._totals}
        found = [dotted[name]] if name in dotted else [k for k in self._totals if k[0] == name]
        if not found:
            raise UsageError(f"'{name}' is no total, count or lethality; {suggest(name, dotted)}")
        return found

    def reset(self, key: Key, why: str, time: int, now: float) -> None:
        self._totals[key].reset(why, time, now)
        self._touched.add(key)

    def reset_those_due(self, time: int, now: float) -> None:
        for key, schedule in self._schedules.items():
            if moment := schedule.has_come(time):
                self.reset(key, f"its set time, {moment:%Y-%m-%d %H:%M}, has come", time, now)

    def take_changes(self, time: int, now: float) -> tuple[list[Event], dict[str, Any]]:
        """The events of resets, and the state to store, by key."""
        events, state = [], {}
        for key in sorted(self._touched):
            total = self._totals[key]
            while total.ended:
                column = self._columns[key[0]][key[1]]
                events.append(_reset_event(key[0], column, total.ended.pop(0), time))
            if total.is_changed:
                state[_state_key(key)] = self._state_of(key, time, now)
        self._touched.clear()
        return events, state

    def _state_of(self, key: Key, time: int, now: float) -> dict[str, Any]:
        schedule = self._schedules.get(key)
        return self._totals[key].saved(time, now) | {"schedule": schedule and schedule.saved()}

    def window_state(self, time: int, now: float) -> dict[str, Any]:
        """It is large, and so is stored only now and then."""
        windows = self._feeds.windows.items()
        saved = {_window_name(key): window.saved(time, now) for key, window in windows}
        return {_WINDOWS: saved or None}


def _state_key(key: Key) -> str:
    return f"{STATE_PREFIX}total/{key[0]}/{key[1]}"


def _window_name(key: WindowKey) -> str:
    (source, symbol, _), length, activation = key
    return f"{source}/{symbol}/{length}/{activation}"


def _works_of(total: Total) -> tuple[Work, Work]:
    def value(now: float) -> tuple[float | None, int]:
        quality = total.quality(now)
        return None if quality == INVALID else total.value, quality

    return value, lambda now: (round(total.gap(now), 1), GOOD)


def _column(name: str, device: ComputedSettings, work: Work, config: Settings) -> _Column:
    point = device.reported()[name]
    priority = device.priority_of(point)
    info = PointInfo(
        name,
        point.label or name,
        reported_unit(point.own_unit, point, config.temperature_unit)[0],
        states=tuple(sorted((point.states or {}).items())),
        interval=round(config.intervals.of(priority) * 1000),
    )
    return _Column(info, priority, point.decimals, work)


def _rounded(value: float, decimals: int | None) -> float:
    """Seven digits, as an instrument's float has, but a large total keeps its last units."""
    if decimals is not None or abs(value) >= 10_000:
        value = round(value, 3 if decimals is None else decimals)
    else:
        value = float(f"{value:.7g}")
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _reset_event(device: str, column: _Column, period: Period, time: int) -> Event:
    value = _rounded(period.value, column.decimals)
    amount = " ".join(filter(None, (str(value), period.unit, "(uncertain)" * period.is_uncertain)))
    gaps = f"{period.gap:.1f} s of gaps" if period.gap >= 0.05 else "no gap"
    message = (
        f"{column.info.label} was reset: {period.why}. "
        f"It came to {amount} since {iso_time(period.since)}, with {gaps}"
    )
    return Event(time, "message", "reset", message, device, column.info.name, None, "info", value)
