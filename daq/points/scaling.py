"""Linear scaling and temperature units, without adding digits that the source never had."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from daq.temperatures import SCALES
from daq.temperatures import temperature_symbol as temperature_symbol

TemperatureUnit = Literal["C", "F", "K"]
UNIT_SYMBOLS: dict[TemperatureUnit, str] = {"C": "°C", "F": "°F", "K": "K"}
FLOAT32_DIGITS, FLOAT64_DIGITS = 7, 15


@dataclass(frozen=True)
class Linear:
    """`raw * scale + offset`, rounded to `decimals` places or, without, to `digits` digits."""

    scale: float
    offset: float
    decimals: int | None
    digits: int = FLOAT32_DIGITS

    def __call__(self, raw: float) -> float:
        if self.decimals == 0 and isinstance(raw, int):
            exact = raw * int(self.scale) + int(self.offset)
            if self.scale == int(self.scale) and -(2**63) <= exact < 2**64:
                return exact
        scaled = raw * self.scale
        value = scaled + self.offset
        places = self.decimals
        if places is None:
            size = max(abs(scaled), abs(value))
            if not 0 < size < math.inf:
                return value + 0.0
            places = self.digits - 1 - math.floor(math.log10(size))
        return round(value, places) + 0.0  # the sum turns -0.0 into 0.0

    def undo(self, value: float) -> float:
        return (value - self.offset) / self.scale


def counts(scale: float, offset: float) -> Linear:
    """Scaling for an integer: exact for a step such as 0.1, and else to the step's own size."""
    step = Decimal(repr(scale)).normalize()
    places = places_of(scale) if len(step.as_tuple().digits) <= 6 else max(1, -step.adjusted())
    return Linear(scale, offset, max(places, places_of(offset)))


def places_of(number: float) -> int:
    return max(0, -int(Decimal(f"{number:.12g}").normalize().as_tuple().exponent))


def temperature_change(
    source: str, target: str, decimals: int | None, digits: int = FLOAT32_DIGITS
) -> Linear:
    (source_step, source_zero), (target_step, target_zero) = SCALES[source], SCALES[target]
    scale = source_step / target_step
    if decimals is not None:
        # One more place keeps steps of another size apart; 273.15 brings two of its own.
        decimals = max(decimals + (scale != 1), 2 if "K" in (source, target) else 0)
    return Linear(float(scale), float(target_zero - source_zero * scale), decimals, digits)
