"""Folds the oldest journal rows into a segment of blocks. It reads; the writer stores."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from daq.store.format import blocks
from daq.store.format.damage import Damage
from daq.store.format.database import DamagedFile, DamagedRecord, snapshot
from daq.store.format.journal import RunGatherer
from daq.store.format.migration import has_seals
from daq.store.seals.chain import Link
from daq.store.seals.links import Draft

SEGMENT_READINGS = 1_000_000
BLOCK_OVERHEAD = 150  # bytes of row and index


class SegmentRow(NamedTuple):
    last_seq: int
    first_seq: int
    min_time: int
    max_time: int
    readings: int
    first_running: float
    running: float
    bytes: int


class Segment(NamedTuple):
    row: SegmentRow
    blocks: list[blocks.BlockRow]
    journal_rows: int
    damaged: list[tuple[Damage, object]]  # each with what the row held
    link: Link | None  # none if the file is yet to be upgraded


def pack_segment(
    path: Path, up_to: int, max_bytes: int, max_seconds: float, rest: Callable[[], None]
) -> Segment | None:
    gatherer = RunGatherer()
    rows: list[SegmentRow] = []
    damaged = []
    readings = size = event_bytes = 0
    with snapshot(path) as db:
        cursor = db.execute(
            "SELECT last_seq, CAST(total(first_seq) AS INT), CAST(total(min_time) AS INT),"
            " CAST(total(max_time) AS INT), CAST(total(readings) AS INT), total(running),"
            " total(running), CAST(total(bytes) AS INT), data"  # numbers, even from a damaged row
            " FROM journal WHERE last_seq <= ? GROUP BY last_seq ORDER BY last_seq",
            (up_to,),
        )
        for *fields, data in cursor:
            row = SegmentRow(*fields)
            if rows and row.last_seq <= rows[-1].last_seq:
                raise DamagedFile("its journal is out of order")
            if rows and row.running - rows[0].running > max_seconds:
                break
            rows.append(row)
            try:
                gatherer.add(data)
                event_bytes += row.bytes - len(data)
            except DamagedRecord as error:
                damage = Damage(row.first_seq, row.min_time, row.max_time, str(error))
                damaged.append((damage, data))
            readings += row.readings
            size += row.bytes
            if size >= max_bytes or readings >= SEGMENT_READINGS:
                break
            rest()
        cursor.close()
        if not rows:
            return None
        draft = Draft(db, rows[-1].last_seq, rest) if has_seals(db) else None
    packed: list[blocks.BlockRow] = []
    runs = gatherer.runs[::-1]
    del gatherer  # so that each run's memory is freed as it is packed
    while runs:
        packed += blocks.pack(runs.pop(), rest)
    summary = rows[-1]._replace(
        first_seq=rows[0].first_seq,
        min_time=min(row.min_time for row in rows),
        max_time=max(row.max_time for row in rows),
        readings=readings,
        first_running=rows[0].running,
        bytes=event_bytes
        + sum(len(b.data) + len(b.summary or b"") + BLOCK_OVERHEAD for b in packed),
    )
    return Segment(
        summary, packed, len(rows), damaged, draft.link(summary, packed) if draft else None
    )
