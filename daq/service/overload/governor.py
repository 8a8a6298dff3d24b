"""How far polls slow down, so that the sinks keep up. No I/O; the time is an argument."""

from __future__ import annotations

import math
from collections.abc import Mapping

from daq.config_types import PRIORITIES, Priority

# For high, medium and low priority: a scan is made at every so many ticks.
STEPS = ((1, 1, 1), (1, 1, 4), (1, 2, 4), (1, 4, 8), (1, 8, 8), (2, 8, 8), (4, 8, 8), (8, 8, 8))
FULL, AMPLE = 0.8, 0.35  # of the event loop's time; the store's thread needs some of the rest
STARVED_LOOKS = 2  # in a row, before the first step: a reload or a packing is over sooner
RETRY_AFTER = 30.0  # the next quicker step is tried after this long without trouble
RECOVERY = 60.0  # at full rate, so that a plant on the edge has one alarm and not many


class Governor:
    """A slow server, a backlog that shrinks, or a busy loop alone is no reason to miss a scan."""

    def __init__(self, now: float, was_overloaded: bool = False) -> None:
        self.is_overloaded = was_overloaded
        self._step = self._starved_looks = 0
        self._changed_at = now
        self._backlogs: Mapping[str, float] = {}

    @property
    def strides(self) -> dict[Priority, int]:
        return dict(zip(PRIORITIES, STEPS[self._step], strict=True))

    def look(self, now: float, busy: float, backlogs: Mapping[str, float]) -> None:
        """`backlogs` has the records that wait for each sink that is reachable, but behind."""
        before, self._backlogs = self._backlogs, backlogs
        falls_behind = any(size > before.get(sink, math.inf) for sink, size in backlogs.items())
        self._starved_looks = self._starved_looks + 1 if busy >= FULL and falls_behind else 0
        calm_for = now - self._changed_at
        if self._starved_looks >= (1 if self._step else STARVED_LOOKS):
            self._step, self._changed_at = min(self._step + 1, len(STEPS) - 1), now
            self.is_overloaded = True
        elif self._step and (busy < AMPLE or calm_for >= RETRY_AFTER):
            self._step, self._changed_at = self._step - 1, now
        elif not self._step and calm_for >= RECOVERY:
            self.is_overloaded = False
