"""What a service reads from the file when it starts."""

from __future__ import annotations

import sqlite3
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from daq.store import database, journal
from daq.store.buffer import CursorRow
from daq.store.database import DamagedFile, DamagedRecord, NoHistory, classified_errors

log = structlog.get_logger()


@dataclass
class Contents:
    """It does not grow with the history."""

    last_seq: int = 0
    first_seq: int = 1
    running: float = 0.0
    state: dict[str, bytes] = field(default_factory=dict)
    cursors: list[CursorRow] = field(default_factory=list)


def read_state(db: sqlite3.Connection, into: dict[str, bytes]) -> None:
    for key, data in db.execute("SELECT key, data FROM state"):
        try:
            into[str(key)] = journal.unseal(data)
        except DamagedRecord:
            log.error("a stored state is damaged, and was skipped", key=key)


def read_progress(db: sqlite3.Connection) -> tuple[int, float, int]:
    rows = db.execute("SELECT last_seq, running, newest_time FROM progress").fetchall()
    if [tuple(map(type, row)) for row in rows] != [(int, float, int)]:
        raise DamagedFile("its record of progress is garbled")
    last_seq, running, newest_time = rows[0]
    return last_seq, running, newest_time


def _read_contents(db: sqlite3.Connection) -> Contents:
    last_seq, running, _ = read_progress(db)
    contents = Contents(last_seq, last_seq + 1, running)
    for table in ("journal", "segments"):
        for (first,) in db.execute(f"SELECT first_seq FROM {table} ORDER BY last_seq LIMIT 1"):
            if not isinstance(first, int):
                raise DamagedFile(f"its table of {table} is garbled")
            contents.first_seq = first
    read_state(db, contents.state)
    for row in db.execute("SELECT name, position, dropped, active FROM cursors"):
        if tuple(map(type, row)) != (str, int, int, int):
            raise DamagedFile("a sink's cursor is garbled")
        contents.cursors.append(CursorRow(row[0], min(row[1], last_seq), row[2], bool(row[3])))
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
        return Contents()
