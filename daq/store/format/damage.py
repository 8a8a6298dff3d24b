"""How a part of the history that cannot be read is described."""

from __future__ import annotations

from typing import NamedTuple, TypeGuard

from daq.model import iso_time

MISSING = "a part of it is missing"
_LAST_TIME = 253_402_300_799_999  # the end of the year 9999


class Damage(NamedTuple):
    """A row that was skipped."""

    sequence: int
    min_time: object  # from a damaged row, so possibly anything
    max_time: object
    reason: str

    def __str__(self) -> str:
        when = period(self.min_time, self.max_time)
        if self.max_time is None and is_time(self.min_time):
            when = f" after {iso_time(self.min_time)}"
        elif self.min_time is None and is_time(self.max_time):
            when = f" before {iso_time(self.max_time)}"
        return f"a stored block{when} is damaged ({self.reason})"

    def may_touch(self, start: int, end: int) -> bool:
        first, last = self.min_time, self.max_time
        if is_time(first) and is_time(last) and first <= last:
            return last >= start and first < end
        return True


def is_time(given: object) -> TypeGuard[int]:
    return isinstance(given, int) and 0 <= given <= _LAST_TIME


def period(first: object, last: object) -> str:
    """` from ... to ...`, or nothing if these are no times."""
    if is_time(first) and is_time(last) and first <= last:
        return f" from {iso_time(first)} to {iso_time(last)}"
    return ""
