"""What a verdict goes by: the good readings of each point, and for how long each stands."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from daq.batches import spans
from daq.batches.spans import Spans

UNKNOWN_LENGTH = 2**40


@dataclass(frozen=True)
class Trace:
    """One point in a period. All time that no reading covers is a gap."""

    name: str
    label: str
    unit: str | None
    start: int
    end: int
    times: NDArray[np.int64]  # the first may be before the start, if it stands into the period
    until: NDArray[np.int64]
    values: NDArray[np.float64]
    lead_in: int = 0  # the instants before the first reading, in which none was missed

    @property
    def covers(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """From when to when each reading stands inside the period."""
        return np.maximum(self.times, self.start), np.minimum(self.until, self.end)

    def where(self, is_chosen: NDArray[np.bool_]) -> Spans:
        since, until = self.covers
        return spans.joined(since[is_chosen], until[is_chosen])

    @cached_property
    def gaps(self) -> Spans:
        return spans.outside(spans.joined(*self.covers), self.start + self.lead_in, self.end)

    def at(self, moments: NDArray[np.int64]) -> NDArray[np.float64]:
        """NaN in a gap."""
        if not len(self.times):
            return np.full(len(moments), np.nan)
        index = np.searchsorted(self.times, moments, "right") - 1
        return np.where((index >= 0) & (moments < self.until[index]), self.values[index], np.nan)

    def before(self, time: int) -> Trace:
        """With a gap in place of the later readings."""
        own = self.times < time
        return replace(self, times=self.times[own], until=self.until[own], values=self.values[own])

    def amount(self, value: float) -> str:
        return f"{value:.7g} {self.unit or ''}".strip()


@dataclass(frozen=True)
class Evidence:
    traces: list[Trace]  # at least one, and all of one period
    unseen: int = 0  # time that passed but is on no timeline, because the clock was set back
    began_earlier: bool = False  # the load may have, by any length of time

    @property
    def unrecorded(self) -> int:
        """The most time that the load may have had beside the period."""
        return self.unseen + UNKNOWN_LENGTH * self.began_earlier

    @property
    def period(self) -> tuple[int, int]:
        return self.traces[0].start, self.traces[0].end

    @cached_property
    def gaps(self) -> Spans:
        """Where any point has one."""
        return spans.shared([trace.gaps for trace in self.traces], by=1)
