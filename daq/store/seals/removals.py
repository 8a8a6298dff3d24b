"""Tells retention from a history whose oldest part was cut off.

The limits are on record, in a chain, each with how much had been removed before it applied.
Whatever was removed since must be explained by the last of them.
"""

from __future__ import annotations

import sqlite3
from typing import NamedTuple

from daq.store import retention
from daq.store.contents import read_progress
from daq.store.format.migration import has_seals
from daq.store.seals import chain
from daq.store.seals.chain import Link
from daq.store.space.shortening import Retention

# The share of max_size from which a history counts as full. It is generous, since a backup is
# more compact than its source, and daq itself goes by a stricter one.
FULL, FULL_FOR_DAQ = 0.5, 0.7
STORED_LATE = 60.0  # seconds by which the stored running time can be behind


class Term(NamedTuple):
    """The limits that applied to the records behind `after`."""

    after: int
    removed: int
    max_age: float
    max_size: float
    seal: bytes = b""

    @property
    def limits(self) -> Retention:
        return Retention(self.max_age, self.max_size)

    def digest(self, before: bytes) -> bytes:
        return chain.digest([(before, *self[:-1])])


def terms(db: sqlite3.Connection) -> list[Term]:
    return [Term(*row) for row in db.execute("SELECT * FROM seal_limits ORDER BY rowid")]


def last_removed(db: sqlite3.Connection) -> Link:
    """The link of the newest segment that is gone, which the rest of the chain hangs on."""
    (oldest,) = db.execute("SELECT min(last_seq) FROM segments").fetchall()[0]
    return chain.last_link(db) if oldest is None else chain.last_link(db, oldest - 1)


def is_too_old(gone: Link, limits: Retention, running: float) -> bool:
    return gone.running <= running + STORED_LATE - limits.max_age


def is_full(db: sqlite3.Connection, limits: Retention, share: float = FULL) -> bool:
    (journal,) = db.execute("SELECT total(bytes) FROM journal").fetchall()[0]
    size = retention.counted_size(db, retention.Limits.of(*limits), int(journal))
    return size >= limits.max_size * share


def record_limits(db: sqlite3.Connection, limits: Retention, after: int) -> None:
    """In a transaction."""
    if not (known := terms(db)) or known[-1].limits != limits:
        _add_term(db, limits, after)


def record_removal(db: sqlite3.Connection, limits: Retention) -> None:
    """In the transaction that has removed a segment."""
    if not has_seals(db):  # a full disk has put off the upgrade
        return
    gone = last_removed(db)
    # Those that stay can say when a kept event was changed.
    db.execute(
        "DELETE FROM seals WHERE last_seq = ? AND last_seq < ? AND kept_count = 0",
        (gone.after, gone.last_seq),
    )
    known, (after, running, _) = terms(db), read_progress(db)
    is_plain = is_too_old(gone, limits, running) or is_full(db, limits, FULL_FOR_DAQ)
    if not (known and known[-1].limits == limits and is_plain):
        _add_term(db, limits, after)


def _add_term(db: sqlite3.Connection, limits: Retention, after: int) -> None:
    known = terms(db)
    term = Term(after, last_removed(db).last_seq, float(limits.max_age), float(limits.max_size))
    seal = term.digest(known[-1].seal if known else b"")
    db.execute("INSERT INTO seal_limits VALUES (?, ?, ?, ?, ?)", term._replace(seal=seal))
