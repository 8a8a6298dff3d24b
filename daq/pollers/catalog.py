"""A device's points as they are reported: what its profile learned, with the config applied."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from daq.config_types import Priority
from daq.modbus.requests import Span
from daq.model import Condition, PointInfo
from daq.points.adjustments import adjusted
from daq.points.config import PointSettings
from daq.points.fields import Field
from daq.points.generic import own_points
from daq.points.planner import Limits, enclose
from daq.points.point import Alarm, Point
from daq.points.scaling import UNIT_SYMBOLS, TemperatureUnit, temperature_symbol
from daq.pollers.config import Intervals
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Setup

_DEFAULTS = PointSettings.model_construct()
NO_REPLY = Condition(None, "no_reply", False, "", "critical")


@dataclass(frozen=True)
class Watch:
    """An alarm, with its two states made ready."""

    alarm: Alarm
    states: tuple[Condition, Condition]  # inactive, active

    @classmethod
    def of(cls, alarm: Alarm, point: str | None, message: str) -> Watch:
        inactive = Condition(point, alarm.code, False, message, alarm.severity)
        return cls(alarm, (inactive, inactive._replace(active=True)))


@dataclass(frozen=True, eq=False)
class Item:
    """What is read as one: a point with its alarms, or something of the whole device."""

    priority: Priority
    fields: tuple[Field, ...]
    point: Point | None = None
    info: PointInfo | None = None
    watches: tuple[Watch, ...] = ()

    def spans(self, limits: Limits) -> list[Span]:
        """Its fields' addresses. Adjoining ones are joined, so that they share a request."""
        spans = sorted({field.span for field in self.fields})
        if self.point and self.point.decimals_of and limits.may_join(spans):
            return [enclose(spans).span]
        joined: list[Span] = []
        for span in spans:
            last = joined[-1] if joined else None
            if (
                last
                and last.table == span.table
                and span.address <= last.end
                and span.end - last.address <= limits.max_block
            ):
                joined[-1] = last._replace(size=max(last.end, span.end) - last.address)
            else:
                joined.append(span)
        return joined


class Catalog:
    def __init__(
        self,
        device: str,
        settings: DeviceSettings,
        setup: Setup,
        unit: TemperatureUnit,
        intervals: Intervals | None = None,
    ) -> None:
        self.setup = setup
        self.items: list[Item] = []
        self.misconfigured = list(setup.problems)
        for point in (*setup.points, *own_points(settings.points)):
            given = settings.points.get(point.name, _DEFAULTS)
            if point.enabled if given.enabled is None else given.enabled:
                priority = given.priority or settings.priority.of(point.group)
                interval = round(1000 * intervals.of(priority)) if intervals else 0
                self.items.append(_point_item(point, given, priority, interval, unit))
                if _contradicts(given.unit, point.unit):
                    problem = f"{point.name} is in {point.unit}, so 'unit: {given.unit}' is ignored"
                    self.misconfigured.append((point.name, problem))
        self.points = tuple(item.info for item in self.items if item.info)

        status = settings.priority.status
        labels: dict[str | None, str] = {point.name: point.label for point in self.points}
        self.device_items = []
        for at, alarm in setup.alarms:
            watch = Watch.of(alarm, at, f"{labels.get(at, device)} {alarm.message}")
            self.device_items.append(Item(status, alarm.fields, watches=(watch,)))
        self.items += self.device_items
        if setup.with_status:
            self.items.append(Item(status, setup.with_status))

    @cached_property
    def problems(self) -> list[Condition]:
        """The state of `bad_configuration`, for the device and for each point."""
        found: dict[str | None, list[str]] = {None: []} | {p.name: [] for p in self.points}
        for point, problem in self.misconfigured:
            if point in found:
                found[point].append(problem)
        return [
            Condition(point, "bad_configuration", bool(texts), "; ".join(texts))
            for point, texts in found.items()
        ]

    def conditions(self) -> Iterable[Condition]:
        """Every condition that a scan can report."""
        yield NO_REPLY
        yield from self.problems
        yield from (watch.states[0] for item in self.items for watch in item.watches)


def reported_unit(
    own: str | None, given: PointSettings, unit: TemperatureUnit
) -> tuple[str | None, str | None]:
    """The unit that is reported, and the temperature unit to convert from, if there is one."""
    source = own or given.unit  # to overrule an instrument's own unit would falsify its values
    symbol = temperature_symbol(source)
    if symbol is None or given.difference or not given.convert:
        return source or None, None
    return UNIT_SYMBOLS[unit], None if symbol == UNIT_SYMBOLS[unit] else symbol


def _contradicts(given: str | None, own: str | None) -> bool:
    if not (given and own) or given == own:
        return False
    return not (temperature_symbol(given) and temperature_symbol(own))


def _point_item(
    point: Point, given: PointSettings, priority: Priority, interval: int, unit: TemperatureUnit
) -> Item:
    reported, source = reported_unit(point.unit, given, unit)
    point = adjusted(point, given, (source, UNIT_SYMBOLS[unit]) if source else None)
    label = given.label or point.label or point.name
    messages = {bit.name: bit.message for bit in given.bits.values()}
    watches = tuple(
        Watch.of(alarm, point.name, messages.get(alarm.code) or f"{label} {alarm.message}")
        for alarm in point.alarms
    )
    fields = (*point.fields, *(field for alarm in point.alarms for field in alarm.fields))
    states = tuple(sorted((dict(point.states) | (given.states or {})).items()))
    info = PointInfo(
        point.name,
        label,
        reported,
        point.is_text,
        point.bits,
        states,
        given.correction_rows,
        interval,
    )
    return Item(priority, fields, point, info, watches)
