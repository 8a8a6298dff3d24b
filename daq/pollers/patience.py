"""How long a shared link stands still for a unit that may be dead. No I/O.

The unit still gets its whole timeout to answer, but the others use the link for most of it. If it
answers in that time, it is asked again, and then the link waits in full.
"""

from __future__ import annotations

import math

SHORTEST = 0.05
FIRST_CONTACT = 0.6  # at most, for a unit that has never answered
ROLL_CALL = 0.5  # for all units together, while none has answered
WARY_TIME = 5.0  # units often die together, so after one the others are not waited for either
LONG_PROBE, LONG_PROBE_SHARE = 1.5, 0.005  # for a slow reply that the others' traffic drowns


class Patience:
    def __init__(self, units: int, now: float) -> None:
        self._units = units
        self._slowest: dict[str, float] = {}  # of each unit's recent answers
        self._quickest = math.inf
        self._silent: dict[str, None] = {}  # the one that is next for a long probe is first
        self._slow: set[str] = set()
        self._in_a_row: dict[str, None] = {}  # silent since the last answer; the latest is last
        self._last_to_answer = ""
        self._survivors: set[str] = set()  # have answered since the latest unit fell silent
        self._wary_until = 0.0
        self._waited_at = now

    def of(self, unit: str, timeout: float, now: float) -> float:
        if unit in self._slow or self._may_be_the_gateway(unit):
            return math.inf
        if unit in self._silent:
            rested = now - self._waited_at > min(timeout, LONG_PROBE) / LONG_PROBE_SHARE
            if rested and unit == next(iter(self._silent)):
                self._waited_at, self._silent[unit] = now, self._silent.pop(unit)
                return LONG_PROBE
        elif now >= self._wary_until or unit in self._survivors:
            return math.inf if unit in self._slowest else FIRST_CONTACT
        return self.usual(unit)

    def _may_be_the_gateway(self, unit: str) -> bool:
        """It was silent, and so was a sound unit after it: their requests may be in a queue."""
        if unit not in self._in_a_row:
            return False
        latest = next(reversed(self._in_a_row))
        return unit == next(iter(self._in_a_row)) != latest and latest == self._last_to_answer

    def usual(self, unit: str) -> float:
        """Ample for an answer like its earlier ones, or else like its quickest neighbour's."""
        if not self._slowest:
            return max(ROLL_CALL / self._units, SHORTEST / 2)
        took = self._slowest.get(unit, self._quickest)
        return max(2 * took, SHORTEST)

    def answered(self, unit: str, took: float) -> None:
        self._slowest[unit] = max(took, 0.9 * self._slowest.get(unit, 0.0))
        self._quickest, self._last_to_answer = min(self._quickest, took), unit
        self._survivors.add(unit)
        if self._silent or self._slow:
            self._in_a_row.clear()
            self._silent.pop(unit, None)
            self._slow.discard(unit)

    def answered_late(self, unit: str) -> None:
        self._slow.add(unit)
        self._in_a_row.clear()

    def unanswered(self, unit: str, now: float) -> None:
        self._slow.discard(unit)
        self._in_a_row[unit] = self._in_a_row.pop(unit, None)
        if unit not in self._silent:
            self._silent[unit] = None
            # Only a unit that had been answering says anything about the others that do.
            if unit in self._slowest:
                self._survivors.clear()
            self._wary_until, self._waited_at = now + WARY_TIME, now
