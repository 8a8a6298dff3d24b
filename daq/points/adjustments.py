"""What the config does to any point's decoded value: convert it, judge it, and correct it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from daq.model import Quality
from daq.points.config import PointSettings
from daq.points.correction import Correction
from daq.points.point import Point, Sample
from daq.points.scaling import FLOAT32_DIGITS, FLOAT64_DIGITS, temperature_change

Adjust = Callable[[float, Quality], Sample]


def adjusted(point: Point, given: PointSettings, units: tuple[str, str] | None = None) -> Point:
    """`units` are the temperature units to convert from and to."""
    if point.is_text or not (units or given.valid or given.correction):
        return point
    digits = FLOAT64_DIGITS if point.fields[0].type == "float64" else FLOAT32_DIGITS
    decode, decimals_of = point.decode, point.decimals_of
    for_decimals = cache(lambda decimals: adjuster(given, units, decimals, digits))
    fixed = for_decimals(point.decimals)

    def decode_and_adjust(*raws: Any) -> Sample:
        value, quality = decode(*raws) if decode else (raws[0], Quality.GOOD)
        if not isinstance(value, int | float) or quality > Quality.UNCERTAIN:
            return value, quality
        adjust = for_decimals(decimals_of(*raws)) if decimals_of else fixed
        return adjust(value, quality)

    return replace(point, decode=decode_and_adjust)


def adjuster(
    given: PointSettings, units: tuple[str, str] | None, decimals: int | None, digits: int
) -> Adjust:
    change = temperature_change(*units, decimals, digits) if units else None
    low, high = given.valid.bounds if given.valid else (-math.inf, math.inf)
    if change:
        # Rounded as the readings are, so that one which is just at a bound stays within it.
        low, high = min(low, change(change.undo(low))), max(high, change(change.undo(high)))
        decimals = change.decimals
    correct = Correction(given.correction_rows, decimals, digits) if given.correction else None

    def adjust(value: float, quality: Quality) -> Sample:
        if change:
            value = change(value)
        if value < low:
            return None, Quality.UNDER_RANGE
        if value > high:
            return None, Quality.OVER_RANGE
        return correct(value) if correct else value, quality

    return adjust
