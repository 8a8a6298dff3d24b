"""What a formula may call. Each raises ArithmeticError or ValueError where it has no result."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence


def _median(values: Sequence[float]) -> float:
    ordered, middle = sorted(values), len(values) // 2
    return ordered[middle] / 2 + ordered[~middle] / 2


def _round(value: float, places: float = 0) -> float:
    """Halves go away from zero, as in a spreadsheet."""
    factor = math.pow(10, int(places))
    return math.copysign(math.floor(round(abs(value) * factor, 9) + 0.5), value) / factor


def _bit(value: float, number: float) -> float:
    if not (value.is_integer() and abs(value) < 2**53 and number in range(64)):
        raise ValueError("not a bit of a whole number")
    return int(value) >> int(number) & 1


ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": math.pow,  # of floats, so that it overflows at once
}
COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
# Of any number of arguments. All but `sum` take `at_least`.
SUMMARIES: dict[str, Callable[[Sequence[float]], float]] = {
    "min": min,
    "max": max,
    "mean": lambda values: math.fsum(values) / len(values),
    "median": _median,
    "spread": lambda values: math.fsum((max(values), -min(values))),
    "sum": math.fsum,
}
# With the least and the most arguments.
PLAIN: dict[str, tuple[Callable[..., float], int, int]] = {
    "abs": (abs, 1, 1),
    "sqrt": (math.sqrt, 1, 1),
    "exp": (math.exp, 1, 1),
    "log": (math.log, 1, 2),
    "ln": (math.log, 1, 1),
    "log10": (math.log10, 1, 1),
    "sin": (math.sin, 1, 1),
    "cos": (math.cos, 1, 1),
    "tan": (math.tan, 1, 1),
    "floor": (math.floor, 1, 1),
    "ceil": (math.ceil, 1, 1),
    "round": (_round, 1, 2),
    "bit": (_bit, 2, 2),
}
# With how each is written.
ROLLING = {
    "rolling_mean": "rolling_mean(POINT, 5m)",
    "rolling_min": "rolling_min(POINT, 5m)",
    "rolling_max": "rolling_max(POINT, 5m)",
    "rate": "rate(POINT, 5m, 1h), for the change per hour over five minutes",
    "mkt": "mkt(POINT, 7d), or mkt(POINT, 7d, 10000) with ΔH/R in kelvin",
}
