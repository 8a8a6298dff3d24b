"""Settings that hold a real number, such as a float, with no more digits than they need."""

from __future__ import annotations

import math
import re
import struct
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Protocol

from daq.modbus.requests import pack_words
from daq.profiles.settings.codings import Shown, Words, converted, number_in, unknown
from daq.temperatures import with_unit

_FLOAT32_MAX = 3.4028235e38


class Storage(Protocol):
    def decode(self, words: Words) -> Fraction | None: ...

    def encode(self, number: Fraction) -> Words:
        """The nearest that it can hold. Raises ValueError, with the reason."""


def exactly(number: float) -> Fraction:
    """As it is printed, so that 0.1 is a tenth."""
    return Fraction(repr(number))


@dataclass(frozen=True)
class Float32:
    low_word_first: bool = False

    def decode(self, words: Words) -> Fraction | None:
        (number,) = struct.unpack(">f", pack_words(words[::-1] if self.low_word_first else words))
        return Fraction(number) if math.isfinite(number) else None

    def encode(self, number: Fraction) -> Words:
        if abs(number) > _FLOAT32_MAX:
            raise ValueError("is too large for the instrument")
        words = struct.unpack(">HH", struct.pack(">f", float(number)))
        return words[::-1] if self.low_word_first else words


@dataclass(frozen=True)
class Real:
    """Shown in `unit`. Only a temperature has an `own` unit, from which it is converted."""

    storage: Storage
    unit: str | None = None
    own: str | None = None
    is_difference: bool = False

    def show(self, words: Words) -> Shown:
        if (number := self.number(words)) is None:
            return unknown(words)
        short = int(number) if number.is_integer() and abs(number) < 1e15 else number
        return f"{short} {self.unit}" if self.unit else short

    def number(self, words: Words) -> float | None:
        """The shortest decimal that would be stored in the same way."""
        return _shortest(self, words)

    def parse(self, text: str, held: Words) -> Words:
        # So that a backup of meaningless registers, as an unused input may have, still restores.
        if match := re.fullmatch(r"unknown \((\d{1,5}), (\d{1,5})\)", text):
            words = int(match[1]), int(match[2])
            if max(words) <= 0xFFFF and self.storage.decode(words) is None:
                return words
        if self.own is None:
            return self.storage.encode(number_in(text, self.unit))
        if written := with_unit(text):
            return self.stored(*written)
        number, _, rest = text.strip().partition(" ")  # one with an exponent
        if (symbol := with_unit(f"0 {rest}")) is None:
            raise ValueError(f"should be a temperature with its unit, such as 100 {self.unit}")
        return self.stored(number_in(number, None), symbol[1])

    def stored(self, number: Fraction, unit: str | None) -> Words:
        if self.own and unit and unit != self.own:
            # Rounded, or no decimal in °C would ever give 0 °F.
            number = round(converted(number, unit, self.own, self.is_difference), 4)
        return self.storage.encode(number)


@lru_cache(maxsize=2048)
def _shortest(coding: Real, words: Words) -> float | None:
    if (exact := coding.storage.decode(words)) is None:
        return None
    with suppress(ValueError):
        words = coding.storage.encode(exact)  # the same number may be stored in several ways
    if coding.own and coding.unit:
        exact = converted(exact, coding.own, coding.unit, coding.is_difference)
    for short in (0.0, *(float(f"{float(exact):.{digits}g}") for digits in range(1, 11))):
        with suppress(ValueError):
            if coding.stored(exactly(short), coding.unit) == words:
                return short + 0.0
    return float(f"{float(exact):.7g}")
