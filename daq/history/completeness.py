"""Finds what a damaged key or index hides, by counting what was read against what was stored."""

from __future__ import annotations

import sqlite3
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from daq.store.contents import read_progress
from daq.store.format.damage import MISSING, Damage
from daq.store.format.database import DamagedFile, classified_errors
from daq.store.format.salvage import readable_rows


class Tally:
    """The readings of each segment, and of the journal as one more. Make it in a transaction."""

    def __init__(self, db: sqlite3.Connection) -> None:
        segments, journal = (_rows(db, table) for table in ("segments", "journal"))
        rows = [*segments, *journal]
        last_stored = rows[-1][1] if rows else 0
        with suppress(DamagedFile), classified_errors():
            last_stored = read_progress(db)[0]
        self._gaps = list(_gaps(rows, last_stored))
        self._stretches = segments
        if journal:
            firsts, lasts, starts, ends, readings = zip(*journal, strict=True)
            self._stretches.append((firsts[0], lasts[-1], min(starts), max(ends), sum(readings)))
        self._lasts = [stretch[1] for stretch in self._stretches]
        self._read: Counter[int] = Counter()
        self._explained: set[int] = set()

    def read(self, sequence: int, readings: int) -> None:
        self._read[bisect_left(self._lasts, sequence)] += readings

    def skipped(self, sequence: object) -> None:
        """Its stretch has been reported already."""
        if isinstance(sequence, int):
            self._explained.add(bisect_left(self._lasts, sequence))

    def missing(self, start: int | None, end: int | None, oldest: int) -> Iterator[Damage]:
        """Judges the stretches that lie whole in the range. Those before `oldest` were pruned."""
        if start is None and end is None:
            yield from self._gaps
        for index, (first, last, min_time, max_time, readings) in enumerate(self._stretches):
            whole = (start is None or start <= min_time) and (end is None or max_time < end)
            judged = whole and last >= oldest and index not in self._explained
            if judged and self._read[index] != readings:
                yield Damage(first, min_time, max_time, MISSING)


def _rows(db: sqlite3.Connection, table: str) -> list[tuple[int, ...]]:
    rows = readable_rows(db, table, "first_seq, last_seq, min_time, max_time, readings")
    return [tuple(each if isinstance(each, int) else 0 for each in row) for row in rows]


def _gaps(rows: list[tuple[int, ...]], last_stored: int) -> Iterator[Damage]:
    """Each row begins where the one before it ends."""
    for index, (_, last, _, max_time, _) in enumerate(rows, 1):
        following = rows[index] if index < len(rows) else (last_stored + 1, None, None)
        if following[0] != last + 1:
            yield Damage(last + 1, max_time, following[2], MISSING)
