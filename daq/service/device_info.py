"""Describes a running device to the sinks that announce it."""

from __future__ import annotations

import contextlib

from daq.computed.config import ComputedPoint
from daq.model import PointInfo
from daq.points.config import PointSettings
from daq.points.generic import scaling_of
from daq.points.scaling import temperature_symbol
from daq.pollers.station import State
from daq.service.parts import Parts
from daq.sinks.sink import DeviceInfo, Kind
from daq.writes.target import Target


def describe(parts: Parts, name: str) -> DeviceInfo | None:
    if not (settings := parts.config.devices.get(name)) or not settings.enabled:
        return None
    station = parts.links.stations.get(name)
    points = station.device.catalog.points if station else parts.linkless.points().get(name)
    if points is None:
        return None
    kinds, writable = {}, []
    for point, own in settings.points.items():
        if kind := _kind(own):
            kinds[point] = kind
        if own.writable and station:
            device = station.device
            with contextlib.suppress(ValueError):  # the instrument does not offer it now
                target = Target(point, settings, device.catalog.setup, device.temperature_unit)
                writable.append(PointInfo(point, own.label or point, target.unit, target.is_text))
    is_learned = station is None or station.state is State.ONLINE
    label = settings.label or name
    return DeviceInfo(label, settings.profile, tuple(points), is_learned, kinds, tuple(writable))


def _kind(point: PointSettings) -> Kind | None:
    if point.difference:
        return "difference"
    if isinstance(point, ComputedPoint):
        return None if point.kind == "formula" else "total"
    if not point.is_generic or point.scale_point or point.correction or scaling_of(point):
        return None
    if point.data_type == "bool" or (point.bit is not None and point.bit_count == 1):
        return "switch"
    if point.data_type in ("int64", "uint64", "mod10k64") and not temperature_symbol(point.unit):
        return "unsigned" if point.data_type == "uint64" else "signed"  # a double would round it
    return None
