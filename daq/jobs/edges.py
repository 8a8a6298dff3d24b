"""Tells an edge that daq saw happen from one that it only found. No I/O.

The first readings after a start, or after a reload that changed an alarm, show how things stand,
and not when they came to be so. A job that writes is not run for a clearing that was only found,
nor for a raising whose excursion it has met before.
"""

from __future__ import annotations

from dataclasses import dataclass

from daq.model import Latest, Quality


@dataclass
class WatchedAlarm:
    device: str | None
    point: str | None
    code: str
    rules: object  # whatever in the config decides on it
    delay: float | None  # the longer of a limit's two; None if it is no limit
    is_raised: bool  # stored; a clearing that only the config made does not change it
    is_settled: bool = False
    _since: float | None = None  # on the monotonic clock, as are the other times
    _first_read: float | None = None

    def come_into_force(self, now: float) -> None:
        """Until then, a reload is under way, and scans are still judged by the old rules."""
        if self._since is None:
            self._since = now

    def edge(self, state: str) -> str | None:
        """Why no write may follow it, if none may."""
        was_raised, was_settled = self.is_raised, self.is_settled
        self.is_raised, self.is_settled = state == "raised", self._since is not None
        if was_settled or (self.is_raised and not was_raised):
            return None
        if self.is_raised:
            return "the alarm was already raised before the start or the reload"
        return "the alarm was found cleared after a start or a reload, so it is not known when"

    def follow(self, latest: Latest | None, is_active: bool) -> None:
        """With the last reading of its point, or any of its device, after the alarms saw it."""
        if self._since is None:
            return
        if self.device is None:
            self.is_raised, self.is_settled = is_active, True
        elif latest and latest.arrived >= self._since and self._is_shown_by(latest):
            if self._first_read is None:
                self._first_read = latest.arrived
            margin = self.delay + latest.point.interval / 1000 if self.delay else 0
            if latest.arrived >= self._first_read + margin:
                self.is_raised, self.is_settled = is_active, True

    def _is_shown_by(self, latest: Latest) -> bool:
        if self.delay is not None:
            return latest.quality.has_value
        return self.point is None or latest.quality is not Quality.COMM_ERROR
