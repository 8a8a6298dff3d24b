"""Brings a file up to the present format. A new file starts as format 1, and comes this way too.

Format 2 adds tables, indexes and columns, and begins the seals, in one transaction. That reads the
events and no readings, and a kill or a full disk leaves the file as it was. Summaries are made
later, in the background. A reader may meet a file that no service has opened: it asks `has_table`.
"""

from __future__ import annotations

import sqlite3

from daq.store.format.database import FORMAT_VERSION
from daq.store.format.group_events import OF_A_GROUP
from daq.store.seals import chain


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
    (
        "TABLE",
        "seal_start",
        "(after INTEGER, packed INTEGER, time INTEGER, newest INTEGER, running REAL,"
        " had_seals INTEGER, salt BLOB)",
    ),
    (
        "TABLE",
        "seals",
        "(last_seq INTEGER PRIMARY KEY, after INTEGER, min_time INTEGER, max_time INTEGER,"
        " running REAL, row_count INTEGER, flaws TEXT, previous BLOB, content BLOB, head BLOB,"
        " kept BLOB, kept_count INTEGER, set_back REAL)",
    ),
    (
        "TABLE",
        "seal_limits",
        "(after INTEGER, removed INTEGER, max_age REAL, max_size REAL, seal BLOB)",
    ),
)
# They gain the column `seal`. Each commit writes to them anyway, so sealing adds no page to it.
SEALED_TABLES = ("journal", "progress")


def upgrade(db: sqlite3.Connection, *, begin_seals: bool = True) -> None:
    missing, unsealed = _missing(db), _unsealed(db)
    if missing or unsealed or _version(db) != FORMAT_VERSION:
        had_seals = not is_format_1(db)
        with db:
            db.execute("BEGIN IMMEDIATE")
            for kind, name, definition in missing:
                db.execute(f"CREATE {kind} {name} {definition}")
            for table in unsealed:
                db.execute(f"ALTER TABLE {table} ADD COLUMN seal BLOB")
            if begin_seals:
                chain.begin(db, had_seals=had_seals)
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def is_format_1(db: sqlite3.Connection) -> bool:
    """By its tables too, since anybody can change its number."""
    return (_version(db), len(_missing(db)), _unsealed(db)) == (1, len(FORMAT_2), SEALED_TABLES)


def has_seals(db: sqlite3.Connection) -> bool:
    return not (_unsealed(db) or any(name.startswith("seal") for _, name, _ in _missing(db)))


def _version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchall()[0][0])


def _missing(db: sqlite3.Connection) -> list[tuple[str, str, str]]:
    present = set(db.execute("SELECT upper(type), name FROM sqlite_master"))
    return [each for each in FORMAT_2 if each[:2] not in present]


def _unsealed(db: sqlite3.Connection) -> tuple[str, ...]:
    query = "SELECT 1 FROM pragma_table_info(?) WHERE name = 'seal'"
    return tuple(table for table in SEALED_TABLES if not db.execute(query, (table,)).fetchall())


def has_table(db: sqlite3.Connection, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (name,)).fetchall())
