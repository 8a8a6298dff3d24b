"""Totals, counts and lethality: sums that follow every reading of one point."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from daq import gaps
from daq.computed.config import ComputedPoint
from daq.computed.inputs import GOOD, INVALID, UNCERTAIN, Input, Names, Source, conversion
from daq.temperatures import SCALES

F0_REFERENCE, F0_Z = 394.25, 10.0  # in kelvin: 121.1 °C
WRAP_WITHIN = 0.1  # of a counter's range; a fall that would mean a larger step is its reset


class Rule(NamedTuple):
    """How readings are added. It says nothing of `temperature_unit`."""

    kind: str
    source: Source
    unit: str | None
    factor: float
    reference: float = 0.0
    z: float = 0.0
    wraps_at: float | None = None
    reading: Any = None  # how a counter is read; values read in two ways cannot be compared

    @classmethod
    def of(cls, point: ComputedPoint, names: Names) -> Rule:
        source, scale = names.find(point.source), point.scale or 1.0
        if point.kind == "total":
            return cls("total", source, point.unit, scale / (point.per or 1))
        if point.kind == "count":
            wraps_at = point.wraps_at or _range_of(source, names)
            own = names.settings(source)
            reading = own and own.model_dump(exclude={"alarms", "label"}, warnings=False)
            return cls("count", source, point.unit, scale, wraps_at=wraps_at, reading=reading)
        symbol, reference, z = names.temperature_symbol, F0_REFERENCE, F0_Z
        if point.reference is not None:
            reference = round(conversion(symbol, "K")(point.reference), 6)
        if point.z is not None:
            z = max(round(conversion(symbol, "K", True)(point.z), 6), 1e-6)
        return cls("lethality", source, "min", 1 / 60, reference, z)

    @property
    def meaning(self) -> list[Any]:
        """A sum cannot go on across a change of this."""
        return [self.kind, str(self.source), self.reference, self.z]


def _range_of(source: Source, names: Names) -> float | None:
    """Of a plain integer register."""
    own = names.settings(source)
    if not (own and own.is_generic and "int" in own.data_type) or own.bit is not None or own.span:
        return None
    if own.scale_point or own.correction:
        return None
    low, high = own.type_range
    return (high - low + 1) * abs(own.scale or 10.0 ** -(own.decimals or 0))


class Period(NamedTuple):
    """What a sum came to."""

    value: float
    unit: str | None
    gap: float  # seconds
    is_uncertain: bool
    since: int
    why: str


class Total:
    """Time is measured on the monotonic clock, so a step of the wall clock adds nothing."""

    def __init__(self, rule: Rule, saved: dict[str, Any] | None, time: int, now: float) -> None:
        saved = saved or {}
        self.value: float = saved.get("value", 0.0)
        self.ended: list[Period] = []  # for the caller to take
        self.is_changed = True
        self._rule, self._meaning = rule, saved.get("meaning", rule.meaning)
        self._unit: str | None = saved.get("unit", rule.unit)
        self._source_unit: str | None = saved.get("source_unit")
        self._factor: float = saved.get("factor", rule.factor)  # at the last reading
        self._since: int = saved.get("since", time)
        self._is_uncertain: bool = saved.get("uncertain", False)
        self._gap: float = saved.get("gap", 0.0)
        self._wall_offset = time - now * 1000
        self._accounted_to: float | None = None  # all time before this is added, or in the gap
        if saved.get("accounted_to") is not None:
            self._accounted_to = now - max(0, time - saved["accounted_to"]) / 1000
        self._last: tuple[float, float, bool, int] | None = None  # when, what, doubt, interval
        self._is_unusable = False
        self.adopt(rule, time, now)

    def saved(self, time: int, now: float) -> dict[str, Any]:
        self.is_changed, self._wall_offset = False, time - now * 1000
        to = self._accounted_to
        return {
            "value": self.value,
            "unit": self._unit,
            "meaning": self._meaning,
            "source_unit": self._source_unit,
            "factor": self._factor,
            "since": self._since,
            "uncertain": self._is_uncertain,
            "gap": self._gap,
            "accounted_to": None if to is None else round(self._wall_offset + to * 1000),
        }

    def adopt(self, rule: Rule, time: int, now: float) -> None:
        if rule.meaning != self._meaning or self._unit not in (None, rule.unit):
            self.reset("its definition changed", time, now)
            self._last = self._source_unit = None
        if rule.reading != self._rule.reading:
            self._last = None
        self._rule, self._meaning, self._unit = rule, rule.meaning, rule.unit
        self.is_changed = True

    def reset(self, why: str, time: int, now: float) -> None:
        gap = self.gap(now)
        self.ended.append(Period(self.value, self._unit, gap, self._is_uncertain, self._since, why))
        if self._accounted_to is not None and self._is_in_gap(now):
            self._accounted_to = now
        self.value, self._gap, self._is_uncertain, self._since = 0.0, 0.0, False, time
        self.is_changed = True

    def _is_in_gap(self, now: float) -> bool:
        return self._last is None or gaps.is_stale((now - self._last[0]) * 1000, self._last[3])

    def gap(self, now: float) -> float:
        if self._accounted_to is None or not self._is_in_gap(now):
            return self._gap
        return self._gap + now - self._accounted_to

    def quality(self, now: float) -> int:
        if self._is_unusable:
            return INVALID
        is_doubtful = self._is_uncertain or self._is_in_gap(now) or (self._last and self._last[2])
        return UNCERTAIN if is_doubtful else GOOD

    def follow(self, source: Input, now: float) -> None:
        value, unit = self._in_own_terms(source)
        is_new_unit = bool(self._source_unit and unit != self._source_unit)
        is_uncertain = source.quality == UNCERTAIN
        self._account(None if is_new_unit else value, is_uncertain, now)
        if is_new_unit and self._factor == self._rule.factor:  # or the config makes up for it
            why = f"the unit of {source.source} changed from {self._source_unit} to {unit}"
            self.reset(why, round(self._wall_offset + now * 1000), now)
        self._last = None if value is None else (now, value, is_uncertain, source.interval)
        if value is not None:
            self._source_unit, self._factor = unit, self._rule.factor
        self._is_unusable, self.is_changed = source.quality == INVALID, True

    def _in_own_terms(self, source: Input) -> tuple[float | None, str | None]:
        """The reading and its unit. A temperature stays in the unit in which the sum began."""
        known, unit = self._source_unit, source.unit
        if source.quality > UNCERTAIN:
            return None, known
        if unit != known and known in SCALES and unit in SCALES:
            return conversion(unit, known, source.source.is_difference)(source.value), known
        return source.value, unit or known

    def _account(self, value: float | None, is_uncertain: bool, now: float) -> None:
        """For the time since the last reading."""
        if (last := self._last) and not self._is_in_gap(now):
            total = self.value + self._amount(last[1], value, now - last[0])
            if not math.isfinite(total):
                self._gap += now - last[0]
            elif total != self.value:
                self.value = total
                self._is_uncertain |= last[2] or (is_uncertain and self._rule.kind == "count")
        else:
            self._gap = self.gap(now)
        self._accounted_to = now

    def _amount(self, before: float, after: float | None, seconds: float) -> float:
        rule = self._rule
        if rule.kind == "total":
            return before * seconds * self._factor
        if rule.kind == "count":
            return 0.0 if after is None else _increase(before, after, rule.wraps_at) * rule.factor
        try:
            return math.pow(10, (before - rule.reference) / rule.z) * seconds * rule.factor
        except OverflowError:
            return math.inf


def _increase(before: float, after: float, wraps_at: float | None) -> float:
    """For a bit, that is its rising edges."""
    if after >= before:
        return after - before
    if wraps_at and 0 < (wrapped := after - before + wraps_at) <= max(wraps_at * WRAP_WITHIN, 1):
        return wrapped
    return max(after, 0.0)
