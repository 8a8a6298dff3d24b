"""Reads records in the order in which they were stored, for a sink that is behind."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from heapq import merge
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from daq.model import Event, Scan
from daq.store.backlog.feed import Batch
from daq.store.contents import oldest_sequence
from daq.store.format import journal
from daq.store.format.blocks import Block, Run, part_count
from daq.store.format.damage import MISSING, Damage
from daq.store.format.database import DamagedFile, DamagedRecord, classified_errors, snapshot
from daq.store.format.layouts import Layouts
from daq.store.format.salvage import readable_rows
from daq.store.pacer import Pacer

MAX_SEGMENT_RECORDS = 5_000_000  # far more than the packer puts in one

Numbered = Iterator[tuple[int, Scan | Event]]


def size_of(record: Scan | Event) -> int:
    return len(record.values) or 1 if isinstance(record, Scan) else 1


class Replayed(NamedTuple):
    batch: Batch
    reached: int  # nothing readable is left up to here
    damage: list[Damage]


class _Segment:
    """One segment, unpacked into arrays: the most that a sink's backlog holds in memory."""

    def __init__(self, first: int, last: int) -> None:
        if not isinstance(first, int) or not 0 <= last - first < MAX_SEGMENT_RECORDS:
            raise DamagedFile("its table of segments is garbled")
        self.first, self.last = first, last
        self.scan_count = 0
        self.is_damaged = False
        self._runs: list[Run] = []
        self._places = np.full((last - first + 1, 2), -1, np.int32)  # run and row, by sequence

    def add(self, layout_run: Run, block: Block) -> None:
        offsets = block.sequences() - self.first
        if offsets[-1] >= len(self._places):
            raise DamagedRecord("it is in the wrong place")
        self.scan_count += len(offsets)
        self._places[offsets, 0] = len(self._runs)
        self._places[offsets, 1] = np.arange(len(offsets))
        self._runs.append(layout_run)

    def scans(self, after: int) -> Numbered:
        for start in range(max(0, after + 1 - self.first), len(self._places), 256):
            places = self._places[start : start + 256].tolist()
            for sequence, (run, row) in enumerate(places, self.first + start):
                if run >= 0:
                    yield sequence, self._runs[run].scan(row)


class Replay:
    def __init__(self, path: Path, layouts: Layouts) -> None:
        self._path = path
        self._layouts = layouts
        self._segment: _Segment | None = None

    def read(self, after: int, up_to: int, max_values: int) -> Replayed:
        """Reads within one segment, or else in the journal."""
        batch, rest, size = Batch([], []), Pacer(), 0
        damage: list[Damage] = []
        with snapshot(self._path) as db:
            if segment := self._segment_after(db, after, damage, rest):
                up_to, scans = min(up_to, segment.last), segment.scans(after)
            else:
                scans = self._journal_scans(db, after, damage)
            for sequence, record in merge(scans, _events(db, after, damage), key=itemgetter(0)):
                if sequence > up_to:
                    break
                batch.records.append(record)
                batch.sequences.append(sequence)
                if (size := size + size_of(record)) >= max_values:
                    up_to = sequence
                    break
                if not sequence % 32:
                    rest()
            # Numbering has no gaps, so one that nothing explains is a record that damage hides.
            expected = range(max(after + 1, oldest_sequence(db) or up_to + 1), up_to + 1)
            if not (damage or (segment and segment.is_damaged)):
                found = set(batch.sequences)
                if lost := next((each for each in expected if each not in found), None):
                    damage.append(Damage(lost, None, None, MISSING))
        if segment and up_to >= segment.last:
            self._segment = None
        return Replayed(batch, up_to, damage)

    def _segment_after(
        self, db: sqlite3.Connection, after: int, damage: list[Damage], rest: Pacer
    ) -> _Segment | None:
        if (segment := self._segment) and segment.first - 1 <= after < segment.last:
            return segment
        self._segment = segment = None
        found = db.execute(
            "SELECT first_seq, last_seq, min_time, max_time FROM segments"
            " WHERE last_seq > ? ORDER BY last_seq LIMIT 1",
            (after,),
        ).fetchall()
        if not found:
            return None
        first, last, start, end = found[0]
        if last <= after:
            raise DamagedFile("its table of segments is garbled")
        segment = _Segment(first, last)
        rows = db.execute(
            "SELECT DISTINCT first_seq FROM blocks WHERE first_seq BETWEEN ? AND ? ORDER BY 1",
            (first, last),
        ).fetchall()
        for (first_seq,) in rows:
            min_time, max_time = start, end
            try:
                parts = _parts(db, first_seq)
                layout_id, min_time, max_time, _ = parts[0]
                layout = self._layouts.get(db, layout_id)
                if len(parts) != part_count(len(layout.points)):
                    raise DamagedRecord(MISSING)
                blocks = [Block(row[3], layout_id, first_seq, n) for n, row in enumerate(parts)]
                segment.add(Run(layout, [(b, list(range(b.width))) for b in blocks]), blocks[0])
            except DamagedRecord as error:
                damage.append(Damage(first_seq, min_time, max_time, str(error)))
            rest()
        events = sum(1 for _ in readable_rows(db, "events", "seq", after=first - 1, up_to=last))
        if not damage and segment.scan_count + events <= last - first:
            damage.append(Damage(first, start, end, MISSING))
        segment.is_damaged = bool(damage)
        self._segment = segment
        return segment

    def _journal_scans(self, db: sqlite3.Connection, after: int, damage: list[Damage]) -> Numbered:
        for first_seq, min_time, max_time, data in readable_rows(
            db, "journal", "first_seq, min_time, max_time, data", after=after
        ):
            try:
                entries = [entry for entry in journal.entries(data) if entry[0] > after]
            except DamagedRecord as error:
                damage.append(Damage(first_seq, min_time, max_time, str(error)))
                continue
            for sequence, layout_id, time, qualities, text in entries:
                try:
                    layout = self._layouts.get(db, layout_id)
                except DamagedRecord as error:
                    damage.append(Damage(first_seq, min_time, max_time, str(error)))
                else:
                    yield sequence, Scan(layout, time, orjson.loads(text), qualities)


def _parts(db: sqlite3.Connection, first_seq: int) -> list[Any]:
    """One bad page does not cost a sink the rest of its backlog."""
    with suppress(DamagedFile), classified_errors():
        if parts := db.execute(
            "SELECT layout, min_time, max_time, data FROM blocks WHERE first_seq = ? ORDER BY part",
            (first_seq,),
        ).fetchall():
            return parts
    raise DamagedRecord(MISSING)


def _events(db: sqlite3.Connection, after: int, damage: list[Damage]) -> Numbered:
    for sequence, time, data in readable_rows(db, "events", "seq, time, data", after=after):
        try:
            yield sequence, journal.decode_event(data)
        except DamagedRecord as error:
            damage.append(Damage(sequence, time, time, str(error)))
