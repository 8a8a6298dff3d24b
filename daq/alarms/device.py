"""Finds what a scan changes about one device's alarms. Most scans change nothing, and cheaply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from daq.alarms.ledger import Change, Key, Ledger
from daq.alarms.limits import Limit, Reference
from daq.alarms.quality import DEVICE_REJECTED, QualityAlarms
from daq.model import Condition, Event, Layout, Quality, Scan

_MAX_LAYOUTS = 64


@dataclass(slots=True)
class _Plan:
    """The work for one layout."""

    columns: dict[str | None, int]
    references: list[tuple[int, Reference]]
    limits: list[tuple[int, Key, Limit]]
    settled: bytes | None = None  # qualities that are known to change nothing


class DeviceWatch:
    """Mirrors which sources hold in the ledger, so it is built anew when that changes otherwise."""

    def __init__(
        self,
        device: str,
        ledger: Ledger,
        limits: Mapping[Key, Limit],
        references: Mapping[str, Reference],
    ) -> None:
        self.limits, self.references = limits, references
        self._device, self._ledger = device, ledger
        self._plans: dict[Layout, _Plan] = {}
        self._conditions = ledger.holding(device, "condition")
        rejected = ledger.get(device, DEVICE_REJECTED)
        self._qualities = QualityAlarms(
            ledger.holding(device, "quality"), rejected.covers if rejected else ()
        )
        exceeded = ledger.holding(device, "limit")
        for key, limit in limits.items():
            if limit.holds != (key in exceeded):
                limit.reset(holds=key in exceeded)

    def observe(
        self, scan: Scan | None, conditions: Sequence[Condition], time: int, now: float
    ) -> list[Event]:
        changes: list[Change] = []
        active = []
        for condition in conditions:
            if condition.active:
                active.append(condition)
        qualities_differ = False
        if scan is not None:
            plan = self._plans.get(scan.layout) or self._plan(scan.layout)
            if plan.references or plan.limits:
                changes += self._limit_changes(plan, scan, now)
            if qualities_differ := scan.qualities != plan.settled:
                changes += self._quality_changes(plan, scan, active)
        if active or self._conditions:
            changes += self._condition_changes(scan, conditions, active)
        if not changes and not qualities_differ:
            return []

        events = self._ledger.apply(self._device, changes, time, now)
        if rejected := self._ledger.get(self._device, DEVICE_REJECTED):
            self._ledger.cover(rejected, self._qualities.refused)
        return events

    def _plan(self, layout: Layout) -> _Plan:
        if len(self._plans) >= _MAX_LAYOUTS:
            self._plans.clear()
        plan = _Plan({point.name: column for column, point in enumerate(layout.points)}, [], [])
        numbers = {point.name for point in layout.points if not point.is_text}
        for name, reference in self.references.items():
            if name in numbers:
                reference.label = layout.points[plan.columns[name]].label
                plan.references.append((plan.columns[name], reference))
        for key, limit in self.limits.items():
            if key[0] in numbers:
                limit.takes_unit(layout.points[plan.columns[key[0]]].unit)
                plan.limits.append((plan.columns[key[0]], key, limit))
        self._plans[layout] = plan
        return plan

    def _limit_changes(self, plan: _Plan, scan: Scan, now: float) -> list[Change]:
        values: list[Any] = scan.values  # the plan has no text columns
        for column, reference in plan.references:
            reference.update(values[column], now)
        changes = []
        for column, key, limit in plan.limits:
            if limit.step(value := values[column], now):
                message = limit.message(scan.layout.points[column])
                severity, latch = limit.settings.severity, limit.settings.latch
                changes.append(Change(key, "limit", limit.holds, value, message, severity, latch))
        return changes

    def _quality_changes(self, plan: _Plan, scan: Scan, active: list[Condition]) -> list[Change]:
        explained = any(condition.point is None for condition in active)
        refused = set(self._qualities.refused)
        changes = self._qualities.update(scan, explained)
        if changes or refused != self._qualities.refused:
            for other in self._plans.values():  # layouts share points
                other.settled = None
        # A refusal that is explained now has to be raised if it outlasts its explanation.
        if not (explained and Quality.REJECTED in scan.qualities):
            plan.settled = bytes(scan.qualities)
        return changes

    def _condition_changes(
        self, scan: Scan | None, conditions: Sequence[Condition], active: list[Condition]
    ) -> list[Change]:
        holding = {(condition.point, condition.code): condition for condition in active}
        if holding.keys() == self._conditions:
            return []
        edges = {key: each for key, each in holding.items() if key not in self._conditions}
        if doubtful := self._conditions - holding.keys():
            points = {point for point, _ in doubtful}
            for each in conditions:
                if each.point in points and (each.point, each.code) in doubtful:
                    edges[each.point, each.code] = each
        self._conditions.symmetric_difference_update(edges)
        changes = []
        for key, each in edges.items():
            value = None
            if scan is not None and each.point in (columns := self._plans[scan.layout].columns):
                value = scan.values[columns[each.point]]
            changes.append(
                Change(key, "condition", bool(each.active), value, each.message, each.severity)
            )
        return changes
