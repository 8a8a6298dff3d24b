"""Raw registers as every type in every byte order, just as a point would read them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any, get_args

from daq.modbus.requests import Table, pack_words, standard_table
from daq.points.config import Order, PointSettings, PointType
from daq.points.generic import generic_point

ORDERS: tuple[Order, ...] = get_args(Order)
_TYPES: list[PointType] = [kind for kind in get_args(PointType) if kind != "bool"]
# Nearly any bits fit these, so they are shown only where they tell something new and likely.
_RARE = ("float16", "sign16", "sign32", "int48", "uint48", "mod10k32", "mod10k48", "mod10k64")
_REF_DIGITS = {"coil": 0, "discrete": 1, "input": 3, "holding": 4}


def ref_of(table: Table, address: int) -> str:
    return f"{_REF_DIGITS[standard_table(table)]}{address + 1:0{4 if address < 9999 else 5}}"


def readings(first: int, words: Sequence[int | None], step: int = 1) -> Iterator[tuple[Any, ...]]:
    """A register, a type, and its value in each of ORDERS. None stands for a hidden word.

    A register has `step` words.
    """
    for index in range(0, len(words), step):
        rest = [word or 0 for word in takewhile(lambda word: word is not None, words[index:])]
        starts_run = index == 0 or words[index - 1] is None
        fitting = [
            point
            for kind in _TYPES
            if (kind != "text" or (starts_run and step == 1))
            and (point := _point(kind, rest)).width <= len(rest)
            and point.width % step == 0
        ]
        for point in sorted(fitting, key=lambda point: (point.type == "text", point.width)):
            data = pack_words(rest[: point.width])
            values = [_value(point, order, data) for order in ORDERS]
            if point.type not in _RARE or _is_plausible(point, values):
                yield first + index // step, point.type, *values


def _is_plausible(point: PointSettings, values: Sequence[Any]) -> bool:
    """In either order of the registers. Swapped bytes are too rare to count."""
    kind = point.data_type
    numbers = [value for value in values[:2] if value != "invalid"]
    if kind == "float16":
        return any(0.01 <= abs(number) <= 10_000 for number in numbers)
    if kind.startswith("sign"):
        return any(point.type_range[0] / 2 < number < 0 for number in numbers)
    if kind.startswith("mod10k"):  # each register in use, or a shorter type would do
        return any(abs(number) >= 10_000 ** (point.width - 1) for number in numbers)
    counts = [number for number in numbers if (number < 0) == (kind == "int48")]
    return any(0 < abs(number) < 1 << 40 for number in counts)


def _point(kind: PointType, words: Sequence[int]) -> PointSettings:
    length = len(words) if kind == "text" else None
    return PointSettings.model_construct(register=0, type=kind, length=length, invalid=[], bits={})


def _value(settings: PointSettings, order: Order, data: bytes) -> Any:
    point = generic_point("", settings.model_copy(update={"order": order}))
    value = point.fields[0].unpack(data)
    if point.decode:
        value = point.decode(value)[0]
    return "invalid" if value is None else f'"{value}"' if point.is_text else value
