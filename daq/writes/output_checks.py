"""What is wrong with a config's output channels."""

from __future__ import annotations

from collections.abc import Iterator

from daq.config_types import suggest
from daq.points.generic import field_of
from daq.points.planner import overlap
from daq.points.scaling import temperature_symbol
from daq.pollers.catalog import reported_unit
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Context, Setup
from daq.profiles.registry import find_profile, point_names
from daq.writes.plant import PlantConfig
from daq.writes.target import Target, named_write, trial, written_span
from daq.writes.values import as_number

Problems = Iterator[tuple[tuple[str, ...], str]]


def problems_of(config: PlantConfig) -> Problems:
    for name, device in config.devices.items():
        for point in device.outputs:
            problems = list(_target_problems(config, device, point))
            for keys, problem in problems or _source_problems(config, name, point):
                yield ("devices", name, "outputs", point, *keys), problem


def source_of(config: PlantConfig, device: str, point: str) -> tuple[str, str]:
    """The device and point that an output copies. A bare name is a point of its own device."""
    source = config.devices[device].outputs[point].source
    if source in point_names(config.devices[device]):
        return device, source
    return config.split_name(source) or (device, source)


def unit_conflict(source: str | None, target: str | None) -> str | None:
    """Reported temperatures are all in one unit, so any difference that is left is a mistake."""
    units = {temperature_symbol(unit) or unit for unit in (source, target) if unit}
    return f"the source is in {source}, but the target is in {target}" if len(units) > 1 else None


def _assumed(device: DeviceSettings) -> Setup:
    return find_profile(device.profile)(device, Context()).assumed()


def _target_problems(config: PlantConfig, device: DeviceSettings, name: str) -> Problems:
    point = device.points.get(name)
    if point is None or not point.writable:
        yield (), f"needs '{name}' with 'writable: true' under this device's 'points'"
    elif not _may_be_repeated(device, name):
        yield (), "is a command or a limit, which is not safe to write again and again"
    elif (default := device.outputs[name].default) is not None:
        try:
            try_value(config, device, name, default)
        except ValueError as error:
            yield ("default",), f"cannot be written: {error}"


def _may_be_repeated(device: DeviceSettings, name: str) -> bool:
    allowed = getattr(find_profile(device.profile), "output_names", ())
    if not device.points[name].is_generic:
        return name in allowed
    span = field_of(device.points[name]).span
    spans = {
        write.name: [written_span(request) for request in trial(write, 1)]
        for write in _assumed(device).writes
    }
    return not any(overlap(span, s) for each in spans if each not in allowed for s in spans[each])


def try_value(config: PlantConfig, device: DeviceSettings, name: str, value: object) -> None:
    """Raises ValueError if the config alone shows that the point would refuse it."""
    point, setup = device.points[name], _assumed(device)
    if point.is_generic or named_write(setup, name):
        Target(name, device, setup, config.temperature_unit).plan(value)
        return
    number = as_number(value, is_switch=False)
    if (point.min is not None and number < point.min) or (
        point.max is not None and number > point.max
    ):
        raise ValueError("it is outside the point's 'min' and 'max'")


def _source_problems(config: PlantConfig, device: str, name: str) -> Problems:
    output, target = config.devices[device].outputs[name], config.devices[device].points[name]
    owner_name, point = source_of(config, device, name)
    owner = config.devices[owner_name]
    source = owner.points.get(point)
    if point not in (known := point_names(owner)):
        hint = suggest(point, known) if owner_name != device else "give DEVICE.POINT"
        yield ("from",), f"no point is named '{output.source}'; {hint}"
    elif (owner_name, point) == (device, name):
        yield ("from",), "should be another point"
    elif not (output.enabled and config.devices[device].enabled):
        return
    elif not owner.enabled or (source and source.enabled is False):
        yield ("from",), f"'{output.source}' is not enabled, so it is never read"
    elif source and source.is_generic and target.is_generic:
        # A profile's units are known only once its instrument has been read.
        units = (reported_unit(None, each, config.temperature_unit)[0] for each in (source, target))
        if conflict := unit_conflict(*units):
            yield ("from",), conflict
        elif (source.data_type == "text") != (target.data_type == "text"):
            yield ("from",), "one of the two points is text, and the other a number"
