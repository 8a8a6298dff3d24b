"""Corrections, valid ranges and scale registers that load, but would probably mislead."""

from __future__ import annotations

from collections.abc import Iterator

from daq.config.root import Config
from daq.config.temperatures import temperatures_of
from daq.config.walk import in_point_lists
from daq.config_types import Doubt
from daq.points.config import PointSettings
from daq.points.generic import scaling_of
from daq.pollers.catalog import reported_unit
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Context
from daq.profiles.registry import find_profile


def doubts_of_adjustments(config: Config) -> Iterator[Doubt]:
    devices = config.devices
    for name, doubt in in_point_lists(devices, lambda name: _of_device(devices[name])):
        yield doubt._replace(keys=("devices", name, "points", *doubt.keys))
    if any(own.valid or own.correction for d in devices.values() for own in d.points.values()):
        yield from _bare_in_two_units(config)


def _of_device(device: DeviceSettings) -> Iterator[Doubt]:
    for point, own in device.points.items():
        for doubt in (*_true_values(own), *_unsigned_exponent(device, own)):
            yield doubt._replace(keys=(point, *doubt.keys))


def _true_values(point: PointSettings) -> Iterator[Doubt]:
    rows = [(reading, amount) for reading, amount in point.correction_rows if reading]
    if rows and all(0.8 < amount / reading < 1.25 for reading, amount in rows):
        cause = "its amounts look like true values, but they are added to the readings"
        yield Doubt(("correction",), cause, "give each true value less its reading")


def _unsigned_exponent(device: DeviceSettings, point: PointSettings) -> Iterator[Doubt]:
    source = device.points.get(point.exponent_from or "")
    if source and source.type is None and source.bit is None and not scaling_of(source):
        cause = f"'{point.exponent_from}' has no 'type', so a negative exponent gives no value"
        yield Doubt(("exponent_from",), cause, "give it 'type: int16', or 'type: uint16'")


def _bare_in_two_units(config: Config) -> Iterator[Doubt]:
    """Where the instrument's unit is not the reported one, either could have been meant."""
    bare = {
        (each.point, each.keys[4]): None
        for each in temperatures_of(config)
        if each.is_bare and each.point and each.keys[4] in ("valid", "correction")
    }
    for (name, point), key in bare:
        device = config.devices[name]
        assumed = find_profile(device.profile)(device, Context()).assumed().points
        own_unit = next((each.unit for each in assumed if each.name == point), None)
        reported, source = reported_unit(own_unit, device.points[point], config.temperature_unit)
        if source:
            yield Doubt(
                ("devices", name, "points", point, key),
                f"its bare numbers are taken as {reported}, though the instrument is in {source}",
                f"write each with its unit, as in 100 {source} or 100 {reported}",
            )
