"""When a timed job is due. No set time comes twice, whatever is done to the clock. No I/O."""

from __future__ import annotations

from datetime import tzinfo
from typing import Any, NamedTuple

from daq.clock import StepDetector
from daq.computed.schedule import Schedule
from daq.history.intervals import edges_of
from daq.jobs.config import Trigger

LATEST = 30_000  # ms after its time, for a machine that is busy
LATEST_AFTER_A_STEP = 2000


class Due(NamedTuple):
    time: int
    why_missed: str | None


class Timetable:
    """`time` is in milliseconds since 1970, and `now` on the monotonic clock."""

    def __init__(self, trigger: Trigger, zone: tzinfo, saved: Any, time: int, now: float) -> None:
        self._times: _SetTimes | _Intervals = (
            _Intervals(round(trigger.every * 1000), zone, saved, time, now)
            if trigger.every
            else _SetTimes(Schedule(trigger.times, zone, saved, time))
        )
        self._begun, self._steps = True, StepDetector()
        self._steps.step(time, now)

    def saved(self) -> Any:
        return self._times.saved()

    def due(self, time: int, now: float) -> Due | None:
        """Ask at once, and then often. Of several times that have passed, it gives the last."""
        is_first, self._begun = self._begun, False
        step = self._steps.step(time, now)
        if (moment := self._times.has_come(time, now)) is None:
            return None
        if is_first:
            return Due(moment, "daq was not running")
        if step and time - moment > LATEST_AFTER_A_STEP:
            return Due(moment, "the clock was set past it")
        return Due(moment, "daq was held up" if time - moment > LATEST else None)


class _SetTimes(NamedTuple):
    schedule: Schedule

    def saved(self) -> Any:
        return self.schedule.saved()

    def has_come(self, time: int, now: float) -> int | None:
        moment = self.schedule.has_come(time)
        return None if moment is None else round(moment.timestamp() * 1000)


class _Intervals:
    """Aligned to the clock, so that a restart does not move them."""

    def __init__(self, every: int, zone: tzinfo, saved: Any, time: int, now: float) -> None:
        self._every, self._zone, self._ran = every, zone, now
        self._rule = f"{every} {zone}"
        self._latest, self._next = self._around(time)
        self._highest = self._latest
        if saved and saved["rule"] == self._rule:
            self._highest = saved["highest"]
            self._latest = self._next = min(self._highest, self._latest)

    def saved(self) -> Any:
        return {"rule": self._rule, "highest": self._highest}

    def has_come(self, time: int, now: float) -> int | None:
        if self._latest <= time < self._next:
            return None
        before = self._latest
        self._latest, self._next = self._around(time)
        # After the clock was set back it goes on, but no sooner than a whole interval later.
        is_rested = now - self._ran >= self._every / 1000
        if self._latest <= before or not (self._latest > self._highest or is_rested):
            return None
        self._highest, self._ran = self._latest, now
        return self._latest

    def _around(self, time: int) -> tuple[int, int]:
        edges = edges_of(time, time + 1, self._every, self._zone)
        return next(edges), next(edges)
