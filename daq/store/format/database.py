"""The SQLite file: its tables, its version, and what its errors mean."""

from __future__ import annotations

import errno
import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from daq.errors import DaqError

FILE_NAME = "history.db"
FORMAT_VERSION = 2
APPLICATION_ID = 0x64617121  # "daq!"
# Of new files. A commit writes at least two whole pages, so small ones spare a flash disk.
PAGE_SIZE = 1024
MAX_PAGES = 2**32 - 2
ROWS_PER_STATEMENT = 90  # old SQLite takes 999 parameters


def checked(*fields: object) -> tuple[object, ...]:
    """A row of plain columns, with their checksum as the last."""
    return *fields, zlib.crc32(json.dumps(fields, default=repr).encode())


# Format 1. What later formats add is in migration.py.
# `running` is the seconds that services have run on this store: an age that no clock step moves.
# Blobs come last, so that reading the other columns does not load them.
SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE progress (last_seq INTEGER, running REAL, newest_time INTEGER, crc INTEGER);
INSERT INTO progress VALUES {checked(0, 0.0, -1)};
CREATE TABLE layouts (id INTEGER PRIMARY KEY, used_at_seq INTEGER, device TEXT, data BLOB);
CREATE TABLE journal (
    last_seq INTEGER PRIMARY KEY, first_seq INTEGER, min_time INTEGER, max_time INTEGER,
    readings INTEGER, running REAL, bytes INTEGER, data BLOB);
CREATE TABLE segments (
    last_seq INTEGER PRIMARY KEY, first_seq INTEGER, min_time INTEGER, max_time INTEGER,
    readings INTEGER, first_running REAL, running REAL, bytes INTEGER);
CREATE TABLE blocks (
    first_seq INTEGER, part INTEGER, layout INTEGER, min_time INTEGER, max_time INTEGER,
    summary BLOB, data BLOB);
CREATE UNIQUE INDEX blocks_by_seq ON blocks (first_seq, part);
CREATE INDEX blocks_by_time ON blocks (layout, part, min_time, first_seq, max_time);
CREATE TABLE events (seq INTEGER PRIMARY KEY, time INTEGER, device TEXT, point TEXT, data BLOB);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE state (key TEXT PRIMARY KEY, data BLOB);
CREATE TABLE cursors (
    name TEXT PRIMARY KEY, position INTEGER, dropped INTEGER, active INTEGER, crc INTEGER);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
COMMIT;
"""

_DISK_ERRORS = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_NOMEM,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}


class DiskTrouble(DaqError):
    """The file cannot be used just now. Trying again may help."""


class DamagedFile(DaqError):
    """The file's own structure is broken."""


class NoHistory(DaqError):
    """Nothing was ever stored in the folder."""


class DamagedRecord(Exception):
    """One row fails its checksum. The rest of the file may be sound."""


@contextmanager
def classified_errors() -> Iterator[None]:
    """Turns the errors of SQLite and the system into DiskTrouble or DamagedFile."""
    try:
        yield
    except OSError as error:
        raise DiskTrouble(error.strerror or str(error)) from error
    except UnicodeDecodeError as error:  # SQLite's message quotes a garbled schema
        raise DamagedFile("its list of tables is garbled") from error
    except sqlite3.ProgrammingError:
        raise
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in _DISK_ERRORS:
            raise DiskTrouble(str(error)) from error
        if code == sqlite3.SQLITE_ERROR and not str(error).startswith(
            ("no such", "unsupported file format", "table ")
        ):
            raise
        raise DamagedFile(str(error)) from error


def connect(path: Path, options: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}",
        uri=True,
        timeout=2,
        isolation_level=None,
        check_same_thread=False,
    )


def create(path: Path) -> None:
    """The file appears whole or not at all, so an empty one is never the trace of a kill."""
    draft = path.with_name(path.name + ".new")
    for end in ("-wal", "-shm", "-journal", ""):
        draft.with_name(draft.name + end).unlink(missing_ok=True)
    with closing(connect(draft, "mode=rwc")) as db:
        db.executescript(
            f"PRAGMA page_size = {PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL;"
            f" PRAGMA synchronous = FULL; {SCHEMA} PRAGMA journal_mode = WAL;"
        )
    draft.rename(path)  # SQLite syncs the folder with the first commit, as it makes the log


def has_tables(db: sqlite3.Connection, path: Path) -> bool:
    """False for a file that is empty. Refuses one that this version must not touch."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchall()[0]
    if version > FORMAT_VERSION and application == APPLICATION_ID:
        raise DaqError(
            f"{path} has format version {version}, and this daq reads up to {FORMAT_VERSION}: "
            "upgrade daq, or give another data_dir"
        )
    if (application, version, tables) == (0, 0, 0):
        return False
    if application != APPLICATION_ID or version < 1:
        raise DamagedFile("it is not a daq history")
    return True


def page_size(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA page_size").fetchall()[0][0])


def wal_path(path: Path) -> Path:
    return path.with_name(path.name + "-wal")


def file_size(path: Path) -> int:
    try:
        return path.stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        return 0


@contextmanager
def reader(path: Path, *, at_rest: bool = False) -> Iterator[sqlite3.Connection]:
    """A connection that cannot write, and that works where nothing can be written."""
    with classified_errors():
        if not file_size(path):
            raise NoHistory(f"there is no history in {path.parent}")
        before = _version(path)
        db = None if at_rest else _locking_reader(path)
        is_locked = db is not None
        if db is None:
            has_log = file_size(wal_path(path))
            db = _reader(path, "mode=ro&vfs=unix-none" if has_log else "immutable=1")
    try:
        with classified_errors(), closing(db):
            yield db
    except DamagedFile:
        if is_locked or _version(path) == before:
            raise
    if not is_locked and _version(path) != before:
        raise DiskTrouble("a service changed it while it was being read: try again")


def _version(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None


def _locking_reader(path: Path) -> sqlite3.Connection | None:
    """None if SQLite cannot have its shared index, which means that no service is writing."""
    if os.geteuid() not in (0, path.stat().st_uid) and not wal_path(path).exists():
        return None  # it would leave files of this user's, which the service could not write
    try:
        return _reader(path, "mode=ro")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_PROTOCOL):
            raise
    return None


def _reader(path: Path, options: str) -> sqlite3.Connection:
    if not os.access(path, os.R_OK, effective_ids=True):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    db = connect(path, options)
    try:
        if "unix-none" in options:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
        if not has_tables(db, path):
            raise NoHistory(f"there is no history in {path.parent}")
        db.execute("PRAGMA cache_size = -500")
    except BaseException:
        db.close()
        raise
    return db


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view. Keep it short: the write-ahead log grows while it is open."""
    with reader(path) as db:
        db.execute("BEGIN")
        yield db


def insert(db: sqlite3.Connection, table: str, rows: Sequence[Sequence[Any]]) -> None:
    """Many rows a statement, because each statement has to win the GIL back."""
    for start in range(0, len(rows), ROWS_PER_STATEMENT):
        some = rows[start : start + ROWS_PER_STATEMENT]
        marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
        db.execute(f"INSERT OR REPLACE INTO {table} VALUES {marks}", [*chain.from_iterable(some)])
