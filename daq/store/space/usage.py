"""What the history holds, how fast it grows, and how long its room will last."""

from __future__ import annotations

import math
import sqlite3
from typing import NamedTuple

from daq.store import retention
from daq.store.config import DAY
from daq.store.space.room import Space, floor_for
from daq.store.space.shortening import Threat

RATE_WINDOW = 7 * DAY
RATE_SEGMENTS = 700
SETTLED_AFTER = 3600.0  # seconds of packed history, before which a rate is only a guess


class Usage(NamedTuple):
    used: int  # bytes of the file that hold something
    rate: float | None  # bytes for each second of running
    is_settled: bool
    disk: int  # bytes of the whole disk
    size_left: float  # bytes until max_size removes the oldest
    disk_left: float  # bytes until the disk is full
    age_left: float  # bytes by which it will grow, until max_age holds it level

    @property
    def left(self) -> float:
        return min(self.size_left, self.disk_left)

    @property
    def limited_by(self) -> str:
        if self.age_left < self.left:
            return "max_age"
        return "disk" if self.disk_left < self.size_left else "max_size"

    @property
    def seconds_left(self) -> float | None:
        """Until `max_size` or the disk is reached. None if it never is, or nobody can tell yet."""
        return self.left / self.rate if self.rate and self.limited_by != "max_age" else None


class Outlook(NamedTuple):
    """What a running store knows of its room."""

    usage: Usage | None
    max_size: float
    disk_is_full: bool
    held_log: int  # bytes of a log that a reader keeps past its bound
    threat: Threat | None
    seconds_to_threat: float | None


def survey(
    db: sqlite3.Connection, limits: retention.Limits, space: Space | None, running: float
) -> Usage:
    total, free = retention.pages(db)
    journal_bytes, journal_start = db.execute(
        "SELECT total(bytes), min(running + 0.0) FROM journal"
    ).fetchall()[0]
    size, start, end = db.execute(
        "SELECT total(bytes), min(first_running + 0.0), max(running + 0.0) FROM"
        " (SELECT * FROM segments ORDER BY last_seq DESC LIMIT ?) WHERE running > ?",
        (RATE_SEGMENTS, running - RATE_WINDOW),
    ).fetchall()[0]
    is_settled = start is not None and end - start >= SETTLED_AFTER
    if start is None or end <= start:  # packing will make this much smaller
        size, start, end = journal_bytes, journal_start or 0.0, running
    rate = size / (end - start) if size and end > start else None
    age_left = math.inf
    if rate and limits.max_age < math.inf:
        oldest = retention.stored_at(db, 0)
        age_left = rate * max(0.0, limits.max_age - (running - (oldest or 0.0)))
    size_left = limits.max_size * 0.99 - retention.counted_size(db, limits, int(journal_bytes))
    disk_left = space.room + free - floor_for(limits.log_bytes, space) if space else math.inf
    left = max(0, size_left), max(0, disk_left), age_left
    return Usage(total - free, rate, is_settled, space.disk if space else 0, *left)
