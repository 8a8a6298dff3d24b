"""Temperature units, and config numbers that may carry one, as in `above: 450 °F`.

A section declares such a number as `Temperature` or `TemperatureDifference`. It arrives as a plain
float in the unit that is reported, so nothing that uses it needs to know how it was written.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

# Kelvin for each degree, and the temperature at absolute zero.
SCALES = {
    "°C": (Fraction(1), Fraction("-273.15")),
    "°F": (Fraction(5, 9), Fraction("-459.67")),
    "K": (Fraction(1), Fraction(0)),
}
_SYMBOLS = {"c": "°C", "f": "°F", "k": "K"}
_WRITTEN = re.compile(
    r"([-+]?(?:\d{1,15}(?:\.\d{0,15}|,\d\d?)?|\.\d{1,15}))\s*((?:[°º˚]|deg(?:rees?|\.)?)\s*)?"
    r"(c|f|k|celsius|fahrenheit|kelvin)",
    re.IGNORECASE,
)


class Scale(NamedTuple):
    """What the temperatures that are being read are converted to."""

    symbol: str | None
    is_difference: bool = False  # even an `above` is one, on a point that is a difference
    why_none: str = ""


_scale: ContextVar[Scale] = ContextVar("scale", default=Scale("°C"))  # noqa: B039


@lru_cache(maxsize=256)
def temperature_symbol(unit: str | None) -> str | None:
    """`°C`, `°F` or `K` for the spellings that can mean nothing else."""
    if unit == "K":
        return unit
    match = re.fullmatch(r"(?:[°º˚]|deg\.?)\s?([CFK])", _spelled(unit or ""), re.IGNORECASE)
    return match and _SYMBOLS[match[1].lower()]


def _spelled(text: str) -> str:
    return text.replace("℃", "°C").replace("℉", "°F").replace("\N{MINUS SIGN}", "-").strip()


def with_unit(given: Any) -> tuple[Fraction, str] | None:
    """The number and the symbol of text such as `450 °F`, and None for anything else."""
    match = _WRITTEN.fullmatch(_spelled(given)) if isinstance(given, str) else None
    if not match or (match[3] == "k" and not match[2]):  # 5k may be five thousand
        return None
    return Fraction(match[1].replace(",", ".")), _SYMBOLS[match[3][0].lower()]


@contextmanager
def converting_to(scale: Scale) -> Iterator[None]:
    token = _scale.set(scale)
    try:
        yield
    finally:
        _scale.reset(token)


def scale_of_point(point: Mapping[str, Any]) -> Scale:
    """The scale of a point's readings, from its keys as they are written."""
    unit = str(point.get("unit") or "")
    symbol, is_difference = temperature_symbol(unit), _is_true(point.get("difference"))
    if unit and not symbol:
        return Scale(None, why_none=f"the point is in {unit}, which is not °C, °F or K")
    if not unit and any(point.get(key) is not None for key in ("register", "ref", "formula")):
        return Scale(None, why_none="the point has no 'unit'")
    if is_difference or not _is_true(point.get("convert", True)):
        return Scale(symbol, is_difference, "the point is not converted, and has no 'unit'")
    return _scale.get()


def _is_true(given: Any) -> bool:
    return str(given).lower() in ("true", "t", "yes", "y", "on", "1")


def _converted(given: Any, is_difference: bool) -> Any:
    if (written := with_unit(given)) is None:
        return given
    (number, source), scale = written, _scale.get()
    if scale.symbol is None:
        raise ValueError(f"is a temperature, but {scale.why_none}; give a bare number")
    (step, zero), (new_step, new_zero) = SCALES[source], SCALES[scale.symbol]
    if is_difference or scale.is_difference:
        return float(number * step / new_step)
    if number < zero:
        raise ValueError("is below absolute zero")
    return float((number - zero) * step / new_step + new_zero)


def temperature(given: Any) -> Any:
    """Text with a unit becomes a number in the reported unit. All else is left as it is."""
    return _converted(given, is_difference=False)


def temperature_difference(given: Any) -> Any:
    return _converted(given, is_difference=True)


def _temperature_or_name(given: Any) -> Any:
    """A point may be named 1F or 2C."""
    return given if isinstance(given, str) and given.isalnum() else temperature(given)


# These also mark the keys that `daq.config.temperatures` lists.
Absolute = BeforeValidator(temperature)
AbsoluteOrName = BeforeValidator(_temperature_or_name)
Difference = BeforeValidator(temperature_difference)
Temperature = Annotated[float, Absolute]
TemperatureDifference = Annotated[float, Difference]
