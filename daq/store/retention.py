"""What may be removed, what that costs a sink, and the removal. Runs on the writer's thread."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from daq.store.buffer import CursorRow, Loss
from daq.store.contents import write_cursors
from daq.store.format.blocks import Block
from daq.store.format.database import DamagedRecord, page_size
from daq.store.format.group_events import OF_A_GROUP
from daq.store.format.journal import entries
from daq.store.format.losses import IS_LOSS
from daq.store.space.room import step_for

SHRINK_BYTES = 2_000_000  # in one step, so that no commit waits long
IS_KEPT = f"({OF_A_GROUP} OR {IS_LOSS})"  # the events that outlive their segment


class Limits(NamedTuple):
    """The settings, and the working sizes that follow from them."""

    max_age: float
    max_size: float
    segment_bytes: int
    segment_seconds: float
    log_bytes: int

    @classmethod
    def of(cls, max_age: float, max_size: float, step: int | None = None) -> Limits:
        step = step or step_for(max_size)
        return cls(max_age, max_size, step, min(900.0, max_age / 4), step)


def pages(db: sqlite3.Connection) -> tuple[int, int]:
    """The bytes of the file, and those of them that are free."""
    total, free = db.execute("SELECT * FROM pragma_page_count, pragma_freelist_count").fetchall()[0]
    page = page_size(db)
    return total * page, free * page


def _number(field: object) -> float:
    """A damaged row can hold anything."""
    return field if isinstance(field, int | float) else 0


def expired(db: sqlite3.Connection, stored_before: float) -> int:
    """The last sequence number of the segments that are too old, or 0."""
    last = 0
    for last_seq, running in db.execute(
        "SELECT last_seq, running + 0.0 FROM segments ORDER BY last_seq LIMIT 100"
    ):
        if (running or 0) >= stored_before:
            break
        last = last_seq
    return last


def counted_size(db: sqlite3.Connection, limits: Limits, journal_bytes: int) -> int:
    """The journal counts as full, whatever it holds: history must not make way for a peak."""
    total, free = pages(db)
    return total - free - journal_bytes + limits.segment_bytes + limits.log_bytes


def oversize(db: sqlite3.Connection, limits: Limits, journal_bytes: int) -> int:
    """The last sequence number of the segments that the size limit forces out, or 0."""
    used = counted_size(db, limits, journal_bytes)
    if used <= limits.max_size:
        return 0
    excess = used - limits.max_size * 0.99
    last = 0
    for last, size in db.execute("SELECT last_seq, bytes FROM segments ORDER BY last_seq"):
        excess -= _number(size)
        if excess <= 0:
            return int(last)
    return last


def remove_oldest(
    db: sqlite3.Connection,
    up_to: int,
    sinks: list[CursorRow],
    record: Callable[[sqlite3.Connection], None],
) -> int | None:
    """Removes one segment with its events, unless it ends after `up_to`. Returns its end.

    `sinks` are past it. That is stored too, or after a crash they would seem to have missed it.
    `record` accounts for the removal, in its transaction.
    """
    (last,) = db.execute("SELECT min(last_seq) FROM segments").fetchall()[0]
    if last is None or last > up_to:
        return None
    db.execute("BEGIN IMMEDIATE")
    db.execute("DELETE FROM blocks WHERE first_seq <= ?", (last,))
    db.execute(f"DELETE FROM events WHERE seq <= ? AND NOT {IS_KEPT}", (last,))
    db.execute("DELETE FROM segments WHERE last_seq = ?", (last,))
    write_cursors(db, [row._replace(position=max(row.position, last)) for row in sinks])
    record(db)
    db.execute("COMMIT")
    return int(last)


def shrink(db: sqlite3.Connection, limits: Limits, *, keep_spare: bool = True) -> bool:
    """Gives some free pages back to the disk. True if it did."""
    total, free = pages(db)
    spare = 2 * limits.segment_bytes if keep_spare else 0  # the journal will want them again
    excess = min(free, max(free - spare, total + limits.log_bytes - limits.max_size))
    if excess < (page := page_size(db)):
        return False
    # Each page that moves goes through the log, which on a full disk has only the reserve.
    count = min(SHRINK_BYTES, limits.log_bytes // 8, int(excess)) // page
    db.executescript(f"PRAGMA incremental_vacuum({max(count, 1)})")
    return pages(db)[0] < total


def checkpoint(db: sqlite3.Connection) -> int:
    """Moves the log into the file. Returns the log's bytes if a reader holds it back, or else 0."""
    _, frames, moved = db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()[0]
    return int(frames) * page_size(db) if moved < frames else 0


def stored_at(db: sqlite3.Connection, sequence: int) -> float | None:
    """The running time at which a record was stored; within a segment, an estimate."""
    for table, start in (("segments", "first_running"), ("journal", "running")):
        for row in db.execute(
            f"SELECT first_seq, last_seq, {start}, running FROM {table}"
            " WHERE last_seq >= ? ORDER BY last_seq LIMIT 1",
            (sequence,),
        ).fetchall():
            first, last, begun, ended = map(_number, row)
            return float(begun + (ended - begun) * max(0, sequence - first) / max(1, last - first))
    return None


def measure(db: sqlite3.Connection, after: int, up_to: int) -> Loss:
    """What removal would cost, after one record and up to the end of a later segment or commit."""
    loss = Loss()
    span = (after, up_to)
    for totals in (
        "SELECT 0, count(*), min(time), max(time) FROM events"
        f" WHERE seq > ?1 AND seq <= ?2 AND NOT {IS_KEPT}",
        *(
            f"SELECT sum(readings), 0, min(min_time), max(max_time) FROM {table}"
            " WHERE last_seq > ?1 AND last_seq <= ?2 AND first_seq > ?1"
            for table in ("segments", "journal")
        ),
    ):
        if (row := db.execute(totals, span).fetchall()[0])[2] is not None:
            loss.add(*row)
    # The segment or journal row that was delivered in part
    partial = "(SELECT * FROM {} WHERE last_seq > ?1 ORDER BY last_seq LIMIT 1)"
    for (data,) in db.execute(
        f"SELECT data FROM {partial.format('journal')} WHERE first_seq <= ?1 AND last_seq <= ?2",
        span,
    ):
        with suppress(DamagedRecord):
            for sequence, _, time, qualities, _ in entries(data):
                if sequence > after:
                    loss.add(len(qualities), 0, time, time)
    for data, *place in db.execute(
        f"SELECT data, layout, b.first_seq, part FROM {partial.format('segments')} AS s"
        " CROSS JOIN blocks AS b WHERE s.first_seq <= ?1 AND s.last_seq <= ?2"
        " AND b.first_seq BETWEEN s.first_seq AND s.last_seq",
        span,
    ):
        with suppress(DamagedRecord):
            block = Block(data, *place)
            if times := block.times[block.sequences() > after].tolist():
                loss.add(len(times) * block.width, 0, times[0], times[-1])
    return loss
