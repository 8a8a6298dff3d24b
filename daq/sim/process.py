"""Believable process values. Each is a pure function of a seed and the time."""

import math
from dataclasses import dataclass
from itertools import pairwise

_MASK = 0xFFFFFFFF
# (seconds, °C): warm up, soak, ramp, soak, cool down.
_OVEN_CYCLE = ((0, 60.0), (90, 150.0), (180, 150.0), (280, 240.0), (440, 240.0), (600, 60.0))


@dataclass(frozen=True, slots=True)
class Process:
    seed: int

    def noise(self, channel: int, seconds: float) -> float:
        """Between -1 and 1, and new ten times a second."""
        mixed = (self.seed * 7919 + channel * 104729 + int(seconds * 10) * 2654435761) & _MASK
        for _ in range(2):
            mixed = ((mixed ^ mixed >> 16) * 0x45D9F3B) & _MASK
        return ((mixed & 0xFFFF) + (mixed >> 16)) / 0xFFFF - 1

    def wave(self, channel: int, seconds: float, period: float) -> float:
        """A slow swing between -1 and 1, with its own phase for each channel."""
        return math.sin(math.tau * seconds / period + math.pi * self.noise(channel + 1000, 0) * 2)

    def oven(self, channel: int, seconds: float) -> float:
        """A thermocouple in an oven, in °C. Each has its own lag and offset."""
        place = self.noise(channel + 2000, 0)
        moment = (seconds + 20 + 8 * place) % _OVEN_CYCLE[-1][0]
        (start, low), (end, high) = next(p for p in pairwise(_OVEN_CYCLE) if moment <= p[1][0])
        ideal = low + (high - low) * (moment - start) / (end - start)
        ripple = 0.4 * self.wave(channel, seconds, 23) + 0.15 * self.noise(channel, seconds)
        return ideal * (1 + 0.015 * place) + ripple

    def cold_junction(self, channel: int, seconds: float) -> float:
        """Terminals in a cabinet, in °C."""
        channel += 3000
        return 24 + 1.5 * self.wave(channel, seconds, 900) + 0.04 * self.noise(channel, seconds)

    def millivolts(self, channel: int, seconds: float) -> float:
        """About what a type K thermocouple in the oven would give."""
        return 0.041 * self.oven(channel, seconds)


def fahrenheit(celsius: float) -> float:
    return celsius * 1.8 + 32
