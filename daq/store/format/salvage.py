"""Reads a table in the order of its keys, and goes on behind a page that SQLite cannot read."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from daq.store.format.damage import MISSING, Damage
from daq.store.format.database import DamagedFile, classified_errors

LAST_KEY = 2**63 - 1
# The columns that say when a table's row begins and ends
_TIMES = {
    "journal": ("min_time", "max_time"),
    "segments": ("min_time", "max_time"),
    "events": ("time", "time"),
}


def readable_rows(
    db: sqlite3.Connection,
    table: str,
    fields: str,
    where: str = "1",
    parameters: Sequence[object] = (),
    *,
    after: int = -1,
    up_to: int = LAST_KEY,
    skip: Callable[[Damage], None] = lambda damage: None,
) -> Iterator[Any]:
    """`skip` is told of each hole, with the times of the rows on either side of it."""
    select = f"SELECT rowid, {fields} FROM {table} NOT INDEXED WHERE ({where}) AND rowid"
    given = -LAST_KEY  # garbled keys can make a later search land on rows that were given
    while True:
        with suppress(DamagedFile), classified_errors():
            query = f"{select} >= ? + 1 AND rowid <= ? ORDER BY rowid"
            for row in db.execute(query, (*parameters, after, up_to)):
                if row[0] > given:
                    after = max(after, row[0])
                    yield row[1:]
            return
        # Row by row up to the damage, since a query that fails also loses the row before it.
        while (key := _key_after(db, table, after)) is not None:
            if key > up_to or key == LAST_KEY:
                return
            if (rows := _attempt(db, f"{select} = ?", *parameters, key)) is None:
                break
            after = key
            yield from (row[1:] for row in rows)
        given = _end_of_damage(db, table, after) if key is None else key
        skip(_damage(db, table, after, given))
        if (after := given) >= up_to:
            return


def _attempt(db: sqlite3.Connection, query: str, *parameters: object) -> list[Any] | None:
    with suppress(DamagedFile), classified_errors():
        return db.execute(query, parameters).fetchall()
    return None


def _first_after(db: sqlite3.Connection, table: str, field: str, key: int) -> list[Any] | None:
    # Not `> key`: that search opens the page that holds `key`, which may be the bad one.
    query = f"SELECT {field} FROM {table} WHERE rowid >= ? + 1 ORDER BY rowid LIMIT 1"
    return _attempt(db, query, key)


def _key_after(db: sqlite3.Connection, table: str, after: int) -> int | None:
    """None if it cannot be read, and LAST_KEY at the table's end."""
    rows = _first_after(db, table, "rowid", after)
    if not rows:
        return None if rows is None else LAST_KEY
    return int(rows[0][0]) if rows[0][0] > after else None


def _end_of_damage(db: sqlite3.Connection, table: str, start: int) -> int:
    """The first key behind which reading works again. Steps grow slowly, to miss no sound page."""
    bad, good = start, start + 1
    while good < LAST_KEY and _key_after(db, table, good) is None:
        bad, good = good, min(good + 1 + (good - start) // 8, LAST_KEY)
    while good - bad > 1:
        middle = (bad + good) // 2
        bad, good = (middle, good) if _key_after(db, table, middle) is None else (bad, middle)
    return good


def _damage(db: sqlite3.Connection, table: str, before: int, last: int) -> Damage:
    begins, ends = _TIMES.get(table, ("NULL", "NULL"))
    earlier = _attempt(db, f"SELECT {ends} FROM {table} WHERE rowid = ?", before)
    later = _first_after(db, table, begins, last)
    start, end = (rows[0][0] if rows else None for rows in (earlier, later))
    return Damage(before + 1, start, end, MISSING)
