"""Turns a point that the config defines into the same record that a profile gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any, cast

from daq.modbus.requests import BIT_TABLES, ENRON_TABLES
from daq.model import Quality
from daq.points.codings import CODINGS
from daq.points.config import BitSettings, PointSettings
from daq.points.fields import Field, RawType, decode_text, one_character_each
from daq.points.point import Alarm, Point, Sample
from daq.points.scaling import FLOAT32_DIGITS, FLOAT64_DIGITS, Linear, counts

MAX_POWER = 10  # of ten, either way. SunSpec's scale factors keep to this.
_RAW_TYPES = {"bool": "uint16", "text": "bytes"} | {
    kind: {1: "uint16", 2: "uint32", 3: "bytes", 4: "uint64"}[coding.words]
    for kind, coding in CODINGS.items()
}
_INVALID: Sample = (None, Quality.INVALID)


def own_points(points: Mapping[str, PointSettings]) -> list[Point]:
    """Those of a device's `points` that define a point."""
    return [
        _scaled_point(name, own, points[own.scale_point])
        if own.scale_point
        else generic_point(name, own)
        for name, own in points.items()
        if own.is_generic
    ]


def _scaled_point(name: str, settings: PointSettings, source: PointSettings) -> Point:
    field, source_field = field_of(settings), field_of(source)
    decode_source = _decoder(source, source_field, scaling_of(source))
    low, high = source.valid.bounds if source.valid else (-MAX_POWER, MAX_POWER)
    least, sign = (-MAX_POWER, 1) if settings.exponent_from else (0, -1)

    @lru_cache(maxsize=2 * MAX_POWER + 1)
    def scaled_by(source_raw: Any) -> Point | None:
        power: Any = decode_source(source_raw)[0] if decode_source else source_raw
        if power not in range(least, MAX_POWER + 1) or not low <= power <= high:
            return None
        scale = float(Decimal(repr(settings.scale or 1.0)).scaleb(sign * int(power)))
        return generic_point(name, settings.model_copy(update={"scale": scale}))

    def decode(raw: Any, source_raw: Any) -> Sample:
        if (point := scaled_by(source_raw)) is None:
            return _INVALID
        value, quality = point.decode(raw) if point.decode else (raw, Quality.GOOD)
        # A float whatever the power, so that the value's type does not move with its point.
        return float(value) if isinstance(value, int) and abs(value) < 2**53 else value, quality

    def decimals_of(_: Any, source_raw: Any) -> int | None:
        return point.decimals if (point := scaled_by(source_raw)) else None

    return Point(name, (field, source_field), decode, bracket=True, decimals_of=decimals_of)


def generic_point(name: str, settings: PointSettings) -> Point:
    field, scaling = field_of(settings), scaling_of(settings)
    decode = _decoder(settings, field, scaling)
    unscaled_decimals = None if "float" in settings.data_type else 0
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
    table, address = settings.location
    length = settings.width if raw_type == "bytes" else 1
    return Field(
        ENRON_TABLES[table] if settings.enron else table, address, raw_type, settings.order, length
    )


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
    size = 2 * field.words
    plain = field._replace(order="ABCD")
    found: set[Any] = set()
    for given in settings.invalid:
        if "float" not in field.type:
            found.update(plain.unpack(each.to_bytes(size)) for each in _patterns(settings, given))
            continue
        if field.type == "float64" or abs(given) < 3.4028235677973366e38:
            found.add(plain.unpack(plain.pack(given)))
        if isinstance(given, int) and 1 << 8 * size - 4 <= given < 1 << 8 * size:
            found.add(plain.unpack(given.to_bytes(size)))
    return frozenset(found)


def _patterns(settings: PointSettings, given: float) -> list[int]:
    """The bits that a sentinel stands for: those of the number, or else the sentinel itself."""
    kind, itself = settings.data_type, int(given) % (1 << 16 * settings.width)
    coding = CODINGS.get(kind)
    if coding is None or kind.startswith("bcd") or not coding.least <= given <= coding.most:
        return [itself]
    if kind != "float16":
        return [coding.pattern(int(given))]
    # As for the other floats, a large whole number may be meant either way.
    return [
        coding.pattern(given),
        *([itself] if isinstance(given, int) and given >= 0x1000 else []),
    ]


def _text(settings: PointSettings, data: bytes) -> Sample:
    narrow = one_character_each(data)
    if settings.chars_per_register == 1:
        return _INVALID if narrow is None else (decode_text(narrow), Quality.GOOD)
    # One character proves nothing: it may be left over in a text that was emptied.
    may_guess = settings.chars_per_register is None and not settings.writable
    return decode_text(narrow if may_guess and narrow and len(narrow) > 1 else data), Quality.GOOD


def _decoder(
    settings: PointSettings, field: Field, scaling: Linear | None
) -> Callable[[Any], Sample] | None:
    if settings.data_type == "text":
        return partial(_text, settings)
    sentinels, extract = sentinels_of(settings, field), _extractor(settings)
    extracted = _extracted_sentinels(settings)
    if extracted and settings.bit is not None:  # the other bits of the register have no say
        sentinels -= {each for each in settings.invalid if 0 <= each < 1 << settings.bit_count}
    if not (sentinels or extract or scaling):
        return None

    def decode(raw: Any) -> Sample:
        if raw is None or raw in sentinels or (extract and (raw := extract(raw)) is None):
            return _INVALID
        if extracted and raw in extracted:
            return _INVALID
        return scaling(raw) if scaling else raw, Quality.GOOD

    return decode


def _extracted_sentinels(settings: PointSettings) -> set[float]:
    """Those that stand for what a bit field or a BCD number holds, and not for its register."""
    if settings.data_type.startswith("bcd"):
        return {each for each in settings.invalid if set(str(each)) == {"9"}}
    if settings.bit is None or settings.bit_count == 1:
        return set()
    least, size = settings.type_range[0], 1 << settings.bit_count
    return {(each - least) % size + least for each in settings.invalid if least <= each < size}


def _extractor(settings: PointSettings) -> Callable[[Any], float | None] | None:
    if coding := CODINGS.get(settings.data_type):
        number = coding.number
        return (lambda raw: number(int.from_bytes(raw))) if coding.words == 3 else number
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
