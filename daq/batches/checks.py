"""What is wrong, or doubtful, about specs and the batches of groups."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import Protocol

from daq.batches.config import Spec
from daq.batches.freezing import Settings
from daq.computed.config import ComputedPoint
from daq.computed.inputs import Names
from daq.computed.truth import Truth
from daq.config_types import Doubt, suggest
from daq.profiles.linkless import Problems
from daq.temperatures import temperature_symbol

LENGTHS = ("soak", "at_least"), ("soak", "at_most"), ("ramp", "per"), ("ramp", "over")


class _Source(Protocol):
    @property
    def written(self) -> bytes: ...


class Written(Settings, Protocol):
    @property
    def source(self) -> _Source: ...


def problems_of(config: Settings) -> Problems:
    """The names in the lists of points are sound."""
    names = Names(config)
    for name, spec in config.specs.items():
        if spec.points and (problem := _points_problem(names, spec, spec.points)):
            yield ("specs", name, "points"), problem
    for name, group in config.groups.items():
        if not (batch := group.batch):
            continue
        keys = "groups", name, "batch"
        if batch.spec and batch.spec not in config.specs:
            near = suggest(batch.spec, config.specs)
            yield (*keys, "spec"), f"no spec is named '{batch.spec}'; {near}"
        own = config.specs.get(batch.spec or "")
        if own and not own.points and (problem := _points_problem(names, own, group.points)):
            advice = "the spec has no 'points' of its own, and so takes the group's"
            yield (*keys, "spec"), f"{problem}; {advice}"
        if batch.while_ is not None:
            try:
                Truth(batch.while_, config)
            except ValueError as error:
                yield (*keys, "while"), str(error)
        for total in batch.reset:
            try:
                point = names.settings(names.find(total))
            except ValueError as error:
                yield (*keys, "reset"), str(error)
            else:
                if not isinstance(point, ComputedPoint) or point.kind == "formula":
                    yield (*keys, "reset"), f"'{total}' is no computed total, count or lethality"


def _points_problem(names: Names, spec: Spec, points: Sequence[str]) -> str | None:
    try:
        units = {point: names.unit(names.find(point)) for point in points}
    except ValueError as error:
        return str(error)
    known = {point: unit for point, unit in units.items() if unit}
    others = {point: unit for point, unit in known.items() if not temperature_symbol(unit)}
    for point, unit in others.items():
        if unlike := next((each for each in known if known[each] != unit), None):
            return f"one spec cannot judge {point} in {unit} and {unlike} in {known[unlike]}"
    if spec.lethality and (odd := [*others, *(p for p, unit in units.items() if unit == "")]):
        return f"lethality needs temperatures, but the 'unit' of {odd[0]} is not °C, °F or K"
    if spec.spread and len(points) < 2:
        return "a spread needs at least two points"
    return None


def doubts_of(config: Written) -> Iterator[Doubt]:
    yield from _of_bare_lengths(config)
    names = Names(config)
    for name, group in config.groups.items():
        if not (batch := group.batch):
            continue
        if batch.while_ is not None and not Truth(batch.while_, config).points:
            keys = "groups", name, "batch", "while"
            yield Doubt(keys, "the formula uses no point, so no batch starts by it", "name one")
        if batch.spec:
            yield from _of_spec(config, names, batch.spec, name)


def _of_bare_lengths(config: Written) -> Iterator[Doubt]:
    """Whoever writes `at_least: 45` means minutes, and would see a load pass after 45 s."""
    for name, spec in (json.loads(config.source.written).get("specs") or {}).items():
        for rule, key in LENGTHS:
            given = str((spec.get(rule) or {}).get(key))
            if not any(map(str.isalpha, given)) and ":" not in given:
                cause = f"a time with no unit is in seconds, so this is {given} s"
                yield Doubt(("specs", name, rule, key), cause, f"write {given}m or {given}s")


def _of_spec(config: Settings, names: Names, name: str, group: str) -> Iterator[Doubt]:
    spec, symbol, own_points = (
        config.specs[name],
        names.temperature_symbol,
        config.groups[group].points,
    )
    keys = "specs", name, "points"
    if spec.points and not set(spec.points) & set(own_points):
        cause = f"group {group} is judged by spec {name}, which has none of its points"
        yield Doubt(keys, cause, "leave out the spec's 'points', so that each group's own count")
    for point in spec.points or own_points:
        source = names.find(point)
        own, unit = names.settings(source), temperature_symbol(names.unit(source))
        if not config.devices[source.device].enabled or (own and own.enabled is False):
            cause = f"{point} is not enabled, so no batch of {group} can pass"
            yield Doubt(keys, cause, "enable it, or take it out")
        if unit and unit != symbol and not source.is_difference:
            cause = f"{point} is recorded in {unit}, but a spec's temperatures are in {symbol}"
            yield Doubt(keys, cause, "let the point be converted")
    if (rule := spec.lethality) and symbol == "°F" and rule.z == 10:
        cause = "a z of 10 °F is 5.6 °C"
        yield Doubt(("specs", name, "lethality", "z"), cause, "for F0, write 10 °C or 18 °F")
