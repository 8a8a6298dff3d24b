"""Raw registers as every type in every byte order, just as a point would read them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any, get_args

from daq.modbus.requests import Table, pack_words
from daq.points.config import Order, PointSettings, PointType
from daq.points.generic import generic_point

ORDERS: tuple[Order, ...] = get_args(Order)
_TYPES: list[PointType] = [kind for kind in get_args(PointType) if kind != "bool"]
_REF_DIGITS = {"coil": 0, "discrete": 1, "input": 3, "holding": 4}


def ref_of(table: Table, address: int) -> str:
    return f"{_REF_DIGITS[table]}{address + 1:0{4 if address < 9999 else 5}}"


def readings(first: int, words: Sequence[int | None]) -> Iterator[tuple[Any, ...]]:
    """A register, a type, and its value in each of ORDERS. None stands for a hidden word."""
    for index in range(len(words)):
        rest = [word or 0 for word in takewhile(lambda word: word is not None, words[index:])]
        starts_run = index == 0 or words[index - 1] is None
        fitting = [
            point
            for kind in _TYPES
            if (kind != "text" or starts_run) and (point := _point(kind, rest)).width <= len(rest)
        ]
        for point in sorted(fitting, key=lambda point: (point.type == "text", point.width)):
            data = pack_words(rest[: point.width])
            yield first + index, point.type, *(_value(point, order, data) for order in ORDERS)


def _point(kind: PointType, words: Sequence[int]) -> PointSettings:
    length = len(words) if kind == "text" else None
    return PointSettings.model_construct(register=0, type=kind, length=length, invalid=[], bits={})


def _value(settings: PointSettings, order: Order, data: bytes) -> Any:
    point = generic_point("", settings.model_copy(update={"order": order}))
    value = point.fields[0].unpack(data)
    if point.decode:
        value = point.decode(value)[0]
    return "invalid" if value is None else f'"{value}"' if point.is_text else value
