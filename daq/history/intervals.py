"""Intervals that are aligned to the clock: below an hour to 1970, from an hour up to local time."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from itertools import count

from daq.errors import UsageError
from daq.history.readings import HOUR
from daq.timespec import parse_duration
from daq.timezones import local_time

DAY = 24 * HOUR
WEEK = 7 * DAY
MONTH = 2_629_800_000  # as a duration has it. So many of them are months of the calendar
SHORTEST, LONGEST = 10, 120 * MONTH
_MONDAY = datetime(1970, 1, 5)


def parse_every(text: str) -> int:
    """Milliseconds. Raises UsageError."""
    try:
        every = parse_duration(text) * 1000
    except ValueError as error:
        raise UsageError(f"'{text}' {error}") from None
    if not SHORTEST <= every <= LONGEST:
        raise UsageError(f"'{text}' should be from 10ms to 10 years")
    return round(every)


def edges_of(start: int, end: int, every: int, zone: tzinfo) -> Iterator[int]:
    """From the beginning of the interval that holds `start`, to the first edge from `end` on."""
    if every < HOUR:
        yield from range(start - start % every, end + every, every)
        return
    previous = None
    for edge in _local_edges(start, every, zone):
        if previous is not None and edge <= previous:
            continue  # a time that the change to summer time skips
        if previous is not None and edge > start:
            yield previous
            if edge >= end:
                yield edge
                return
        previous = edge


def _local_edges(start: int, every: int, zone: tzinfo) -> Iterator[int]:
    before = local_time(start, zone).replace(tzinfo=None) - timedelta(hours=3)
    if every % MONTH == 0:
        step = every // MONTH
        months = count((before.year * 12 + before.month - 1) // step * step, step)
        clocks = (datetime(month // 12, month % 12 + 1, 1) for month in months)
    else:
        length, origin = timedelta(milliseconds=every), _MONDAY
        clocks = (origin + n * length for n in count((before - origin) // length))
    for clock in clocks:
        yield round(clock.replace(tzinfo=zone).timestamp() * 1000)
        if every == HOUR:  # the hour that comes twice is two intervals
            yield round(clock.replace(tzinfo=zone, fold=1).timestamp() * 1000)
