"""The formulas whose result changes with `temperature_unit`, since they name no unit."""

from __future__ import annotations

from collections.abc import Callable

from daq.computed.inputs import Names
from daq.computed.order import Key, computed_devices, in_order
from daq.computed.syntax import parse
from daq.profiles.linkless import Plant

Follows = Callable[[str, str], bool]  # whether a device's point is in `temperature_unit`


def unitless_formulas(plant: Plant, follows: Follows) -> dict[Key, str]:
    devices, found = computed_devices(plant), dict[Key, str]()
    names = {device: Names(plant, device) for device in devices}
    for device, name in in_order(plant):
        point = devices[device].points[name]
        if point.kind != "formula" or point.symbol:
            continue
        if works_as_reported(point.source, names[device], lambda *k: k in found or follows(*k)):
            found[device, name] = point.source
    return found


def works_as_reported(formula: str, names: Names, follows: Follows) -> bool:
    tree = parse(formula)
    nodes = list(tree.walk())
    if any(node.kind == "temperature" for node in nodes):
        return False
    if tree.kind == "comparison" and all(part.kind == "point" for part in tree.parts):
        return False  # one is hotter than the other in any unit
    return any(follows(*names.find(node.value)[:2]) for node in nodes if node.kind == "point")
