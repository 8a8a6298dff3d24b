"""A point's `valid`, `correction` and `states`."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from daq.config_types import Integer, KeyProblem, Section, is_short_text
from daq.temperatures import Temperature, TemperatureDifference

MAX_CORRECTION_ROWS = 100
MAX_STATES = 256


class ValidSettings(Section):
    """The readings that can be true."""

    min: Temperature | None = None
    max: Temperature | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("needs 'min' or 'max', as in {min: 0, max: 1400}")
        if self.bounds[0] > self.bounds[1]:
            raise KeyProblem("min", "is above 'max'")
        return self


def _rows_of_two(given: Any) -> Any:
    is_list = isinstance(given, list | tuple)
    if not (is_list and all(isinstance(row, list | tuple) and len(row) == 2 for row in given)):
        raise ValueError("should be rows of a reading and what to add: [[100, 0.5], [300, -1.5]]")
    if len(given) > MAX_CORRECTION_ROWS:
        raise ValueError(f"has more than the limit of {MAX_CORRECTION_ROWS} rows")
    return given


def _rising(rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for (low, at_low), (high, at_high) in pairwise(sorted(rows)):
        if low == high:
            raise ValueError(f"has two rows for the reading {low:g}")
        if high + at_high <= low + at_low:
            raise ValueError(f"would make a reading of {high:g} no higher than one of {low:g}")
    return rows


def _state_name(name: str) -> str:
    if not is_short_text(name.strip()):
        raise ValueError("a state's name is 1 to 100 characters on one line")
    return name.strip()


CorrectionRows = Annotated[
    list[tuple[Temperature, TemperatureDifference]],
    BeforeValidator(_rows_of_two),
    AfterValidator(_rising),
]
States = Annotated[
    dict[Integer, Annotated[str, AfterValidator(_state_name)]], Field(max_length=MAX_STATES)
]
