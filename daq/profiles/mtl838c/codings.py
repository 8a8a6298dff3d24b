"""The MTL838C's scaling parameters and alarm levels, as settings."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction

from daq.profiles.mtl838c.formats import EXPONENTS, WordFormat
from daq.profiles.settings.codings import Choice, Shown, Words, plain
from daq.profiles.settings.reals import Real, Storage

_THERMOCOUPLES = {  # without and with compensation, and as compensated mV
    "E": (1, 7, 18),
    "J": (2, 8, 19),
    "K": (3, 9, 20),
    "N": (4, 10, 21),
    "R": (5, 11, 22),
    "T": (6, 12, 23),
    "S": (16, 17, 24),
    "B": (26, 27, 25),
    "C": (33, 34, 32),
    "XK": (36, 37, 35),
}
_RESISTORS = {  # with 2, 3 and 4 wires
    "resistance": (29, 13, 28),
    "Pt100": (31, 14, 30),
    "Cu50": (38, 39, 40),
    "Cu53": (41, 42, 43),
    "Ni100": (44, 45, 46),
}
INPUT_TYPES = Choice(
    {0: "mV"}
    | {
        code: f"type {letter}{suffix}"
        for letter, codes in _THERMOCOUPLES.items()
        for code, suffix in zip(codes, (" without CJC", "", " in mV"), strict=True)
    }
    | {
        code: f"{name} {wires}-wire"
        for name, codes in _RESISTORS.items()
        for wires, code in enumerate(codes, 2)
    }
)
_BINARY = ("unsigned", "offset", "two's complement", "signed")
_DECIMAL = ("unsigned", "offset", "ten's complement")
_FORMAT_NAMES = {0: "IEEE high word first", 1: "IEEE low word first"} | {
    code: f"{coding} {size}"
    for first, size, codings in (
        (4, "16-bit", _BINARY),
        (8, "12-bit", _BINARY),
        (12, "4-decade BCD", _DECIMAL),
        (16, "3-decade BCD", _DECIMAL),
    )
    for code, coding in enumerate(codings, first)
}


class _Formats(Choice):
    def parse(self, text: str, held: Words) -> Words:
        """The manual's number will do as well."""
        codes = {str(code): code for code in self.names}
        return (codes[plain(text)],) if plain(text) in codes else super().parse(text, held)


DATA_FORMATS = _Formats(_FORMAT_NAMES)


@dataclass(frozen=True)
class NumerandAndExponent:
    """A parameter in a format that is not IEEE, by the manual's Appendix B."""

    format: WordFormat
    numerand_first: bool

    def decode(self, words: Words) -> Fraction | None:
        count, power = map(self.format.decode, words if self.numerand_first else words[::-1])
        if count is None or power is None or power not in EXPONENTS:
            return None
        return Fraction(count, self.format.full_scale) * Fraction(10) ** power

    def encode(self, number: Fraction) -> Words:
        form = self.format
        scaled = float(number) * form.full_scale
        for power in range(0 if form.unsigned else EXPONENTS.start, EXPONENTS.stop):
            count = round(scaled / 10**power)
            if form.unsigned and count < 0:
                raise ValueError("would be stored as a negative number in an unsigned data format")
            if abs(count) < form.full_scale:
                pair = form.encode(count), form.encode(power if count else 0)
                return pair if self.numerand_first else pair[::-1]
        raise ValueError("would be stored as 100,000 or more, which this data format cannot hold")


@dataclass(frozen=True)
class NoFormat:
    def decode(self, words: Words) -> Fraction | None:
        return None

    def encode(self, number: Fraction) -> Words:
        raise ValueError("cannot be stored until the file gives a 'data_format'")


@dataclass(frozen=True)
class Scaled:
    """Stores `gain * (number - input_zero) + output_zero`."""

    storage: Storage
    input_zero: Fraction
    gain: Fraction = Fraction(1)
    output_zero: Fraction = Fraction(0)

    def decode(self, words: Words) -> Fraction | None:
        output = self.storage.decode(words)
        return None if output is None else (output - self.output_zero) / self.gain + self.input_zero

    def encode(self, number: Fraction) -> Words:
        return self.storage.encode(self.gain * (number - self.input_zero) + self.output_zero)


class Gain(Real):
    """Of an input that is fitted. The others may hold zero."""

    def parse(self, text: str, held: Words) -> Words:
        words = super().parse(text, held)
        if self.storage.decode(words) == 0:
            raise ValueError("cannot be zero, nor too small for the data format")
        return words


@dataclass(frozen=True)
class Level:
    """An alarm level is stored as a scaled output, and shown as the input that gives it."""

    output: Real
    input: Real | None  # None if the scaling makes no sense
    shows_output: bool

    def show(self, words: Words) -> Shown:
        coding = self.output if self.shows_output else self.input or self.output
        return coding.show(words)

    def parse(self, text: str, held: Words) -> Words:
        if plain(text).endswith("scaled") or text.startswith("unknown"):
            return self.output.parse(text, held)
        if self.input is None:
            raise ValueError("needs the input's type and scaling, or a value such as '600 scaled'")
        if re.fullmatch(r"[-+\d.,e\s]*", text):
            raise ValueError(f"should have its unit, as in 100 {self.input.unit} or 600 scaled")
        return self.input.parse(text, held)


class Hexadecimal:
    def show(self, words: Words) -> Shown:
        return " ".join(f"{word:04X}" for word in words)

    def parse(self, text: str, held: Words) -> Words:
        parts = text.split()
        if len(parts) != len(held) or not all(re.fullmatch("[0-9a-fA-F]{1,4}", p) for p in parts):
            raise ValueError(f"should be {len(held)} hexadecimal words, such as 0000 00FF")
        return tuple(int(part, 16) for part in parts)
