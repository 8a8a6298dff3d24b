"""What is wrong, or doubtful, about a computed device."""

from __future__ import annotations

import re
from collections.abc import Iterator
from graphlib import CycleError

from daq.computed.config import ComputedPoint, ComputedSettings
from daq.computed.formula import Feeds, Formula
from daq.computed.functions import SUMMARIES
from daq.computed.inputs import Names, Source, conversion
from daq.computed.order import in_order
from daq.computed.syntax import Node
from daq.config_types import Doubt
from daq.profiles.linkless import Plant, Problems
from daq.temperatures import temperature_symbol

_TIME_BASES = {"s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86_400, "day": 86_400}
_ANY_TEMPERATURE = "degrees"


def problems_of(device: str, settings: ComputedSettings, plant: Plant) -> Problems:
    names = Names(plant, device)
    for name, point in settings.points.items():
        try:
            for source in _sources(point, names)[1]:
                _require_temperature(source, names)
        except ValueError as error:
            yield ("points", name, point.kind), str(error)
    try:
        in_order(plant, device)
    except CycleError as error:
        ring = error.args[1][:0:-1]
        start = next((n for n, (owner, _) in enumerate(ring) if owner == device), None)
        cycle = ring[start or 0 :] + ring[: (start or 0) + 1]
        way = " uses ".join(".".join(key) for key in cycle[:10]) + "..." * (len(cycle) > 10)
        if start is None:
            yield ("points",), f"uses a point that depends on itself: {way}"
        else:
            name = cycle[0][1]
            yield ("points", name, settings.points[name].kind), f"depends on itself: {way}"


def _sources(point: ComputedPoint, names: Names) -> tuple[list[Source], list[Source]]:
    """All that a point uses, and those that have to be temperatures."""
    if point.kind == "formula":
        formula = Formula(point.source, names, Feeds(), point.symbol)
        return list(formula.sources), formula.temperatures
    source = names.find(point.source)
    return [source], [source] if point.kind == "lethality" else []


def _require_temperature(source: Source, names: Names) -> None:
    if source.is_difference:
        raise ValueError(f"needs a temperature, but {source} is a difference")
    if (unit := names.unit(source)) is not None and not temperature_symbol(unit):
        has = f"is in {unit}" if unit else "has no unit"
        raise ValueError(f"needs a temperature, but {source} {has}; its 'unit' must be °C, °F or K")


def doubts_of(device: str, settings: ComputedSettings, plant: Plant) -> Iterator[Doubt]:
    names = Names(plant, device)
    for name, point in settings.points.items():
        if not settings.enabled or point.enabled is False:
            continue
        found = [*_switched_off(point, names)]
        if point.kind == "formula":
            found += _of_formula(point, names)
        elif point.kind == "total":
            found += _of_total(point, names)
        elif point.kind == "lethality":
            found += _of_lethality(point, names.temperature_symbol)
        for keys, cause, cure in found:
            yield Doubt(("points", name, *keys), f"point {device}.{name} {cause}", cure)


def _switched_off(point: ComputedPoint, names: Names) -> Iterator[Doubt]:
    for source in _sources(point, names)[0]:
        own = names.settings(source)
        if not names.plant.devices[source.device].enabled or (own and own.enabled is False):
            cause = f"uses {source}, which is not enabled and so has no readings"
            yield Doubt((point.kind,), cause, "enable it, or use another point")


def _of_total(point: ComputedPoint, names: Names) -> Iterator[Doubt]:
    source = names.find(point.source)
    unit = names.unit(source) or ""
    base = unit.rpartition("/")[2].strip() if "/" in unit else ""
    if base in _TIME_BASES and _TIME_BASES[base] != point.per:
        cause = f"takes {source} as a rate per {point.per:g} s, but that is in {unit}"
        yield Doubt(("per",), cause, f"write 'per: 1{base}'; 'scale' converts the amount")


def _of_lethality(point: ComputedPoint, symbol: str) -> Iterator[Doubt]:
    if point.reference is not None:
        celsius = conversion(symbol, "°C")(point.reference)
        if symbol != "°C" and celsius < 50:
            cause = f"has a reference of {point.reference:g} {symbol}, which is {celsius:.1f} °C"
            yield Doubt(("reference",), cause, "write it with its unit, like 121.1 °C")
    if symbol == "°F" and point.z == 10:
        yield Doubt(("z",), "has a z of 10 °F, which is 5.6 °C", "for F0, write 10 °C or 18 °F")
    if symbol != "°F" and point.z == 18:
        yield Doubt(("z",), f"has a z of 18 {symbol}", "for F0, write 10 °C or 18 °F")


def _of_formula(point: ComputedPoint, names: Names) -> Iterator[Doubt]:
    symbol = temperature_symbol(point.unit)
    formula = Formula(point.source, names, Feeds(), point.symbol)
    tree, mixed = formula.tree, list[Doubt]()
    result = _unit_of(tree, names, bool(formula.symbol), mixed)
    yield from mixed[:1]
    if result and point.unit and result != (_ANY_TEMPERATURE if symbol else point.unit):
        cause = f"is in {point.unit}, but its formula gives {result}"
        yield Doubt(("unit",), cause, "correct the unit, or convert in the formula")
    if ", " in point.source and (comma := re.search(r"(?<![\w.])\d+,\d+", point.source)):
        cause = f"takes {comma[0]} as two numbers"
        yield Doubt(("formula",), cause, "write decimals with a point, or a space after the comma")
    if not symbol:
        return
    if point.convert and not point.difference and _is_difference(tree, names):
        cause = "is a difference of temperatures, but would be converted like a temperature"
        yield Doubt(("unit",), cause, "give it 'difference: true'")
    numbers = {node.value for node in tree.walk() if node.kind == "number"}
    is_by_hand = 273.15 in numbers if symbol == "K" else 32 in numbers and numbers & {1.8, 9}
    if is_by_hand and any(temperature_symbol(names.unit(each)) for each in formula.sources):
        cause = f"seems to convert a temperature, but its inputs already arrive in {symbol}"
        yield Doubt(("formula",), cause, "leave the conversion out")


def _is_difference(node: Node, names: Names) -> bool:
    if node.kind == "call" and node.value == "abs":
        return _is_difference(node.parts[0], names)
    if node.kind == "call":
        return node.value in ("spread", "rate")
    return node.value == ("-",) and all(_is_level(part, names) for part in node.parts)


def _is_level(node: Node, names: Names) -> bool:
    if node.kind == "point":
        return not names.find(node.value).is_difference
    is_like_its_first = node.kind == "call" and node.value not in ("spread", "rate")
    return is_like_its_first and _is_level(node.parts[0], names)


def _unit_of(node: Node, names: Names, converts: bool, mixed: list[Doubt]) -> str | None:
    """None where it cannot be told. Adds to `mixed` where unlike units are added or compared."""
    if node.kind == "temperature":
        return _ANY_TEMPERATURE
    if node.kind == "point":
        unit = names.unit(names.find(node.value))
        symbol = temperature_symbol(unit)
        return _ANY_TEMPERATURE if symbol and converts else symbol or unit or None
    units = [_unit_of(part, names, converts, mixed) for part in node.parts]
    if node.kind == "call":
        is_alike = node.value in (*SUMMARIES, "abs", "round") or node.value.startswith("rolling_")
    else:
        is_sum = node.kind == "arithmetic" and node.value[0] in "+-"
        is_alike = is_sum or node.kind in ("comparison", "negative", "if")
    known = list(dict.fromkeys(filter(None, units[node.kind == "if" :]))) if is_alike else []
    if len(known) > 1:
        cause = f"mixes {known[0]} with {known[1]}, at character {node.place + 1} of its formula"
        mixed.append(Doubt(("formula",), cause, "convert one of them, or use other points"))
    return known[0] if len(known) == 1 and node.kind != "comparison" else None
