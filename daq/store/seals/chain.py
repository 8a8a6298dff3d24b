"""The chain's stored parts. How each digest is made is part of the format.

Each journal row has a digest of itself, its events and the row before. Packing checks those, and
puts one link in their place, with a digest of the segment, its events and the link before. The
events that outlive their segment also have a chain of their own, which each link carries on.
"""

from __future__ import annotations

import hashlib
import secrets
import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from daq.clock import now_ms

ROW_DIGEST = 16  # bytes, in each journal row
JOURNAL_FIELDS = "last_seq, first_seq, min_time, max_time, readings, running, bytes, data"
EVENT_FIELDS = "seq, time, device, point, data"

Row = Sequence[Any]


def digest(rows: Iterable[Row]) -> bytes:
    """Each field's type counts, and so does where it ends."""
    sha = hashlib.sha256()
    for row in rows:
        sha.update(ascii([(len(f),) if type(f) is bytes else f for f in row]).encode())
        for field in row:
            if type(field) is bytes:
                sha.update(field)
    return sha.digest()


def row_digest(head: object, row: Row, events: Iterable[Row]) -> bytes:
    return digest([(head, *row), *events])[:ROW_DIGEST]


def head_after(last_row_digest: object) -> bytes:
    """What the next row builds on. It differs from the row's digest, so that a cut tail shows."""
    return digest([(last_row_digest,)])[:ROW_DIGEST]


def extend(before: bytes, rows: Iterable[Row]) -> bytes:
    """One row at a time, so that the result does not depend on where segments end."""
    for row in rows:
        before = digest([(before, *row)])
    return before


class Link(NamedTuple):
    """The seal of one segment, which has the records behind `after`."""

    last_seq: int = 0
    after: int = 0
    min_time: int | None = None
    max_time: int | None = None
    running: float = 0.0
    row_count: int = 0  # its blocks and events
    flaws: str = "[]"  # what packing found wrong in the journal, as JSON
    previous: bytes = b""  # the digest of the link before
    content: bytes = b""
    head: bytes = b""  # of the journal's chain, at the segment's end
    kept: bytes = b""  # of the chain of events that outlive their segment
    kept_count: int = 0
    set_back: float = 0.0  # seconds by which the clock has been, in all the history so far

    @property
    def digest(self) -> bytes:
        return digest([self])


class Start(NamedTuple):
    """Where sealing began: in a new file, or at the upgrade of an older one."""

    after: int  # the last record from before
    packed: int  # the end of the segments from before
    time: int
    newest: int  # the latest time of any record from before
    running: float
    had_seals: int  # the file was sealed before, and its seals were gone
    salt: bytes  # so that no two histories have a seal in common

    @property
    def link(self) -> Link:
        """Stands for all that came before."""
        own = digest([self])
        return Link(self.packed, running=self.running, head=own[:ROW_DIGEST], kept=own)


def read_start(db: sqlite3.Connection) -> Start | None:
    rows = db.execute("SELECT * FROM seal_start").fetchall()
    return Start(*rows[0]) if len(rows) == 1 else None


def last_link(db: sqlite3.Connection, up_to: int = 2**63 - 1) -> Link:
    query = "SELECT * FROM seals WHERE last_seq <= ? ORDER BY last_seq DESC LIMIT 1"
    if rows := db.execute(query, (up_to,)).fetchall():
        return Link(*rows[0])
    return start.link if (start := read_start(db)) else Link()


def head_of_rows(db: sqlite3.Connection) -> bytes:
    rows = db.execute("SELECT seal FROM journal ORDER BY last_seq DESC LIMIT 1").fetchall()
    return head_after(rows[0][0]) if rows and rows[0][0] else last_link(db).head


def read_head(db: sqlite3.Connection, after: int) -> bytes:
    """The stored one, even where the rows disagree: going on from them would hide a cut."""
    rows = db.execute("SELECT seal FROM progress WHERE last_seq = ?", (after,)).fetchall()
    return rows[0][0] if rows else head_of_rows(db)


def begin(db: sqlite3.Connection, *, had_seals: bool) -> None:
    """In a transaction. Does nothing to a file that has a chain."""
    if db.execute("SELECT 1 FROM seal_start UNION ALL SELECT 1 FROM seals LIMIT 1").fetchall():
        return
    after, running, packed, newest = db.execute(
        "SELECT last_seq, running, coalesce((SELECT max(last_seq) FROM segments),"
        " (SELECT min(first_seq) - 1 FROM journal), last_seq),"
        " max(newest_time, coalesce((SELECT max(time) FROM events), -1)) FROM progress"
    ).fetchall()[0]
    lost = int(had_seals and after > 0)
    start = Start(after, packed, now_ms(), newest, running, lost, secrets.token_bytes(16))
    db.execute("INSERT INTO seal_start VALUES (?, ?, ?, ?, ?, ?, ?)", start)
    db.execute("UPDATE progress SET seal = ?", (start.link.head,))
