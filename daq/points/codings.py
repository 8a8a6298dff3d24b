"""The types that a computer does not have by itself: from the registers' bits to a number and back.

A *pattern* is the registers as one unsigned integer, the most significant first.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

_MODULUS = 10_000


class Coding(NamedTuple):
    words: int
    least: int
    most: int
    number: Callable[[int], float | None]  # None for a pattern that stands for no number
    pattern: Callable[[Any], int]  # of a number from `least` to `most`


def decode_bcd(raw: int) -> int | None:
    """None if a digit is above 9."""
    digits = f"{raw:x}"
    return int(digits) if digits.isdigit() else None


def _bcd(words: int) -> Coding:
    return Coding(words, 0, _MODULUS**words - 1, decode_bcd, lambda count: int(str(count), 16))


def _sign_and_magnitude(words: int) -> Coding:
    sign = 1 << 16 * words - 1
    return Coding(
        words,
        1 - sign,
        sign - 1,
        lambda pattern: sign - pattern if pattern & sign else pattern,
        lambda count: sign - count if count < 0 else count,
    )


def _binary48(least: int) -> Coding:
    size = 1 << 48
    return Coding(
        3,
        least,
        least + size - 1,
        lambda pattern: (pattern - least) % size + least,
        lambda count: count % size,
    )


def _modulo_10000(words: int) -> Coding:
    """Four digits in each register, all with the number's sign. The first may run on to 32,767."""
    layout, unit = struct.Struct(f">{words}h"), _MODULUS ** (words - 1)

    def number(pattern: int) -> int | None:
        parts: tuple[int, ...] = layout.unpack(pattern.to_bytes(layout.size))
        if min(parts) <= -_MODULUS or max(parts[1:]) >= _MODULUS or min(parts) < 0 < max(parts):
            return None
        if set(parts) == {-1}:  # all ones is how a meter says that it has no such value
            return None
        total = 0
        for part in parts:
            total = total * _MODULUS + part
        return total

    def pattern(count: int) -> int:
        first, rest = divmod(abs(count), unit)
        parts = [first, *(rest // _MODULUS**n % _MODULUS for n in reversed(range(words - 1)))]
        return int.from_bytes(layout.pack(*(-part if count < 0 else part for part in parts)))

    return Coding(words, 1 - _MODULUS**words, 32_768 * unit - 1, number, pattern)


def _half_float(pattern: int) -> float | None:
    import numpy as np  # slow to import, and reading a config needs none

    exact: float = struct.unpack(">e", pattern.to_bytes(2))[0]
    if not math.isfinite(exact):
        return None
    # The shortest decimal with the same bits, as for a float32. But 65504 is not made 65500.
    return exact + 0.0 if exact.is_integer() else float(str(np.float16(exact)))


CODINGS: dict[str, Coding] = {
    "bcd16": _bcd(1),
    "bcd32": _bcd(2),
    "sign16": _sign_and_magnitude(1),
    "sign32": _sign_and_magnitude(2),
    "int48": _binary48(-(1 << 47)),
    "uint48": _binary48(0),
    "mod10k32": _modulo_10000(2),
    "mod10k48": _modulo_10000(3),
    "mod10k64": _modulo_10000(4),
    "float16": Coding(
        1, -65_504, 65_504, _half_float, lambda number: int.from_bytes(struct.pack(">e", number))
    ),
}
