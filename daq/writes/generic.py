"""Turns a point that the config defines into the same write that a profile gives."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from daq.modbus.requests import Conversation, Request, write_coil, write_register, write_registers
from daq.model import Value
from daq.points.codings import CODINGS
from daq.points.config import PointSettings
from daq.points.generic import field_of, generic_point, scaling_of, sentinels_of
from daq.profiles.contract import Write

MAX_WRITE_REGISTERS = 123


def generic_write(name: str, settings: PointSettings) -> Write:
    """It is never retried: nothing says whether the register keeps a value or starts an action."""
    field, decode = field_of(settings), generic_point(name, settings).decode

    def value_of(raw: Any) -> Value:
        value: Value = decode(raw)[0] if decode else raw
        return value

    def data_of(value: Any) -> bytes:
        try:
            data = field.pack(_raw(settings, value))
        except OverflowError:
            raise ValueError(f"it does not fit a {settings.data_type}") from None
        if field.unpack(data) in sentinels_of(settings, field):
            raise ValueError("its raw value is listed under 'invalid', and so means 'no value'")
        if value_of(field.unpack(data)) is None:
            raise ValueError(f"it does not fit a {settings.data_type}")
        return data

    def encode(value: Any) -> list[Request]:
        data = data_of(value)
        if field.table == "coil":
            return [write_coil(field.address, any(data), repeatable=False)]
        if len(data) == 2:
            return [write_register(field.address, int.from_bytes(data), repeatable=False)]
        return [write_registers(field.address, data, repeatable=False, table=field.table)]

    def verify(value: Any) -> Conversation[tuple[bool, Value]]:
        held = value_of((yield from field.read()))
        return held == value_of(field.unpack(data_of(value))), held

    return Write(name, encode, verify, is_text=settings.data_type == "text")


def _raw(settings: PointSettings, value: Any) -> float | bytes:
    kind, scaling = settings.data_type, scaling_of(settings)
    if kind == "text":
        return _padded(value, settings.width, settings.chars_per_register == 1)
    if kind == "bool" and value not in (0, 1):
        raise ValueError("it takes 1 (on) or 0 (off)")
    if "float" in kind:
        return _coded(kind, scaling.undo(value) if scaling else float(value))
    # In fractions, since a float cannot hold every 64-bit count.
    exact = Fraction(repr(value))
    if scaling:
        exact = (exact - Fraction(repr(scaling.offset))) / Fraction(repr(scaling.scale))
    count = math.floor(abs(exact) + Fraction(1, 2)) * (-1 if exact < 0 else 1)
    least, most = settings.type_range
    if not least <= count <= most:
        low, high = sorted(map(scaling, (least, most))) if scaling else (least, most)
        unit = f" {settings.unit}" if settings.unit else ""
        raise ValueError(f"it does not fit: this {kind} holds {low} to {high}{unit}")
    return _coded(kind, count)


def _coded(kind: str, number: float) -> float | bytes:
    if (coding := CODINGS.get(kind)) is None:
        return number
    pattern = coding.pattern(number)
    return pattern.to_bytes(6) if coding.words == 3 else pattern


def _padded(text: str, registers: int, one_each: bool) -> bytes:
    if registers > MAX_WRITE_REGISTERS:
        raise ValueError(f"one request writes at most {MAX_WRITE_REGISTERS} registers")
    if one_each:
        if len(text) > registers or not text.isascii():
            raise ValueError(f"this point holds up to {registers} ASCII characters")
        return text.encode("utf-16-be").ljust(2 * registers, b"\0")
    data = text.encode()
    if len(data) > 2 * registers:
        raise ValueError(f"it takes {len(data)} bytes of UTF-8, and there are {2 * registers}")
    return data.ljust(2 * registers, b"\0")
