"""The 16 data formats of holding register 15."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Final, Literal

from daq.points.codings import decode_bcd
from daq.points.config import Order

Coding = Literal["unsigned", "offset", "complement", "lower_negative", "upper_negative"]

# The manual bounds an exponent only from above. The lower bound is far past any useful scaling.
EXPONENTS: Final = range(-9, 6)


@dataclass(frozen=True)
class WordFormat:
    """A format that keeps a whole number in one register."""

    codes: int  # how many contents a register can have
    coding: Coding
    bcd: bool = False

    @property
    def unsigned(self) -> bool:
        return self.coding == "unsigned"

    @property
    def ends(self) -> tuple[int, int]:
        """The least and greatest number that it can hold."""
        half = self.codes // 2
        if self.unsigned:
            return 0, self.codes - 1
        return (-half if self.coding in ("offset", "complement") else 1 - half), half - 1

    @property
    def full_scale(self) -> int:
        """What a parameter's numerand is divided by."""
        return self.codes - 1 if self.unsigned else self.codes // 2

    def encode(self, number: int) -> int:
        """Of a number within its `ends`."""
        half = self.codes // 2
        match self.coding:
            case "unsigned" | "complement":
                content = number % self.codes
            case "offset":
                content = number + half
            case "lower_negative":
                content = -number if number < 0 else number + half
            case "upper_negative":
                content = half - number if number < 0 else number
        return int(str(content), 16) if self.bcd else content

    def decode(self, word: int) -> int | None:
        """None if the format has no such content."""
        content = decode_bcd(word) if self.bcd else word
        if content is None or content >= self.codes:
            return None
        half = self.codes // 2
        match self.coding:
            case "unsigned":
                return content
            case "offset":
                return content - half
            case "complement":
                return content if content < half else content - self.codes
            case "lower_negative":
                return -content if content < half else content - half
            case "upper_negative":
                return content if content < half else half - content

    def parameter(self, numerand: int, exponent: int, *, rounded: bool = False) -> float | None:
        """The scaling parameter in two registers, or None if they hold none.

        `rounded` gives the shortest decimal that would be stored as the same registers.
        """
        count, power = self.decode(numerand), self.decode(exponent)
        if count is None or power is None or power not in EXPONENTS:
            return None
        step = 10.0**power / self.full_scale
        exact = count * step
        if rounded:
            for digits in range(1, 7):
                if abs((short := float(f"{exact:.{digits}g}")) - exact) <= step / 2:
                    return short
        return exact


FLOAT_ORDERS: Final[dict[int, Order]] = {0: "ABCD", 1: "CDAB"}
WORD_FORMATS: Final = {
    4: WordFormat(65_536, "unsigned"),
    5: WordFormat(65_536, "offset"),
    6: WordFormat(65_536, "complement"),
    7: WordFormat(65_536, "lower_negative"),
    8: WordFormat(4096, "unsigned"),
    9: WordFormat(4096, "offset"),
    10: WordFormat(4096, "complement"),
    11: WordFormat(4096, "lower_negative"),
    12: WordFormat(10_000, "unsigned", bcd=True),
    13: WordFormat(10_000, "offset", bcd=True),
    14: WordFormat(10_000, "complement", bcd=True),
    16: WordFormat(1000, "unsigned", bcd=True),
    17: WordFormat(1000, "offset", bcd=True),
    18: WordFormat(1000, "complement", bcd=True),
}
FORMAT_CODES: Final = frozenset(FLOAT_ORDERS) | frozenset(WORD_FORMATS)


def word_format(code: int, negative_half: Literal["lower", "upper"] = "lower") -> WordFormat | None:
    """None for an IEEE format or an unknown one. `negative_half` applies to formats 7 and 11."""
    found = WORD_FORMATS.get(code)
    if found and found.coding == "lower_negative" and negative_half == "upper":
        return replace(found, coding="upper_negative")
    return found
