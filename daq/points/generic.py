"""Turns a point that the config defines into the same record that a profile gives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from daq.modbus.requests import BIT_TABLES
from daq.model import Quality
from daq.points.config import BitSettings, PointSettings
from daq.points.fields import Field, RawType, decode_bcd, decode_text
from daq.points.point import Alarm, Point, Sample
from daq.points.scaling import FLOAT32_DIGITS, FLOAT64_DIGITS, Linear, counts

_RAW_TYPES = {"bool": "uint16", "bcd16": "uint16", "bcd32": "uint32", "text": "bytes"}
_INVALID: Sample = (None, Quality.INVALID)


def generic_point(name: str, settings: PointSettings) -> Point:
    field, scaling = field_of(settings), scaling_of(settings)
    decode = _decoder(settings, field, scaling)
    unscaled_decimals = None if "float" in field.type else 0
    return Point(
        name,
        (field,),
        decode,
        decimals=scaling.decimals if scaling else unscaled_decimals,
        group="status" if settings.bits else "inputs",
        is_text=settings.data_type == "text",
        bits=tuple(sorted((number, bit.name) for number, bit in settings.bits.items())),
        alarms=tuple(
            _bit_alarm(number, bit, field, decode)
            for number, bit in settings.bits.items()
            if bit.alarm
        ),
    )


def field_of(settings: PointSettings) -> Field:
    raw_type = cast(RawType, _RAW_TYPES.get(settings.data_type, settings.data_type))
    return Field(*settings.location, raw_type, settings.order, settings.length or 1)


def scaling_of(settings: PointSettings) -> Linear | None:
    scale, offset = settings.scale or 1.0, settings.offset or 0.0
    if settings.decimals is not None:
        scale = float(f"1e-{settings.decimals}")
    if span := settings.span:
        raw_low, raw_high = settings.raw_range
        scale = (span.high - span.low) / (raw_high - raw_low)
        offset = span.low - raw_low * scale
    if (scale, offset) == (1, 0):
        return None
    if "float" in settings.data_type:
        digits = FLOAT64_DIGITS if settings.data_type == "float64" else FLOAT32_DIGITS
        return Linear(scale, offset, None, digits)
    if span:
        # The offset is worked out, so only the span's own end says how many places it has.
        exact = counts(float(f"{scale:.12g}"), span.low).decimals
        halves = counts(scale, offset).decimals or 0
        return Linear(scale, offset, halves if halves <= (exact or 0) + 1 else exact)
    return counts(scale, offset)


def sentinels_of(settings: PointSettings, field: Field) -> frozenset[Any]:
    """The raw values that mean 'no value'. An integer may be given signed or as a bit pattern."""
    size = 2 * field.span.size
    plain = field._replace(order="ABCD")
    found = set()
    for given in settings.invalid:
        if "float" not in field.type:
            found.add(plain.unpack((int(given) % (1 << 8 * size)).to_bytes(size)))
            continue
        if field.type == "float64" or abs(given) < 3.4028235677973366e38:
            found.add(plain.unpack(plain.pack(given)))
        if isinstance(given, int) and 1 << 8 * size - 4 <= given < 1 << 8 * size:
            found.add(plain.unpack(given.to_bytes(size)))
    return frozenset(found)


def _decoder(
    settings: PointSettings, field: Field, scaling: Linear | None
) -> Callable[[Any], Sample] | None:
    if settings.data_type == "text":
        return lambda raw: (decode_text(raw), Quality.GOOD)
    sentinels, extract = sentinels_of(settings, field), _extractor(settings)
    if not (sentinels or extract or scaling):
        return None

    def decode(raw: Any) -> Sample:
        if raw is None or raw in sentinels or (extract and (raw := extract(raw)) is None):
            return _INVALID
        return scaling(raw) if scaling else raw, Quality.GOOD

    return decode


def _extractor(settings: PointSettings) -> Callable[[int], int | None] | None:
    if settings.data_type.startswith("bcd"):
        return decode_bcd
    if (lowest := settings.bit) is not None:
        least, mask = settings.type_range[0], (1 << settings.bit_count) - 1
        return lambda raw: ((raw >> lowest) - least & mask) + least
    if settings.data_type == "bool" and settings.location[0] not in BIT_TABLES:
        return lambda raw: int(raw != 0)
    return None


def _bit_alarm(
    number: int, bit: BitSettings, field: Field, decode: Callable[[Any], Sample] | None
) -> Alarm:
    def test(raw: int) -> bool | None:
        if decode and not decode(raw)[1].has_value:
            return None
        return raw >> number & 1 == bit.active

    message = f"reports {bit.name.replace('_', ' ')}"
    return Alarm(bit.name, message, (field,), test, bit.severity)
