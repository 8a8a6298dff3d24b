"""Which computed point needs which."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from graphlib import TopologicalSorter

from daq.computed.config import GAP_SUFFIX, ComputedPoint, ComputedSettings
from daq.computed.inputs import Names
from daq.computed.syntax import parse
from daq.profiles.linkless import Plant

Key = tuple[str, str]


def computed_devices(plant: Plant) -> dict[str, ComputedSettings]:
    return {name: own for name, own in plant.devices.items() if isinstance(own, ComputedSettings)}


def in_order(plant: Plant, only: str | None = None) -> list[Key]:
    """The computed points, of all devices or `only` one, each after those that it uses.

    Raises graphlib.CycleError.
    """
    devices, uses = computed_devices(plant), dict[Key, list[Key]]()
    names = cache(partial(Names, plant))
    waiting = deque(
        (device, name)
        for device in ([only] if only else devices)
        for name in devices[device].points
    )
    while waiting:
        device, name = key = waiting.popleft()
        if key not in uses:
            uses[key] = [
                (owner, used if used in devices[owner].points else used.removesuffix(GAP_SUFFIX))
                for owner, used in _used_by(devices[device].points[name], names(device))
                if owner in devices
            ]
            waiting += uses[key]
    return list(TopologicalSorter(uses).static_order())


def upstream(plant: Plant, key: Key) -> list[Key]:
    """A point, and all those that it is worked out from."""
    devices, found = computed_devices(plant), [key]
    for device, name in found:
        if device in devices and (point := devices[device].points.get(name)):
            used = dict.fromkeys(_used_by(point, Names(plant, device)))
            found += [each for each in used if each not in found]
    return found


def _used_by(point: ComputedPoint, names: Names) -> Iterator[Key]:
    with suppress(ValueError):  # the point's own check says what is wrong
        written = [point.source]
        if point.kind == "formula":
            written = [node.value for node in parse(point.source).walk() if node.kind == "point"]
        for name in written:
            yield names.find(name)[:2]
