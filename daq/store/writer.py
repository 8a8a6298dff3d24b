"""Everything that changes the files. One thread at a time calls it."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from struct import error as StructError

from daq.errors import DaqError
from daq.model import Event, Scan
from daq.store import set_aside
from daq.store.buffer import Commit
from daq.store.contents import read_progress, read_state, write_cursors
from daq.store.format import carry_over, database, journal, migration
from daq.store.format.carry_over import Carried
from daq.store.format.database import DamagedFile, DiskTrouble, checked, classified_errors, insert
from daq.store.format.layouts import Layouts, StoredLayout
from daq.store.packer import Segment
from daq.store.seals import chain, links, removals
from daq.store.space.shortening import Retention
from daq.store.unique_times import UniqueTimes

ROW_BYTES = 128 * 1024  # a big commit is split into journal rows of about this size
EVENT_OVERHEAD = 60  # bytes of row and index


@dataclass
class JournalSize:
    readings: int = 0
    bytes: int = 0
    oldest: float | None = None  # the running time of its first row


class _JournalRows:
    """Builds the journal rows of one commit."""

    def __init__(self, running: float) -> None:
        self.rows: list[tuple[int, int, int, int, int, float, int, bytes]] = []
        self._running = running
        self._start()

    def _start(self) -> None:
        self._pieces: list[bytes] = []
        self._times: list[int] = []
        self._readings = self._size = 0

    def add(self, sequence: int, time: int, piece: bytes, readings: int, size: int) -> None:
        self._pieces.append(piece)
        self._times.append(time)
        self._readings += readings
        self._size += size
        if self._size >= ROW_BYTES:
            self.finish(sequence)

    def finish(self, last: int) -> None:
        if times := self._times:
            span = last, last - len(times) + 1, min(times), max(times)
            data = journal.seal(b"".join(self._pieces))
            self.rows.append((*span, self._readings, self._running, self._size + 4, data))
            self._start()


class Writer:
    def __init__(self, folder: Path, layouts: Layouts) -> None:
        self.path = folder / database.FILE_NAME
        self.size = 0
        self.journal = JournalSize()
        self.log_limit = 4_000_000
        self.retention = Retention()  # in force
        self._layouts = layouts
        self._db: sqlite3.Connection | None = None
        self._times: UniqueTimes | None = None
        self._written_layouts: set[int] = set()
        self._inode: int | None = None
        self._applied_log_limit = 0
        self._in_doubt = False
        self._is_upgraded = False
        self._head: bytes | None = None  # of the seals' chain
        self._recorded_retention: Retention | None = None

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        """After any error the connection is dropped, and with it the open transaction."""
        try:
            with classified_errors():
                self._check_same_file()
                db = self._db or self._connect()
                if self._applied_log_limit != (limit := self.log_limit):
                    pages = limit // 2 // database.page_size(db)
                    db.execute(f"PRAGMA wal_autocheckpoint = {pages}")
                    db.execute(f"PRAGMA journal_size_limit = {limit}")
                    self._applied_log_limit = limit
                yield db
        except BaseException:
            self.close()
            raise

    def _check_same_file(self) -> None:
        """SQLite would go on writing to a deleted file, where nobody could find the data."""
        if self._inode is not None:
            try:
                status = self.path.stat()
            except FileNotFoundError:
                raise DamagedFile("it was removed while in use") from None
            if status.st_ino != self._inode or not status.st_size:
                raise DamagedFile("it was replaced while in use")

    def _connect(self) -> sqlite3.Connection:
        if not self.path.exists():
            database.create(self.path)
        db = self._db = database.connect(self.path, "mode=rw")
        if not database.has_tables(db, self.path):
            raise DamagedFile("it is empty")
        db.execute("PRAGMA journal_mode = WAL").fetchall()
        db.executescript("PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF")
        db.execute("PRAGMA cache_size = -500")  # KB; the system keeps the pages too
        db.execute(f"PRAGMA max_page_count = {database.MAX_PAGES}").fetchall()
        self._inode = self.path.stat().st_ino
        self._times = UniqueTimes(db, read_progress(db)[2])
        self._written_layouts.clear()
        self._head = self._recorded_retention = None
        self._applied_log_limit = 0
        self._measure_journal(db)
        self._is_upgraded = False
        with suppress(DiskTrouble), classified_errors():  # pruning may yet make room for it
            self._upgrade(db)
        return db

    def _upgrade(self, db: sqlite3.Connection) -> None:
        if not self._is_upgraded:
            migration.upgrade(db)
            self._is_upgraded = True

    def close(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            with suppress(sqlite3.Error):
                db.close()

    def measure(self) -> None:
        with suppress(OSError):
            files = self.path, database.wal_path(self.path)
            self.size = sum(map(database.file_size, files))

    def _measure_journal(self, db: sqlite3.Connection) -> None:
        readings, size, oldest = db.execute(
            "SELECT total(readings), total(bytes), min(running + 0.0) FROM journal"
        ).fetchall()[0]
        self.journal = JournalSize(int(readings), int(size), oldest)

    def commit(
        self, commit: Commit, after: int, running: float
    ) -> tuple[list[Scan | Event], list[Scan]]:
        """Numbers the records from `after` + 1. Returns them as stored, and those refused."""
        with self.connection() as db:
            assert self._times is not None
            self._upgrade(db)
            db.execute("BEGIN IMMEDIATE")
            if self._in_doubt:  # a commit that reported an error may have reached the disk
                db.execute("DELETE FROM journal WHERE last_seq > ?", (after,))
                db.execute("DELETE FROM events WHERE seq > ?", (after,))
            self._in_doubt = True
            if self._recorded_retention != (retention := self.retention):
                removals.record_limits(db, retention, after)
                self._recorded_retention = retention
            stored, refused = self._insert_records(db, self._times, commit.records, after, running)
            changes = commit.state.items()
            insert(
                db, "state", [(k, journal.seal(data)) for k, data in changes if data is not None]
            )
            if gone := [(key,) for key, data in changes if data is None]:
                db.executemany("DELETE FROM state WHERE key = ?", gone)
            write_cursors(db, commit.cursors)
            db.execute(
                "UPDATE progress SET last_seq = ?, running = ?, newest_time = ?, crc = ?, seal = ?",
                (*checked(after + len(stored), float(running), self._times.newest), self._head),
            )
            db.execute("COMMIT")
            self._in_doubt = False
        return stored, refused

    def _insert_records(
        self,
        db: sqlite3.Connection,
        times: UniqueTimes,
        records: list[Scan | Event],
        sequence: int,
        running: float,
    ) -> tuple[list[Scan | Event], list[Scan]]:
        stored: list[Scan | Event] = []
        refused: list[Scan] = []
        rows = _JournalRows(float(running))
        head = self._head or chain.read_head(db, sequence)
        events = []
        layouts: dict[int, StoredLayout] = {}
        for record in records:
            if isinstance(record, Scan):
                known = self._layouts.intern(record.layout)
                time = times.claim(record.layout.device, record.time, stored)
                if time != record.time or known.layout is not record.layout:
                    record = Scan(known.layout, time, record.values, record.qualities)
                try:
                    piece = journal.encode_scan(sequence + 1, known.id, record)
                except (TypeError, ValueError, StructError):
                    refused.append(record)
                    continue
                if known.id not in self._written_layouts:
                    layouts[known.id] = known
                rows.add(sequence + 1, time, piece, len(record.values), len(piece))
            else:
                data = journal.encode_event(record)
                events.append((sequence + 1, record.time, record.device, record.point, data))
                rows.add(sequence + 1, record.time, b"", 0, len(data) + EVENT_OVERHEAD)
            sequence += 1
            stored.append(record)
        rows.finish(sequence)
        insert(db, "layouts", [(s.id, sequence, s.layout.device, s.data) for s in layouts.values()])
        sealed, self._head = links.sealed_rows(head, rows.rows, events)
        insert(db, "journal", sealed)
        insert(db, "events", events)
        self._written_layouts.update(layouts)
        for _, _, _, _, readings, _, size, _ in rows.rows:
            self.journal.readings += readings
            self.journal.bytes += size
            if self.journal.oldest is None:
                self.journal.oldest = running
        return stored, refused

    def store_segment(self, segment: Segment) -> None:
        """Swaps journal rows for their blocks, in one transaction."""
        with self.connection() as db:
            if segment.link is None:  # it is packed again, and then with a seal
                migration.upgrade(db)
                return
            for damage, data in segment.damaged:
                if isinstance(data, bytes):
                    set_aside.keep_damaged_row(self.path.parent, damage.sequence, data)
            db.execute("BEGIN IMMEDIATE")
            removed = db.execute("DELETE FROM journal WHERE last_seq <= ?", (segment.row.last_seq,))
            if removed.rowcount == segment.journal_rows:
                insert(db, "segments", [segment.row])
                insert(db, "blocks", segment.blocks)
                insert(db, "seals", [segment.link])
                db.execute("COMMIT")
            elif removed.rowcount:
                raise DamagedFile("its journal is out of order")
            else:  # the file was set aside meanwhile
                db.execute("ROLLBACK")
            self._measure_journal(db)

    def replace_damaged_file(
        self, carry: Callable[[], Carried | None]
    ) -> tuple[Path | None, dict[str, bytes], Carried | None]:
        """Moves the damaged file into a new folder. Returns that, and what the file still gave."""
        state: dict[str, bytes] = {}
        with suppress(DaqError), database.snapshot(self.path) as db:
            read_state(db, state)
        self.close()
        carried = None
        with suppress(DamagedFile), classified_errors():
            self._check_same_file()  # another file's numbering does not continue ours
            carried = carry()
        folder = set_aside.move_damaged_file(self.path)
        if carried:
            carry_over.put_in_place(self.path)
        self._inode = None
        self.journal = JournalSize()
        return folder, state, carried
