"""From a setting's registers to words and units, and back. What `show` gives, `parse` takes."""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

from daq.config_types import suggest
from daq.modbus.requests import pack_words
from daq.temperatures import SCALES, with_unit

Words = tuple[int, ...]
Shown = str | int | float

_NUMBER = re.compile(r"([-+]?(?:\d{1,40}(?:\.\d{0,40}|,\d\d?)?|\.\d{1,40})(?:e[-+]?\d\d?)?)\s*(.*)")
_SYNONYMS = {"on": ("true", "yes", "enabled"), "off": ("false", "no", "disabled", "none")}


class Coding(Protocol):
    def show(self, words: Words) -> Shown:
        """Never fails: what has no meaning is shown as `unknown (N)`."""

    def parse(self, text: str, held: Words) -> Words:
        """Raises ValueError, with the reason. `held` is for a setting that shares its register."""


def unknown(words: Words) -> str:
    return f"unknown ({', '.join(map(str, words))})"


def plain(text: str) -> str:
    """Without the differences of case and spacing that mean nothing in a name."""
    return re.sub(r"[\s_]+", " ", text).strip().casefold()


def signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


def number_in(text: str, unit: str | None) -> Fraction:
    """Of text such as `2.5` or `2.5 mV`."""
    match = _NUMBER.fullmatch(text.replace("\N{MINUS SIGN}", "-").strip())
    if not match or plain(match[2]) not in ("", plain(unit or "")):
        raise ValueError(f"should be a number{f' in {unit}' if unit else ''}")
    return Fraction(match[1].replace(",", "."))


def converted(degrees: Fraction, source: str, target: str, is_difference: bool = False) -> Fraction:
    (step, zero), (new_step, new_zero) = SCALES[source], SCALES[target]
    if is_difference:
        return degrees * step / new_step
    return (degrees - zero) * step / new_step + new_zero


def degrees_in(text: str, unit: str, own: str, is_difference: bool = False) -> Fraction:
    """In the instrument's `own` unit. A bare number is refused: a file outlives a config's unit."""
    if (written := with_unit(text)) is None:
        raise ValueError(f"should be a temperature with its unit, such as 100 {unit}")
    return converted(*written, own, is_difference)


def digits(number: Fraction | float, decimals: int) -> str:
    text = f"{round(float(number), decimals) + 0.0:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


@dataclass(frozen=True)
class Choice:
    """A register whose numbers have names."""

    names: Mapping[int, str]

    def show(self, words: Words) -> Shown:
        return self.names.get(words[0]) or self.names.get(signed(words[0])) or unknown(words)

    def parse(self, text: str, held: Words) -> Words:
        for number, name in self.names.items():
            if plain(text) in (plain(name), *_SYNONYMS.get(name, ())):
                return (number & 0xFFFF,)
        names = list(self.names.values())
        if len(names) > 12:
            raise ValueError(f"is not one of its choices; {suggest(text[:60], names)}")
        raise ValueError(f"should be one of: {', '.join(names)}")


SWITCH = Choice({0: "off", 1: "on"})


@dataclass(frozen=True)
class Number:
    """One register of `low` to `high` counts, each worth `step`. It is signed if `low` is."""

    low: int
    high: int
    unit: str | None = None
    step: Fraction = Fraction(1)
    decimals: int = 0
    off: int | None = None  # the count that turns it off

    def show(self, words: Words) -> Shown:
        count = signed(words[0]) if self.low < 0 else words[0]
        return "off" if count == self.off else self._shown(count)

    def parse(self, text: str, held: Words) -> Words:
        if self.off is not None and plain(text) in ("off", *_SYNONYMS["off"]):
            return (self.off & 0xFFFF,)
        count = self._count(text)
        if not self.low <= count <= self.high:
            off = "" if self.off is None else ", or off"
            raise ValueError(f"should be {self._shown(self.low)} to {self._shown(self.high)}{off}")
        return (count & 0xFFFF,)

    def _shown(self, count: int) -> Shown:
        if self.unit:
            return f"{digits(count * self.step, self.decimals)} {self.unit}"
        return round(float(count * self.step), self.decimals) if self.decimals else count

    def _count(self, text: str) -> int:
        count = number_in(text, self.unit) / self.step
        if count.denominator != 1 and not self.decimals:
            raise ValueError("should be a whole number")
        return round(count)


@dataclass(frozen=True, kw_only=True)
class Degrees(Number):
    """Counts of `step` degrees of the `own` unit, shown in `unit`, and rounded to a count."""

    unit: str
    own: str
    is_difference: bool = False

    def _shown(self, count: int) -> Shown:
        degrees = converted(count * self.step, self.own, self.unit, self.is_difference)
        # One more digit brings a converted value back to the same count.
        return f"{digits(degrees, self.decimals + (self.own != self.unit))} {self.unit}"

    def _count(self, text: str) -> int:
        return round(degrees_in(text, self.unit, self.own, self.is_difference) / self.step)


@dataclass(frozen=True)
class Flags:
    """Bits that have names, shown as `1, 3` or `none`. The register's other bits are kept."""

    names: Mapping[int, str]  # by bit number

    def show(self, words: Words) -> Shown:
        return ", ".join(name for bit, name in self.names.items() if words[0] >> bit & 1) or "none"

    def parse(self, text: str, held: Words) -> Words:
        bits = {plain(name): 1 << bit for bit, name in self.names.items()}
        given = {plain(part) for part in re.split("[,;]", text)} - {"", "none", "off"}
        if not given <= bits.keys():
            raise ValueError(f"should be none, or any of: {', '.join(self.names.values())}")
        return (held[0] & ~sum(bits.values()) | sum(bits[name] for name in given),)


@dataclass(frozen=True)
class Bits:
    """A part of a register, with a coding of its own."""

    lowest: int
    width: int
    coding: Coding

    def show(self, words: Words) -> Shown:
        return self.coding.show((words[0] >> self.lowest & (1 << self.width) - 1,))

    def parse(self, text: str, held: Words) -> Words:
        mask = (1 << self.width) - 1 << self.lowest
        (part,) = self.coding.parse(text, ((held[0] & mask) >> self.lowest,))
        return (held[0] & ~mask | part << self.lowest & mask,)


@dataclass(frozen=True)
class Text:
    """Up to `length` characters of Latin-1, two to a register, filled up with `padding`."""

    length: int
    padding: bytes = b"\0"

    def show(self, words: Words) -> Shown:
        return pack_words(words).partition(b"\0")[0].decode("latin-1").rstrip()

    def parse(self, text: str, held: Words) -> Words:
        if len(text) > self.length:
            raise ValueError(f"is longer than {self.length} characters")
        if odd := [c for c in text if ord(c) > 255 or not c.isprintable()]:
            raise ValueError(f"has the character {odd[0]!r}, which the instrument cannot hold")
        data = text.encode("latin-1").ljust(2 * len(held), self.padding)
        return struct.unpack(f">{len(held)}H", data)
