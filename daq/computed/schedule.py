"""Resets at set local times. Each happens once, whatever is done to the clock."""

from __future__ import annotations

from datetime import datetime, timedelta, tzinfo
from datetime import time as time_of_day
from typing import Any

from daq.computed.config import WEEKDAYS, ResetSettings

REMEMBERED = 8


class Schedule:
    def __init__(
        self, settings: ResetSettings, zone: tzinfo, saved: dict[str, Any] | None, time: int
    ) -> None:
        self._settings, self._zone = settings, zone
        self._rule = f"{settings.at} {settings.day} {zone}"
        if saved and saved["rule"] == self._rule:
            self._latest: int = saved["latest"]
            self._next, self._done = self._latest, list(saved["done"])
        else:
            self._latest, self._next = self._around(time)
            self._done = [self._latest]

    def saved(self) -> dict[str, Any]:
        return {"rule": self._rule, "latest": self._latest, "done": self._done}

    def has_come(self, time: int) -> datetime | None:
        """The set time that has passed since the last call, if one has."""
        if self._latest <= time < self._next:
            return None
        before = self._latest
        self._latest, self._next = self._around(time)
        if self._latest <= before or self._latest in self._done:
            return None
        self._done = [*self._done, self._latest][-REMEMBERED:]
        return datetime.fromtimestamp(self._latest / 1000, self._zone)

    def _around(self, time: int) -> tuple[int, int]:
        today, wanted = datetime.fromtimestamp(time / 1000, self._zone).date(), self._settings.day
        reach = 32 if wanted else 2
        days = (today + timedelta(days=n) for n in range(-reach, reach + 1))
        moments = [
            int(datetime.combine(day, time_of_day(*at), self._zone).timestamp()) * 1000
            for day in days
            if wanted in (None, day.day, WEEKDAYS[day.weekday()])
            for at in self._settings.at
        ]
        return max(m for m in moments if m <= time), min(m for m in moments if m > time)
