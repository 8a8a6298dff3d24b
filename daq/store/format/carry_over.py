"""Copies all that a damaged file still gives into a sound one, which then takes its place."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from daq.errors import DaqError
from daq.store.format import database, migration
from daq.store.format.damage import MISSING, Damage
from daq.store.format.database import DamagedFile, checked, classified_errors
from daq.store.format.salvage import readable_rows
from daq.store.seals import chain

ROWS_AT_ONCE = 500
MAX_NAMED = 10
NOT_COPIED = ("progress", "summaries")  # they are made again from the rest
MAX_SPAN = 5_000_000  # of sequence numbers in one row


@dataclass
class Carried:
    holes: dict[str, list[Damage]] = field(default_factory=dict)  # by table

    def __str__(self) -> str:
        tables = ("journal", "segments", "blocks", "events")
        holes = [hole for table in tables for hole in self.holes.get(table, ())]
        text = "All that could be read was carried into the new one."
        return f"{text} Left behind: {'; '.join(map(str, holes[:MAX_NAMED]))}." if holes else text


def _ready(path: Path) -> Path:
    return path.with_name(path.name + ".carried")


def is_ready(path: Path) -> bool:
    """A copy is whole, but a kill or a failing disk kept it from being put in place."""
    with classified_errors():
        return _ready(path).exists()


def copy_readable(
    path: Path, last_seq: int, running: float, progress: Callable[[], None]
) -> Carried | None:
    """Makes the copy beside the file, for `put_in_place`. None if the file gives nothing.

    Raises DiskTrouble if there is no room. The copy's numbering goes on from `last_seq` at least.
    """
    if is_ready(path):
        return Carried()
    draft = path.with_name(path.name + ".carrying")
    try:
        with classified_errors():
            _remove(draft)
            database.create(draft)
            with database.snapshot(path) as old, closing(database.connect(draft, "mode=rw")) as new:
                new.execute("PRAGMA journal_mode = DELETE").fetchall()  # or it needs twice the room
                migration.upgrade(new, begin_seals=False)
                new.executescript("PRAGMA synchronous = FULL; BEGIN")
                carried = _copy_tables(old, new, progress)
                holds_records = _set_progress(old, new, last_seq, running)
                _continue_seals(old, new)
                new.execute("COMMIT")
            if not holds_records:
                return None
            draft.rename(_ready(path))
            return carried
    except database.DiskTrouble:
        raise
    except DaqError:
        return None
    finally:
        with suppress(OSError):
            _remove(draft)


def put_in_place(path: Path) -> None:
    with classified_errors():
        _ready(path).rename(path)


def _remove(*files: Path) -> None:
    for file in files:
        for end in ("", "-wal", "-shm", "-journal"):
            file.with_name(file.name + end).unlink(missing_ok=True)


def _columns(db: sqlite3.Connection, table: str) -> list[str]:
    return [name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", (table,))]


def _copy_tables(
    old: sqlite3.Connection, new: sqlite3.Connection, progress: Callable[[], None]
) -> Carried:
    carried = Carried()
    tables = "SELECT name, sql FROM sqlite_master WHERE type = 'table'"
    for table, schema in new.execute(tables).fetchall():
        if table in NOT_COPIED:
            continue
        known = _columns(old, table)
        if not (columns := [name for name in _columns(new, table) if name in known]):
            continue
        holes: list[Damage] = []
        fields = ", ".join(columns)
        if "WITHOUT ROWID" in schema:
            rows = _rows_up_to_damage(old, f"SELECT {fields} FROM {table}", holes)
        else:
            rows = readable_rows(old, table, fields, skip=holes.append)
        rows = _sound(table, columns, rows, holes)
        statement = (
            f"INSERT OR IGNORE INTO {table} ({fields}) VALUES ({','.join('?' * len(columns))})"
        )
        while some := list(islice(rows, ROWS_AT_ONCE)):
            new.executemany(statement, some)
            progress()
        if holes:
            carried.holes[table] = holes
    return carried


def _rows_up_to_damage(db: sqlite3.Connection, query: str, holes: list[Damage]) -> Iterator[Any]:
    try:
        with classified_errors():
            yield from db.execute(query)
    except DamagedFile:
        holes.append(Damage(0, None, None, MISSING))


def _sound(
    table: str, columns: list[str], rows: Iterable[Any], holes: list[Damage]
) -> Iterator[Any]:
    """Without the rows that would get the new file set aside in its turn."""
    end = 0
    for row in rows:
        is_sound = table != "cursors" or isinstance(row[0], str)
        if table in ("journal", "segments"):
            named = dict(zip(columns, row, strict=True))
            first, last = named["first_seq"], named["last_seq"]
            is_sound = (
                isinstance(first, int)
                and end < first <= last < first + MAX_SPAN
                and all(isinstance(named[key], int | float) for key in ("running", "max_time"))
            )
            end = last if is_sound else end
        if is_sound:
            yield row
        else:
            holes.append(Damage(end + 1, None, None, MISSING))


def _continue_seals(old: sqlite3.Connection, new: sqlite3.Connection) -> None:
    """The chain keeps its holes, so that `daq verify` can name them."""
    head = chain.head_of_rows(new)
    (last_seq,) = new.execute("SELECT last_seq FROM progress").fetchall()[0]
    with suppress(DamagedFile), classified_errors():
        head = chain.read_head(old, last_seq) or head
    new.execute("UPDATE progress SET seal = ?", (head,))
    chain.begin(new, had_seals=not migration.is_format_1(old))


def _set_progress(
    old: sqlite3.Connection, new: sqlite3.Connection, last_seq: int, running: float
) -> bool:
    """False if no record was carried."""
    found = [(last_seq, running, -1)]
    for table in ("segments", "journal"):
        found += new.execute(f"SELECT max(last_seq), max(running), max(max_time) FROM {table}")
    found += new.execute("SELECT max(seq), 0, -1 FROM events")
    found += new.execute("SELECT max(first_seq), 0, -1 FROM blocks WHERE first_seq + 0 = first_seq")
    found = [row for row in found if row[0] is not None]
    holds_records = len(found) > 1
    with suppress(DamagedFile), classified_errors():
        rows = old.execute("SELECT last_seq, running, newest_time, crc FROM progress").fetchall()
        found += [row[:-1] for row in rows if row == checked(*row[:-1])]
    last_seq, running, newest = map(max, zip(*found, strict=True))
    new.execute(
        "UPDATE progress SET last_seq = ?, running = ?, newest_time = ?, crc = ?",
        checked(int(last_seq), float(running), int(newest)),
    )
    return holds_records
