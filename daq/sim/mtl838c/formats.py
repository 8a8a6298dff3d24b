"""The MTL838C's sixteen data formats (manual §8.3 and Appendix B), and its input types."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from daq.sim import words


@dataclass(frozen=True, slots=True)
class FloatFormat:
    low_word_first: bool
    unsigned = False
    usual_gain = 1

    def value(self, number: float) -> list[int]:
        pair = words.from_float(number)
        return pair[::-1] if self.low_word_first else pair

    def parameter(self, number: float, numerand_first: bool) -> list[int]:
        return self.value(number)

    def read_parameter(self, pair: Sequence[int], numerand_first: bool) -> float:
        return words.to_float(pair[::-1] if self.low_word_first else pair)


@dataclass(frozen=True, slots=True)
class CountFormat:
    states: int
    coding: Literal["unsigned", "offset", "complement", "signed"]

    @property
    def unsigned(self) -> bool:
        return self.coding == "unsigned"

    @property
    def usual_gain(self) -> int:
        """Counts a degree that leave room for an oven's temperatures."""
        return {65536: 10, 1000: 1}.get(self.states, 2)

    def value(self, number: float) -> list[int]:
        """What does not fit is clipped."""
        half = self.states // 2
        lowest = {"unsigned": 0, "signed": 1 - half}.get(self.coding, -half)
        count = words.clamp(number, lowest, (self.states if self.unsigned else half) - 1)
        if self.coding == "offset":
            count += half
        elif self.coding == "signed":
            count = -count if count < 0 else count + half
        count %= self.states
        return [int(str(count), 16) if self._is_bcd else count]

    def parameter(self, number: float, numerand_first: bool) -> list[int]:
        exponent = math.floor(math.log10(abs(number))) + 1 if number else 0
        exponent = min(5, max(0 if self.unsigned else -5, exponent))
        pair = self.value(number / 10**exponent * self._full_scale) + self.value(exponent)
        return pair if numerand_first else pair[::-1]

    def read_parameter(self, pair: Sequence[int], numerand_first: bool) -> float:
        numerand, exponent = map(self._read, pair if numerand_first else pair[::-1])
        return numerand / self._full_scale * 10.0 ** words.clamp(exponent, -30, 30)

    @property
    def _is_bcd(self) -> bool:
        return self.states in (1000, 10000)

    @property
    def _full_scale(self) -> int:
        return self.states - 1 if self.unsigned else self.states // 2

    def _read(self, word: int) -> int:
        if self._is_bcd:
            word = sum((word >> 4 * place & 15) * 10**place for place in range(4))
        word %= self.states
        half = self.states // 2
        if self.coding == "offset":
            return word - half
        if self.coding == "signed":
            return -word if word < half else word - half
        return word if self.unsigned or word < half else word - self.states


FORMATS: dict[int, FloatFormat | CountFormat] = {
    0: FloatFormat(low_word_first=False),
    1: FloatFormat(low_word_first=True),
    4: CountFormat(65536, "unsigned"),
    5: CountFormat(65536, "offset"),
    6: CountFormat(65536, "complement"),
    7: CountFormat(65536, "signed"),
    8: CountFormat(4096, "unsigned"),
    9: CountFormat(4096, "offset"),
    10: CountFormat(4096, "complement"),
    11: CountFormat(4096, "signed"),
    12: CountFormat(10000, "unsigned"),
    13: CountFormat(10000, "offset"),
    14: CountFormat(10000, "complement"),
    16: CountFormat(1000, "unsigned"),
    17: CountFormat(1000, "offset"),
    18: CountFormat(1000, "complement"),
}


@dataclass(frozen=True, slots=True)
class Sensor:
    """`downscale` and `upscale` are where the safety drive puts an open input."""

    quantity: Literal["temperature", "mV", "ohm"]
    downscale: float
    upscale: float

    @property
    def unsigned_offset(self) -> int:
        return {"temperature": 500, "mV": 100, "ohm": 0}[self.quantity]


MILLIVOLTS = Sensor("mV", -120, 120)
_TYPES = {
    (0, 18, 19, 20, 21, 22, 23, 24, 25, 32, 35): MILLIVOLTS,
    (13, 28, 29): Sensor("ohm", 0, 1200),
    (1, 7): Sensor("temperature", -300, 1200),  # E
    (2, 8): Sensor("temperature", -250, 1300),  # J
    (3, 9, 4, 10): Sensor("temperature", -300, 1400),  # K, N
    (5, 11, 16, 17): Sensor("temperature", -100, 1800),  # R, S
    (6, 12): Sensor("temperature", -300, 500),  # T
    (26, 27): Sensor("temperature", -50, 1900),  # B
    (33, 34): Sensor("temperature", -50, 2400),  # C
    (36, 37, 14, 30, 31): Sensor("temperature", -250, 900),  # XK, Pt100
    (38, 39, 40): Sensor("temperature", -250, 250),  # Cu50
    (41, 42, 43): Sensor("temperature", -100, 250),  # Cu53
    (44, 45, 46): Sensor("temperature", -100, 300),  # Ni100
}
SENSORS = {code: sensor for codes, sensor in _TYPES.items() for code in codes}
