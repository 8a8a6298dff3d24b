"""The stored summaries: numbers about one device and period, which its blocks can give again."""

from __future__ import annotations

import sqlite3
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from daq.store.format.database import insert
from daq.store.format.journal import MAX_RUN_SPAN


class SummaryRow(NamedTuple):
    device: str
    start: int
    part: int
    parts: int
    reach_start: int  # a change to the device's blocks between these two removes the summary
    reach_end: int
    names: bytes
    crc: int
    data: bytes


def head_crc(*fields: object) -> int:
    """Of a row's fields before `crc`."""
    return zlib.crc32(repr(fields).encode())


def blocks_within(db: sqlite3.Connection, device: str, start: int, end: int) -> tuple[int, float]:
    """A mark that changes when a block is added or removed there."""
    count, total = db.execute(
        "SELECT count(*), total(first_seq) FROM blocks INDEXED BY blocks_by_time"
        " WHERE layout IN (SELECT id FROM layouts WHERE device = ?) AND part = 0"
        " AND min_time BETWEEN ? AND ? AND max_time >= ?",
        (device, start - MAX_RUN_SPAN, end, start),
    ).fetchall()[0]
    return count, total


def store_summary(
    db: sqlite3.Connection, rows: Sequence[SummaryRow], made_from: tuple[int, float]
) -> bool:
    """False, with nothing stored, if its blocks have changed since it was made."""
    row = rows[0]
    with db:
        db.execute("BEGIN IMMEDIATE")
        if blocks_within(db, row.device, row.reach_start, row.reach_end) != made_from:
            return False
        db.execute(
            "DELETE FROM summaries WHERE device = ?1 AND reach_end > ?2 AND start = ?2", row[:2]
        )
        insert(db, "summaries", rows)
    return True
