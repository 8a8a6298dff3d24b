"""How a part of the history that cannot be read is described."""

from __future__ import annotations

from typing import NamedTuple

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
        return f"a stored block{period(self.min_time, self.max_time)} is damaged ({self.reason})"


def period(first: object, last: object) -> str:
    """` from ... to ...`, or nothing if these are no times."""
    if isinstance(first, int) and isinstance(last, int) and 0 <= first <= last <= _LAST_TIME:
        return f" from {iso_time(first)} to {iso_time(last)}"
    return ""
