"""What a service reads from the file when it starts."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from daq.store.buffer import CursorRow
from daq.store.format import database, journal
from daq.store.format.database import (
    DamagedFile,
    DamagedRecord,
    NoHistory,
    checked,
    classified_errors,
)

log = structlog.get_logger()


@dataclass
class Contents:
    """It does not grow with the history."""

    last_seq: int = 0
    first_seq: int = 1
    running: float = 0.0
    last_time: int | None = None  # of the record that was stored last
    state: dict[str, bytes] = field(default_factory=dict)
    cursors: list[CursorRow] = field(default_factory=list)
    lost_cursors: list[str] = field(default_factory=list)  # sinks whose cursors were damaged


def read_state(db: sqlite3.Connection, into: dict[str, bytes]) -> None:
    for key, data in db.execute("SELECT key, data FROM state"):
        try:
            into[str(key)] = journal.unseal(data)
        except DamagedRecord:
            log.error("a stored state is damaged, and was skipped", key=key)


def read_progress(db: sqlite3.Connection) -> tuple[int, float, int]:
    rows = db.execute("SELECT last_seq, running, newest_time, crc FROM progress").fetchall()
    if len(rows) != 1 or rows[0] != checked(*rows[0][:-1]):
        raise DamagedFile("its record of progress is garbled")
    last_seq, running, newest_time, _ = rows[0]
    return last_seq, running, newest_time


def write_cursors(db: sqlite3.Connection, cursors: Iterable[CursorRow]) -> None:
    database.insert(db, "cursors", [checked(*row[:3], int(row.active)) for row in cursors])


def oldest_sequence(db: sqlite3.Connection) -> int | None:
    """Whatever came before this has been removed."""
    for table in ("segments", "journal"):
        rows = db.execute(f"SELECT first_seq FROM {table} ORDER BY last_seq LIMIT 1").fetchall()
        if rows and not isinstance(rows[0][0], int):
            raise DamagedFile(f"its table of {table} is garbled")
        if rows:
            return int(rows[0][0])
    return None


def _last_time(db: sqlite3.Connection) -> int | None:
    for table in ("journal", "segments"):
        query = f"SELECT max_time FROM {table} ORDER BY last_seq DESC LIMIT 1"
        for (time,) in db.execute(query).fetchall():
            return time if isinstance(time, int) else None
    return None


def _read_contents(db: sqlite3.Connection) -> Contents:
    last_seq, running, _ = read_progress(db)
    contents = Contents(last_seq, oldest_sequence(db) or last_seq + 1, running, _last_time(db))
    read_state(db, contents.state)
    for row in db.execute("SELECT name, position, dropped, active, crc FROM cursors"):
        name, position, dropped, active, _ = row
        if not isinstance(name, str):
            raise DamagedFile("a sink's cursor is garbled")
        if row != checked(*row[:-1]):
            position, dropped, active = contents.first_seq - 1, 0, True
            contents.lost_cursors.append(name)
        contents.cursors.append(CursorRow(name, min(position, last_seq), dropped, bool(active)))
    return contents


def inspect(path: Path) -> Contents:
    """Reads the file and changes nothing, so that a newer format is refused untouched."""
    with classified_errors():
        has_log = database.file_size(database.wal_path(path))
        if has_log and not database.file_size(path):
            raise DamagedFile("it is empty or missing, though its log is not")
    try:
        with database.reader(path, at_rest=not has_log) as db:
            return _read_contents(db)
    except NoHistory:
        if path.exists():
            raise DamagedFile("it is empty") from None
        return Contents()
