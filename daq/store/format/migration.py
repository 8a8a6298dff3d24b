"""Brings a file up to the present format. A new file starts as format 1, and comes this way too.

Format 2 only adds empty tables and indexes, in one transaction. That reads the events and no
readings, and a kill or a full disk leaves the file as it was. What fills the tables runs later, in
the background. A reader may meet a file that no service has opened yet: it asks `has_table`.
"""

from __future__ import annotations

import sqlite3

from daq.store.format.database import FORMAT_VERSION
from daq.store.format.group_events import OF_A_GROUP


def _forget_summaries(change: str, block: str) -> str:
    """A summary goes in the same transaction that changes what it was made from."""
    return f"""AFTER {change} ON blocks BEGIN
        DELETE FROM summaries WHERE device = (SELECT device FROM layouts WHERE id = {block}.layout)
        AND reach_end >= {block}.min_time AND reach_start <= {block}.max_time; END"""


# Kind, name and definition. Whichever of them a file lacks is added.
FORMAT_2 = (
    (
        "TABLE",
        "summaries",
        "(device TEXT, start INTEGER, part INTEGER, parts INTEGER, reach_start INTEGER,"
        " reach_end INTEGER, names BLOB, crc INTEGER, data BLOB)",
    ),
    ("INDEX", "summaries_by_time", "ON summaries (device, reach_end, reach_start, start)"),
    ("INDEX", "events_of_groups", f"ON events (time) WHERE {OF_A_GROUP}"),
    ("TRIGGER", "block_added", _forget_summaries("INSERT", "new")),
    ("TRIGGER", "block_removed", _forget_summaries("DELETE", "old")),
)


def upgrade(db: sqlite3.Connection) -> None:
    present = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    missing = [each for each in FORMAT_2 if each[1] not in present]
    if missing or db.execute("PRAGMA user_version").fetchall()[0][0] != FORMAT_VERSION:
        with db:
            db.execute("BEGIN IMMEDIATE")
            for kind, name, definition in missing:
                db.execute(f"CREATE {kind} {name} {definition}")
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def has_table(db: sqlite3.Connection, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchall())
