"""A value to write, as a person or a program gives it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

from daq.config_types import suggest
from daq.model import Value

MAX_LENGTH = 500
_SWITCH_WORDS = {"true": True, "on": True, "false": False, "off": False}
_WHOLE = re.compile(r"[-+]?(\d+|0x[0-9a-f]+)", re.ASCII)
_DECIMAL = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.ASCII)


class Unreadable(ValueError):
    """The request itself is at fault, whatever the config allows and the device holds."""


def as_text(given: Any) -> str:
    if not isinstance(given, str):
        raise Unreadable("this point takes text")
    if len(given) > MAX_LENGTH or not given.isprintable():
        raise ValueError(f"a text is at most {MAX_LENGTH} printable characters")
    return given


def as_number(given: Any, *, is_switch: bool, states: Mapping[int, str] | None = None) -> float:
    """Whole numbers stay exact. Only a switch takes true and false."""
    number = _parsed(given, states or {}) if isinstance(given, str) else given
    if isinstance(number, bool):
        if not is_switch:
            raise Unreadable("this point takes a number, not true, false, on or off")
        return int(number)
    if not isinstance(number, int | float):
        raise Unreadable("this point takes a number")
    if abs(number) >= 2**64:
        number = float(number) if abs(number) < 1e308 else math.inf
    if not math.isfinite(number):
        raise ValueError("only a finite number can be written")
    return number


def _parsed(text: str, states: Mapping[int, str]) -> float:
    word = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    if len(word) <= MAX_LENGTH and _WHOLE.fullmatch(word):
        return int(word, 16 if "x" in word else 10)
    if len(word) <= MAX_LENGTH and _DECIMAL.fullmatch(word):
        return float(word)
    named = [number for number, name in states.items() if name.lower() == text.strip().lower()]
    if len(named) > 1:
        raise Unreadable(f"the states {named[0]} and {named[1]} have that name; give the number")
    if named:  # ahead of on and off, which an inverted coil has the other way round
        return named[0]
    if word in _SWITCH_WORDS:
        return _SWITCH_WORDS[word]
    if states:
        raise Unreadable(f"this point takes a number or a state; {suggest(text, states.values())}")
    if "," in word:
        raise Unreadable("a comma could mark decimals or thousands; write like 1234.5")
    raise Unreadable("this point takes a plain number such as -12.5, with no unit")


def shown(value: Value, unit: str | None = None) -> str:
    if value is None:
        return "no valid value"
    if isinstance(value, str):
        return f"'{value}'"
    return repr(value).removesuffix(".0") + (f" {unit}" if unit else "")
