"""Points as Sparkplug metrics: their names, types and properties, and a reading's form."""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

from daq.model import QUALITY_NAMES, PointInfo, Quality, Value
from daq.sinks.mqtt.payloads import level
from daq.sinks.sink import DeviceInfo
from daq.sinks.sparkplug.schema import DataType, PropertySet

BAD, GOOD, STALE = 0, 192, 500  # the only codes that the specification allows
_TYPES = {"switch": DataType.BOOLEAN, "signed": DataType.INT64, "unsigned": DataType.UINT64}
_RANGES = {
    DataType.BOOLEAN: (0, 2),
    DataType.INT64: (-(2**63), 2**63),
    DataType.UINT64: (0, 2**64),
}

Meaning = tuple[str, str | None, bool]  # readings that differ in this never share a metric


class Definition(NamedTuple):
    """What a birth says of a metric."""

    name: str
    datatype: DataType
    unit: str | None = None
    label: str | None = None
    is_writable: bool = False


class Reading(NamedTuple):
    value: Value
    quality: int | None  # None if it is stale, or there is none
    time: int


def meaning(point: PointInfo) -> Meaning:
    return point.name, point.unit, point.is_text


def define(
    device: DeviceInfo | None, stored: Collection[PointInfo], takes_commands: bool
) -> dict[Meaning, Definition]:
    """The metrics of a device, and of the stored readings that are still to be sent for it."""
    present = {point.name: point for point in device.points} if device else {}
    writable = {point.name: point for point in device.writable} if device and takes_commands else {}
    last_stored = {point.name: point for point in stored}
    is_learned = device is not None and device.is_learned
    owners = writable | (last_stored | present if is_learned else present | last_stored)
    definitions = {}
    for point in (*stored, *owners.values()):
        name, kind = point.name, device.kinds.get(point.name) if device else None
        if meaning(point) != meaning(owners[name]):
            unit = "text" if point.is_text else level(point.unit or "no unit")
            name, kind = f"Earlier units/{unit}/{name}", None
        if point.is_text:
            datatype = DataType.STRING
        else:
            datatype = _TYPES.get(kind or "", DataType.UINT64 if point.bits else DataType.DOUBLE)
        # A host must never be asked for a number in one unit that is then written in another.
        is_writable = name in writable and writable[name].unit == point.unit
        definitions[meaning(point)] = Definition(
            name, datatype, point.unit, point.label, is_writable
        )
    return definitions


def fits(datatype: DataType, value: Value) -> bool:
    if value is None or datatype not in _RANGES:
        return True
    low, end = _RANGES[datatype]
    return not isinstance(value, str) and low <= value < end and value == int(value)


def add_metric(
    payload: Any,
    definition: Definition,
    reading: Reading,
    *,
    is_birth: bool = False,
    is_historical: bool = False,
) -> None:
    value, quality, time = reading
    name, datatype = definition.name, definition.datatype
    if not fits(datatype, value):
        value, quality = None, Quality.INVALID
    properties = _birth_properties(definition, quality) if is_birth else _quality(quality)
    metric = payload.metrics.add(name=name, timestamp=time, datatype=datatype)
    metric.properties.CopyFrom(properties)
    if is_historical:
        metric.is_historical = True
    if value is None:
        metric.is_null = True
    elif datatype is DataType.DOUBLE:
        metric.double_value = value
    elif datatype is DataType.STRING:
        metric.string_value = value
    elif datatype is DataType.BOOLEAN:
        metric.boolean_value = bool(value)
    else:
        metric.long_value = int(value) % 2**64


@lru_cache(maxsize=len(Quality) + 1)
def _quality(quality: int | None) -> Any:
    code = STALE if quality is None else GOOD if quality == Quality.GOOD else BAD
    properties = PropertySet(keys=["Quality"])
    properties.values.add(type=DataType.INT32, int_value=code)
    if quality:
        properties.keys.append("Reason")
        properties.values.add(type=DataType.STRING, string_value=QUALITY_NAMES[quality])
    return properties


def _birth_properties(definition: Definition, quality: int | None) -> Any:
    properties = PropertySet()
    properties.CopyFrom(_quality(quality))
    for key, text in (("engUnit", definition.unit), ("documentation", definition.label)):
        if text:
            properties.keys.append(key)
            properties.values.add(type=DataType.STRING, string_value=text)
    properties.keys.append("readOnly")
    properties.values.add(type=DataType.BOOLEAN, boolean_value=not definition.is_writable)
    return properties
