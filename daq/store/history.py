"""Reads the history, from any thread or process, whether or not the service runs."""

from __future__ import annotations

import heapq
import math
import sqlite3
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import structlog

from daq.model import Event, Layout, PointInfo, Scan
from daq.store import blocks, database
from daq.store.blocks import BLOCK_COLUMNS, Block, Run
from daq.store.database import DamagedFile, DamagedRecord, DiskTrouble, NoHistory
from daq.store.journal import MAX_RUN_SPAN, RawRun, RunGatherer, decode_event
from daq.store.layouts import Layouts
from daq.store.pacer import Pacer, no_rest
from daq.store.packer import Damage
from daq.store.trend import Series, Thinner
from daq.store.writer import read_state

log = structlog.get_logger()

EARLIEST, LATEST = -(2**62), 2**62
PAGE = 200  # rows of one query: no read lasts long enough to make the log grow
MAX_SKIPPED = 1000

Names = Collection[str] | None  # None, or none, is all
# A run's first time and first sequence number, and what reads its scans
Source = tuple[int, int, Callable[[], Iterator[Scan]]]


class _Choice(NamedTuple):
    """The wanted columns of a stored layout."""

    whole: Layout
    layout: Layout
    columns: list[int]


class _View(NamedTuple):
    """The journal as it was at one moment, and where the blocks of that moment end."""

    choices: dict[int, _Choice]
    runs: list[RawRun]
    packed: int


class History:
    """Times are milliseconds since 1970; `start` is included, and `end` is not.

    A folder without history reads as empty. A damaged block is skipped, logged and listed in
    `skipped`. DaqError is raised for a file that cannot be read: DamagedFile if it is broken.
    Reading rests often so that it makes no poll late, unless `paced` is off.
    """

    def __init__(self, data_dir: Path, *, paced: bool = True) -> None:
        self.skipped: list[Damage] = []
        self._path = data_dir / database.FILE_NAME
        self._layouts = Layouts()
        self._paced = paced

    def exists(self) -> bool:
        with suppress(NoHistory), self._open():
            return True
        return False

    def scans(
        self,
        start: int | None = None,
        end: int | None = None,
        devices: Names = None,
        points: Names = None,
    ) -> Iterator[Scan]:
        """What was stored when the first scan is asked for, in time order."""
        start, end = _bounds(start, end)
        rest = self._pacer()
        with suppress(NoHistory), self._open() as db:
            view = self._view(db, start, end, devices, points)
            unpacked: list[Source] = [
                (run.times[0], run.sequences[0], partial(_raw, run, view.choices[run.layout_id]))
                for run in view.runs
            ]
            sources = heapq.merge(
                sorted(unpacked, key=itemgetter(0, 1)),
                *(self._sources(db, view, layout_id, start, end) for layout_id in view.choices),
                key=itemgetter(0, 1),
            )
            for count, scan in enumerate(_in_time_order(sources, rest)):
                if scan.time >= end:
                    return
                if scan.time >= start:
                    yield scan
                if not count % 16:
                    rest()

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

    def trend(self, device: str, point: str, start: int, end: int, buckets: int) -> list[Series]:
        """A series for each unit that the point had, oldest first: a few points a bucket."""
        thinners: dict[str | None, Thinner] = {}
        rest = self._pacer()
        with suppress(NoHistory), self._open() as db:
            view = self._view(db, start, end, [device], [point])
            for layout_id, (whole, layout, (column, *_)) in view.choices.items():
                if layout.points[0].is_text:
                    continue
                thinner = thinners.setdefault(layout.points[0].unit, Thinner(start, end, buckets))
                self._thin_blocks(db, thinner, layout_id, column, view.packed, start, end)
                for run in view.runs:
                    if run.layout_id == layout_id:
                        values = []
                        for text in run.texts:
                            value = orjson.loads(text)[column]
                            values.append(value if isinstance(value, float | int) else math.nan)
                            rest()
                        qualities = list(run.qualities[column :: len(whole.points)])
                        thinner.add_run(run.times, values, qualities)
        series = [Series(unit, thinner.points()) for unit, thinner in thinners.items()]
        return sorted((one for one in series if one.points), key=lambda one: one.points[0].time)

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
            return set(db.execute("SELECT DISTINCT device, point FROM events"))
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

    def _pacer(self) -> Callable[[], None]:
        return Pacer() if self._paced else no_rest

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with database.classified_errors(), closing(database.open_reader(self._path)) as db:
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
        for layout_id, sequence, data in db.execute(
            f"SELECT id, used_at_seq, data FROM layouts WHERE {where} ORDER BY used_at_seq", names
        ).fetchall():
            try:
                layouts.append((layout_id, self._layouts.parse(layout_id, data)))
            except DamagedRecord as error:
                self._skip(Damage(sequence, None, None, str(error)))
        return layouts

    def _view(
        self, db: sqlite3.Connection, start: int, end: int, devices: Names, points: Names
    ) -> _View:
        rest = self._pacer()
        db.execute("BEGIN")
        choices = {}
        for layout_id, whole in self._stored_layouts(db, devices):
            columns = [n for n, p in enumerate(whole.points) if not points or p.name in points]
            if len(columns) == len(whole.points):
                if columns or not points:
                    choices[layout_id] = _Choice(whole, whole, columns)
            elif columns:
                layout = Layout(whole.device, tuple(whole.points[n] for n in columns))
                choices[layout_id] = _Choice(whole, layout, columns)
        packed = db.execute("SELECT max(last_seq) FROM segments").fetchall()[0][0] or 0
        gatherer = RunGatherer(choices)
        for first_seq, min_time, max_time, data in db.execute(
            "SELECT first_seq, min_time, max_time, data FROM journal"
            " WHERE max_time >= ? AND min_time < ? ORDER BY last_seq",
            (start, end),
        ):
            try:
                gatherer.add(data)
            except DamagedRecord as error:
                self._skip(Damage(first_seq, min_time, max_time, str(error)))
            rest()
        db.execute("COMMIT")
        return _View(choices, gatherer.runs, packed)

    def _sources(
        self, db: sqlite3.Connection, view: _View, layout_id: int, start: int, end: int
    ) -> Iterator[Source]:
        choice = view.choices[layout_id]
        for place in _block_rows(db, "", layout_id, 0, view.packed, start, end, page=16):
            yield place[0], place[1], partial(self._unpack, db, layout_id, choice, *place)

    def _unpack(
        self,
        db: sqlite3.Connection,
        layout_id: int,
        choice: _Choice,
        min_time: int,
        first_seq: int,
        max_time: int,
    ) -> Iterator[Scan]:
        wanted: dict[int, list[int]] = {}
        for column in choice.columns:
            wanted.setdefault(column // BLOCK_COLUMNS, []).append(column % BLOCK_COLUMNS)
        wanted = wanted or {0: []}
        rows = db.execute(
            f"SELECT part, data FROM blocks WHERE first_seq = ?"
            f" AND part IN ({','.join(map(str, wanted))}) ORDER BY part",
            (first_seq,),
        ).fetchall()
        if not rows:  # pruned since it was listed
            return iter(())
        try:
            if len(rows) != len(wanted):
                raise DamagedRecord("a part of it is missing")
            parts = [(Block(data, layout_id, first_seq, n), wanted[n]) for n, data in rows]
        except DamagedRecord as error:
            self._skip(Damage(first_seq, min_time, max_time, str(error)))
            return iter(())
        run = Run(choice.layout, parts)
        return map(run.scan, range(len(run.times)))

    def _thin_blocks(
        self,
        db: sqlite3.Connection,
        thinner: Thinner,
        layout_id: int,
        column: int,
        packed: int,
        start: int,
        end: int,
    ) -> None:
        part, index = divmod(column, BLOCK_COLUMNS)
        rest = self._pacer()
        # A block that is no longer than a bucket is told well enough by its summary.
        brief = (
            f"summary IS NOT NULL AND max_time - min_time <= {thinner.width:d}"
            f" AND min_time >= {start:d} AND max_time < {end:d}"
        )
        fields = f", {brief}, CASE WHEN {brief} THEN summary ELSE data END"
        for min_time, first_seq, max_time, is_summary, data in _block_rows(
            db, fields, layout_id, part, packed, start, end, page=50
        ):
            try:
                if is_summary:
                    samples = blocks.summary_samples(data, layout_id, first_seq, column)
                    thinner.add_summary(samples, max_time - min_time)
                else:
                    block = Block(data, layout_id, first_seq, part)
                    thinner.add_run(block.times, block.curve(index), block.qualities[index])
            except DamagedRecord as error:
                self._skip(Damage(first_seq, min_time, max_time, str(error)))
            rest()

    def _events(
        self, start: int | None, end: int | None, devices: Names, points: Names, newest_first: bool
    ) -> Iterator[Event]:
        of_devices, device_names = _one_of("device", devices)
        of_points, point_names = _one_of("point", points)
        times, rest = _bounds(start, end), self._pacer()
        with suppress(NoHistory), self._open() as db:
            if start is None and end is None:
                found = db.execute("SELECT 0, max(seq) FROM events")
            else:
                found = db.execute(
                    "SELECT min(seq), max(seq) FROM events WHERE time >= ? AND time < ?", times
                )
            low, high = found.fetchall()[0]
            while rows := db.execute(
                "SELECT seq, time, data FROM events WHERE seq BETWEEN ? AND ?"
                f" AND +time >= ? AND +time < ? AND {of_devices} AND {of_points}"
                f" ORDER BY seq {'DESC' if newest_first else 'ASC'} LIMIT {PAGE}",
                (low, high, *times, *device_names, *point_names),
            ).fetchall():
                for sequence, time, data in rows:
                    try:
                        yield decode_event(data)
                    except DamagedRecord as error:
                        self._skip(Damage(sequence, time, time, str(error)))
                low, high = (low, rows[-1][0] - 1) if newest_first else (rows[-1][0] + 1, high)
                rest()


def _bounds(start: int | None, end: int | None) -> tuple[int, int]:
    return EARLIEST if start is None else start, LATEST if end is None else end


def _one_of(column: str, names: Names) -> tuple[str, list[str]]:
    return (f"{column} IN ({','.join('?' * len(names))})", list(names)) if names else ("1", [])


def _block_rows(
    db: sqlite3.Connection,
    fields: str,
    layout_id: int,
    part: int,
    packed: int,
    start: int,
    end: int,
    page: int,
) -> Iterator[Any]:
    """Min time, first sequence, max time and `fields` of the blocks that touch a time range."""
    after = (start - MAX_RUN_SPAN, -1)
    while rows := db.execute(
        f"SELECT min_time, first_seq, max_time{fields} FROM blocks INDEXED BY blocks_by_time"
        " WHERE layout = ? AND part = ? AND (min_time, first_seq) > (?, ?) AND min_time < ?"
        f" AND max_time >= ? AND first_seq <= ? ORDER BY min_time, first_seq LIMIT {page}",
        (layout_id, part, *after, end, start, packed),
    ).fetchall():
        yield from rows
        after = rows[-1][:2]


def _raw(run: RawRun, choice: _Choice) -> Iterator[Scan]:
    for scan in run.scans(choice.whole):
        if choice.layout is not choice.whole:
            values = [scan.values[column] for column in choice.columns]
            qualities = bytes(scan.qualities[column] for column in choice.columns)
            scan = Scan(choice.layout, scan.time, values, qualities)
        yield scan


def _in_time_order(sources: Iterator[Source], rest: Callable[[], None]) -> Iterator[Scan]:
    """Merges runs that come by their first time. Each is opened only when its time has come."""
    heap: list[tuple[int, int, Scan, Iterator[Scan]]] = []
    source = next(sources, None)
    while heap or source:
        if source and (not heap or source[0] <= heap[0][0]):
            order, scans = source[1], source[2]()
            source = next(sources, None)
            rest()
        else:
            _, order, scan, scans = heapq.heappop(heap)
            yield scan
        if (following := next(scans, None)) is not None:
            heapq.heappush(heap, (following.time, order, following, scans))
