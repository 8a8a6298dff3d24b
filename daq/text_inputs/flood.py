"""Keeps noise on a line from flooding the history. No I/O."""

from __future__ import annotations

from daq.text_inputs.framing import Message

BURST = 100  # texts
COST_OF_NOISE = 10  # texts
QUIET = 3.0  # seconds without a byte, which end a flood


class FloodGate:
    """Once shut, it stays shut until the line is quiet: no piece of noise passes for a scan."""

    def __init__(self, per_minute: int, now: float) -> None:
        self.is_shut, self.dropped = False, 0
        self._rate, self._allowance, self._at = per_minute / 60, float(BURST), now

    def admits(self, message: Message, now: float) -> bool:
        self._allowance = min(self._allowance + (now - self._at) * self._rate, BURST)
        self._at, cost = now, COST_OF_NOISE if message.looks_like_noise else 1
        self.is_shut |= self._allowance < cost
        if self.is_shut:
            self.dropped += 1
        else:
            self._allowance -= cost
        return not self.is_shut

    def fell_quiet(self) -> None:
        self.is_shut = False
