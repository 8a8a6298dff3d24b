"""Reads the history, from any thread or process, whether or not the service runs."""

from __future__ import annotations

import sqlite3
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import orjson
import structlog

from daq.history.completeness import Tally
from daq.history.readings import Readings, point_readings, reach_of
from daq.history.selection import Names, Points, Selection, choose
from daq.history.statistics import Statistics
from daq.history.trend import Series, thin
from daq.model import Event, Layout, PointInfo, Scan
from daq.store.contents import oldest_sequence, read_progress, read_state
from daq.store.format import database, group_events
from daq.store.format.damage import MISSING, Damage
from daq.store.format.database import (
    DamagedFile,
    DamagedRecord,
    DiskTrouble,
    NoHistory,
    classified_errors,
)
from daq.store.format.journal import decode_event
from daq.store.format.layouts import Layouts
from daq.store.format.salvage import readable_rows
from daq.store.pacer import Pacer, no_rest

log = structlog.get_logger()

EARLIEST, LATEST = -(2**62), 2**62
PAGE = 200  # rows of one query: no read lasts long enough to make the log grow
MAX_SKIPPED = 1000


class History:
    """Times are milliseconds since 1970; `start` is included, and `end` is not.

    A folder without history reads as empty. A damaged block is skipped, logged and listed in
    `skipped`. DaqError is raised for a file that cannot be read: DamagedFile if it is broken.
    Reading rests often so that it makes no poll late, unless `paced` is off or the caller brings a
    `rest` of its own.
    """

    def __init__(
        self, data_dir: Path, *, paced: bool = True, rest: Callable[[], None] | None = None
    ) -> None:
        self.skipped: list[Damage] = []
        self._path = data_dir / database.FILE_NAME
        self._layouts = Layouts()
        self._paced, self._rest = paced, rest

    def exists(self) -> bool:
        with suppress(NoHistory), self._open():
            return True
        return False

    def scans(
        self,
        start: int | None = None,
        end: int | None = None,
        devices: Names = None,
        points: Points = None,
    ) -> Iterator[Scan]:
        """What was stored when the first scan is asked for, in time order."""
        with suppress(NoHistory), self._open() as db:
            if devices or points:
                yield from self._select(db, start, end, devices, points).scans()
            else:
                yield from self._counted_scans(db, start, end)

    def events(
        self,
        start: int | None = None,
        end: int | None = None,
        devices: Names = None,
        points: Names = None,
    ) -> Iterator[Event]:
        """In the order in which they were stored."""
        return self._events(start, end, devices, points, newest_first=False)

    def latest_events(
        self,
        limit: int,
        start: int | None = None,
        end: int | None = None,
        devices: Names = None,
        points: Names = None,
    ) -> list[Event]:
        """The last that were stored, newest first."""
        events = self._events(start, end, devices, points, newest_first=True)
        return [event for _, event in zip(range(limit), events, strict=False)]

    def group_events(self, start: int | None, end: int | None, *marks: bytes) -> Iterator[Event]:
        """Batches' entries and notes whose data holds all the marks, in the order of storing."""
        query, rest = "SELECT time, data FROM events WHERE seq = ?", self.pacer()
        with suppress(NoHistory), self._open() as db:
            for sequence in group_events.places(db, *_bounds(start, end), *marks):
                for time, data in db.execute(query, (sequence,)).fetchall():
                    try:
                        yield decode_event(data)
                    except DamagedRecord as error:
                        self._skip(Damage(sequence, time, time, str(error)))
                rest()

    def trend(self, device: str, point: str, start: int, end: int, buckets: int) -> list[Series]:
        """A series for each unit that the point had, oldest first: a few points a bucket."""
        with suppress(NoHistory), self.statistics(start, end, [device], [point]) as statistics:
            return thin(statistics, start, end, buckets)
        return []

    def readings(self, device: str, point: str, start: int, end: int) -> Readings:
        """A numeric point's readings, and for how long each stands. They are all in memory."""
        with suppress(NoHistory), self.statistics(start, end, [device], [point]) as statistics:
            return point_readings(next(iter(statistics.tracks), None), start, end)
        return point_readings(None, start, end)

    @contextmanager
    def statistics(
        self, start: int | None, end: int | None, devices: Names = None, points: Points = None
    ) -> Iterator[Statistics]:
        """For questions about these points, inside this period. Raises NoHistory."""
        with self._open() as db:
            (start, end), reach = _bounds(start, end), self._reach(db, devices)
            yield Statistics(self._select(db, start - reach, end + reach, devices, points))

    def reach(self, devices: Names) -> int:
        """How far outside a period a reading of these devices can bear on it."""
        with self._open() as db:
            return self._reach(db, devices)

    def _reach(self, db: sqlite3.Connection, devices: Names) -> int:
        layouts = self._stored_layouts(db, devices)
        return max((reach_of(p) for _, layout in layouts for p in layout.points), default=0)

    def known_points(self) -> dict[str, dict[str, PointInfo]]:
        """Every point that was ever stored, by device and name, as it was last described."""
        known: dict[str, dict[str, PointInfo]] = {}
        with suppress(NoHistory), self._open() as db:
            for _, layout in self._stored_layouts(db, None):
                known.setdefault(layout.device, {}).update({p.name: p for p in layout.points})
        return known

    def event_sources(self) -> set[tuple[str | None, str | None]]:
        """Each device and point that a stored event names."""
        with suppress(NoHistory), self._open() as db:
            with suppress(DamagedFile), classified_errors():
                return set(db.execute("SELECT DISTINCT device, point FROM events"))
            return set(readable_rows(db, "events", "device, point"))
        return set()

    def span(self) -> tuple[int, int] | None:
        """The earliest and the latest time that is stored."""
        with suppress(NoHistory), self._open() as db:
            first, last = db.execute(
                "SELECT min(min_time), max(max_time) FROM (SELECT min_time, max_time FROM segments"
                " UNION ALL SELECT min_time, max_time FROM journal)"
            ).fetchall()[0]
            if isinstance(first, int) and isinstance(last, int):
                return first, last
        return None

    def state(self, prefix: str = "") -> dict[str, Any]:
        state: dict[str, bytes] = {}
        with suppress(NoHistory), self._open() as db:
            read_state(db, state)
        return {key: orjson.loads(data) for key, data in state.items() if key.startswith(prefix)}

    def pacer(self) -> Callable[[], None]:
        return self._rest or (Pacer() if self._paced else no_rest)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with database.reader(self._path) as db:
                yield db
        except DamagedFile as error:
            raise DamagedFile(f"{self._path} is damaged: {error}") from error
        except DiskTrouble as error:
            raise DiskTrouble(f"cannot read {self._path}: {error}") from error

    def _skip(self, damage: Damage) -> None:
        if damage not in self.skipped and len(self.skipped) < MAX_SKIPPED:
            self.skipped.append(damage)
            if self._paced:  # a command says it in its own words
                log.error("skipped a damaged part of the history", what=str(damage))

    def _stored_layouts(self, db: sqlite3.Connection, devices: Names) -> list[tuple[int, Layout]]:
        where, names = _one_of("device", devices)
        layouts = []
        rows = readable_rows(db, "layouts", "id, used_at_seq, data", where, names, skip=self._skip)
        for layout_id, sequence, data in sorted(rows, key=_last_use):
            try:
                layouts.append((layout_id, self._layouts.parse(layout_id, data)))
            except DamagedRecord as error:
                self._skip(Damage(sequence, None, None, str(error)))
        return layouts

    def _select(
        self,
        db: sqlite3.Connection,
        start: int | None,
        end: int | None,
        devices: Names,
        points: Points,
    ) -> Selection:
        db.execute("BEGIN")
        choices = choose(self._stored_layouts(db, devices), points)
        selection = Selection(db, choices, *_bounds(start, end), self._skip, self.pacer())
        db.rollback()  # a commit fails once a bad page has been met
        return selection

    def _counted_scans(
        self, db: sqlite3.Connection, start: int | None, end: int | None
    ) -> Iterator[Scan]:
        def skip(damage: Damage) -> None:
            tally.skipped(damage.sequence)
            self._skip(damage)

        db.execute("BEGIN")
        tally = Tally(db)
        choices = choose(self._stored_layouts(db, None), None)
        selection = Selection(db, choices, *_bounds(start, end), skip, self.pacer())
        db.rollback()  # a commit fails once a bad page has been met
        selection.opened = tally.read
        for run in selection.unpacked:
            tally.read(run.sequences[0], len(run.qualities))
        yield from selection.scans()
        oldest = 0
        with suppress(DamagedFile), classified_errors():
            oldest = oldest_sequence(db) or LATEST
        for damage in tally.missing(start, end, oldest):
            self._skip(damage)

    def _events(
        self, start: int | None, end: int | None, devices: Names, points: Names, newest_first: bool
    ) -> Iterator[Event]:
        of_devices, device_names = _one_of("device", devices)
        of_points, point_names = _one_of("point", points)
        times, rest = _bounds(start, end), self.pacer()
        with suppress(NoHistory), self._open() as db:
            low, high = 0, LATEST
            with suppress(DamagedFile), classified_errors():  # these only narrow the search
                if start is None and end is None:
                    high = read_progress(db)[0]
                else:
                    low, high = db.execute(
                        "SELECT min(seq), max(seq) FROM events WHERE time >= ? AND time < ?", times
                    ).fetchall()[0]
            span, count, met = (low, high), 0, len(self.skipped)
            where = f"+time >= ? AND +time < ? AND {of_devices} AND {of_points}"
            given = (*times, *device_names, *point_names)
            while rows := self._event_page(db, low, high, where, given, newest_first):
                before = count
                for sequence, time, data in rows:
                    try:
                        if not low <= sequence <= high:
                            raise DamagedRecord("it is in the wrong place")
                        low, high = (low, sequence - 1) if newest_first else (sequence + 1, high)
                        count += 1
                        yield decode_event(data)
                    except DamagedRecord as error:
                        self._skip(Damage(sequence, time, time, str(error)))
                if count == before:
                    break
                rest()
            if not (devices or points or self.skipped[met:]):
                with suppress(DamagedFile), classified_errors():
                    if count < _indexed_events(db, *span, *times):
                        self._skip(Damage(0, None, None, MISSING))

    def _event_page(
        self,
        db: sqlite3.Connection,
        low: int,
        high: int,
        where: str,
        given: tuple[object, ...],
        newest_first: bool,
    ) -> list[Any]:
        fields = "seq, time, data"
        with suppress(DamagedFile), classified_errors():
            return db.execute(
                f"SELECT {fields} FROM events WHERE seq BETWEEN ? AND ? AND {where}"
                f" ORDER BY seq {'DESC' if newest_first else 'ASC'} LIMIT {PAGE}",
                (low, high, *given),
            ).fetchall()
        rows = readable_rows(
            db, "events", fields, where, given, after=low - 1, up_to=high, skip=self._skip
        )
        return list(reversed(deque(rows, PAGE)) if newest_first else islice(rows, PAGE))


def _last_use(layout_row: tuple[object, ...]) -> int:
    return layout_row[1] if isinstance(layout_row[1], int) else 0


def _indexed_events(db: sqlite3.Connection, *sequences_and_times: int) -> int:
    """The index is a second record of which events there are."""
    (count,) = db.execute(
        "SELECT count(*) FROM events INDEXED BY events_by_time"
        " WHERE seq BETWEEN ? AND ? AND time >= ? AND time < ?",
        sequences_and_times,
    ).fetchall()[0]
    return int(count)


def _bounds(start: int | None, end: int | None) -> tuple[int, int]:
    return EARLIEST if start is None else start, LATEST if end is None else end


def _one_of(column: str, names: Names) -> tuple[str, list[str]]:
    return (f"{column} IN ({','.join('?' * len(names))})", list(names)) if names else ("1", [])
