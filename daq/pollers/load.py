"""How busy a link is, and whether it keeps up. No I/O; the time is an argument."""

from __future__ import annotations

from collections.abc import Collection
from statistics import fmean

import structlog

from daq.config_types import PRIORITIES
from daq.pollers.station import Station

log = structlog.get_logger()

WINDOW = 3.0  # at least
RECOVERY = 60.0  # without misses, so that a link on the edge does not fill the log


class LoadMeter:
    def __init__(self, link: str, stations: Collection[Station], now: float) -> None:
        self.load = 0.0  # the share of the last window for which the link was taken
        self.overloaded = False
        self.answered_time = self.wasted_time = 0.0
        self.due = now + WINDOW
        self._link, self._stations = link, stations
        self._since = self._last_miss = now
        self._scans = self._missed = 0

    def update(self, now: float) -> None:
        elapsed = now - self._since
        grids = [grid for station in self._stations for grid in station.grids.values()]
        scans, missed = sum(grid.scans for grid in grids), sum(grid.missed for grid in grids)
        self.load = min(1.0, (self.answered_time + self.wasted_time) / elapsed)
        # Ticks lost to timeouts are a device's fault, and are reported as that.
        full = self.answered_time > max(0.4 * elapsed, 2 * self.wasted_time)
        if full and missed - self._missed > 0.05 * (scans - self._scans) >= 0:
            self._last_miss = now
            if not self.overloaded and (achieved := self._achieved()):
                self.overloaded = True
                log.warning("the link is overloaded", link=self._link, achieved_intervals=achieved)
        elif self.overloaded and now - self._last_miss > RECOVERY:
            self.overloaded = False
            log.info("the link keeps up again", link=self._link)
        self._since, self._scans, self._missed, self.due = now, scans, missed, now + WINDOW
        self.answered_time = self.wasted_time = 0.0

    def _achieved(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for priority in PRIORITIES:
            if means := [m for s in self._stations if (m := s.grids[priority].achieved)]:
                found[priority] = round(fmean(means), 3)
        return found
