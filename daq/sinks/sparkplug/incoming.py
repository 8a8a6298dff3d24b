"""What hosts send to an edge node: their state, requests for a rebirth, and values to write."""

from __future__ import annotations

import hashlib
import json
import struct
from collections.abc import Callable
from typing import Any

import orjson
from google.protobuf.message import DecodeError

from daq.model import iso_time
from daq.sinks.mqtt.commands import MAX_BYTES, MAX_QUEUED, Commands, Refusal
from daq.sinks.mqtt.connection import Received
from daq.sinks.sparkplug.metrics import Definition
from daq.sinks.sparkplug.node import REBIRTH
from daq.sinks.sparkplug.schema import DataType, Payload

COMMAND_LIFE = 10_000  # milliseconds from a command's timestamp
_YEAR_3000 = 32_503_680_000_000
_SIGNED_BITS = {DataType.INT8: 8, DataType.INT16: 16, DataType.INT32: 32, DataType.INT64: 64}
_FIELDS = {
    **dict.fromkeys((DataType.INT8, DataType.INT16, DataType.INT32), ("int_value",)),
    **dict.fromkeys((DataType.UINT8, DataType.UINT16), ("int_value",)),
    **dict.fromkeys((DataType.INT64, DataType.UINT64), ("long_value",)),
    DataType.UINT32: ("int_value", "long_value"),  # libraries differ
    DataType.FLOAT: ("float_value",),
    DataType.DOUBLE: ("double_value",),
    DataType.BOOLEAN: ("boolean_value",),
    DataType.STRING: ("string_value",),
}


class HostState:
    """The primary host, as its STATE messages on one connection show it."""

    def __init__(self) -> None:
        self.is_online = False
        self.has_left = False  # even if it is back, it has missed messages
        self.is_unreadable = False
        self._timestamp = 0

    def receive(self, payload: bytes) -> None:
        try:
            state = orjson.loads(payload)
            is_online, timestamp = state["online"], state["timestamp"]
        except (ValueError, KeyError, TypeError):
            is_online = timestamp = None
        self.is_unreadable = type(is_online) is not bool or type(timestamp) is not int
        # The will of a host's earlier session can come after the birth of its next one.
        if not self.is_unreadable and timestamp >= self._timestamp:
            is_new_session = timestamp > self._timestamp
            self.has_left |= self.is_online and (is_new_session or not is_online)
            self.is_online, self._timestamp = is_online, timestamp


def _parse(data: bytes) -> Any:
    if len(data) > MAX_BYTES:
        raise Refusal(f"a command is at most {MAX_BYTES} bytes")
    try:
        return Payload.FromString(data)
    except (DecodeError, UnicodeError):
        raise Refusal("it is not a Sparkplug B payload") from None


def asks_for_rebirth(data: bytes) -> bool:
    try:
        return any(m.name == REBIRTH.name and m.boolean_value for m in _parse(data).metrics)
    except Refusal:
        return False


def queue_writes(
    received: Received,
    commands: Commands,
    definition_of: Callable[[str, str], Definition | None],
    by: str,
) -> None:
    """Each metric of a DCMD becomes an MQTT command, and so meets every guard of that route."""
    if not received.payload:
        return  # someone cleared a retained command
    # The same bytes again are the same command, which the writer never carries out twice.
    digest = hashlib.sha256(received.topic.encode() + received.payload).hexdigest()[:20]
    device = received.topic.rpartition("/")[2]
    try:
        payload = _parse(received.payload)
        if not 0 < payload.timestamp < _YEAR_3000:
            raise Refusal("it needs a timestamp in milliseconds, so that its age is known")
        if not 0 < len(payload.metrics) <= MAX_QUEUED:
            raise Refusal(f"a command has 1 to {MAX_QUEUED} metrics")
        values = [_value(each, definition_of(device, each.name)) for each in payload.metrics]
    except Refusal as refusal:
        commands.refuse({"id": f"sparkplug-{digest}"}, str(refusal))
        return
    for number, (metric, value) in enumerate(zip(payload.metrics, values, strict=True), 1):
        command = {
            "id": f"sparkplug-{digest}-{number}",
            "device": device,
            "point": metric.name,
            "value": value,
            "expires": iso_time(payload.timestamp + COMMAND_LIFE),
            "by": by,
        }
        commands.receive(json.dumps(command).encode(), received.is_retained)


def _value(metric: Any, definition: Definition | None) -> float | str:
    if definition is None:
        raise Refusal(f"{metric.name[:100]!r} is not a metric of a device that is online")
    name, field = definition.name, metric.WhichOneof("value")
    if metric.is_null or metric.is_historical or field is None:
        raise Refusal(f"{name} needs a value that is neither null nor historical")
    datatype = metric.datatype or definition.datatype
    if field not in _FIELDS.get(datatype, ()):
        raise Refusal(f"the value for {name} does not match its data type")
    value = getattr(metric, field)
    if isinstance(value, bytes):  # protobuf's way with text that is not UTF-8
        raise Refusal(f"the text for {name} is not UTF-8")
    if bits := _SIGNED_BITS.get(datatype):
        # A short negative number comes in its own width, or extended to that of its field.
        for width in (bits, max(bits, 32)):
            if 2**width - 2 ** (bits - 1) <= value < 2**width:
                return int(value - 2**width)
        if value >= 2 ** (bits - 1):
            raise Refusal(f"the value for {name} does not fit its data type")
    return _as_typed(value) if field == "float_value" else value


def _as_typed(single: float) -> float:
    """0.1 for the 32-bit number that is nearest to it, which would else be over a limit of 0.1."""
    if not abs(single) < 1e38:
        return single
    shorter = (float(f"{single:.{digits}g}") for digits in range(6, 10))
    return next(each for each in shorter if struct.pack("f", each) == struct.pack("f", single))
