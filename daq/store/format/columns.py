"""Turns columns of floats into small integers and back, bit for bit.

A coding is used for a column only after it was seen to give every value back.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]

# Codings 0 to 9 are that many decimal places. The numbers are stored, so they never change.
SHORT_FLOAT32 = 32  # the shortest decimal of a float32, such as 21.3
FLOAT32 = 33
FLOAT64 = 64
_PREFERENCE = (0, 1, 2, 3, 4, SHORT_FLOAT32, FLOAT32, 6, 9)
_SAMPLE = 8

_POWERS = np.array([float(f"1e{exponent}") for exponent in range(64)])
_DECADES = np.array([float(f"1e{exponent}") for exponent in range(-45, 40)])


def _shortest(singles: NDArray[np.float32]) -> Floats:
    """Plain IEEE arithmetic, so that stored numbers do not depend on any library's printing."""
    exact = singles.astype(np.float64)
    decade = np.searchsorted(_DECADES, np.abs(exact), side="right") - 46
    result = exact
    for digits in (9, 8, 7, 6):
        places = digits - 1 - decade
        up, down = _POWERS[np.maximum(places, 0)], _POWERS[np.maximum(-places, 0)]
        rounded = np.rint(exact * up / down) * down / up
        result = np.where(rounded.astype(np.float32) == singles, rounded, result)
    return result


def _to_codes(values: Floats, coding: int) -> Integers:
    if coding in (SHORT_FLOAT32, FLOAT32):
        return values.astype(np.float32).view(np.int32).astype(np.int64)
    scaled: Floats = np.rint(values * _POWERS[coding])
    return np.where(np.abs(scaled) <= 2.0**53, scaled, 0).astype(np.int64)


def _from_codes(codes: Integers, coding: int) -> Floats:
    if coding == FLOAT64:
        return codes.view(np.float64)
    if coding in (SHORT_FLOAT32, FLOAT32):
        singles = codes.astype(np.int32).view(np.float32)
        return _shortest(singles) if coding == SHORT_FLOAT32 else singles.astype(np.float64)
    values: Floats = codes / _POWERS[coding]
    return values


def _attempt(values: Floats, coding: int) -> tuple[Integers, NDArray[np.bool_]]:
    codes = _to_codes(values, coding)
    same = _from_codes(codes, coding).view(np.int64) == values.view(np.int64)
    return codes, np.asarray(same.all(axis=1))


def encode(values: Floats) -> tuple[Bytes, Integers]:
    """Each column's coding and codes. `values` is indexed by column, then by scan."""
    codings = np.full(len(values), FLOAT64, np.uint8)
    codes = values.view(np.int64).copy()
    left = np.arange(len(values))
    with np.errstate(all="ignore"):
        for coding in _PREFERENCE:
            hopeful = left[_attempt(values[left, :_SAMPLE], coding)[1]]
            if len(hopeful):
                tried, fits = _attempt(values[hopeful], coding)
                codes[hopeful[fits]] = tried[fits]
                codings[hopeful[fits]] = coding
                if not len(left := np.flatnonzero(codings == FLOAT64)):
                    break
    return codings, codes


def decode(codings: Bytes, codes: Integers) -> Floats:
    values = np.empty(codes.shape)
    with np.errstate(all="ignore"):
        for coding in set(codings.tolist()):
            chosen = codings == coding
            values[chosen] = _from_codes(codes[chosen], coding)
    return values


def to_planes(numbers: Integers) -> list[bytes]:
    """Zigzag, then all lowest bytes, all second bytes and so on, as far as any is not zero."""
    zigzag = ((numbers << 1) ^ (numbers >> 63)).astype("<u8").reshape(-1)
    depth = (int(zigzag.max(initial=0)).bit_length() + 7) // 8
    octets = zigzag.view(np.uint8)
    return [octets[plane::8].tobytes() for plane in range(depth)]


def from_planes(planes: Bytes) -> Integers:
    """The first axis of `planes` is the plane."""
    size = next((size for size in (1, 2, 4) if len(planes) <= size), 8)  # narrow is quicker
    zigzag = np.zeros(planes.shape[1:], f"u{size}")
    for index, plane in enumerate(planes):
        zigzag |= plane.astype(zigzag.dtype) << 8 * index
    return np.asarray((zigzag >> 1).view(f"i{size}") ^ -(zigzag & 1).view(f"i{size}"), np.int64)
