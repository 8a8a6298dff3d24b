"""Finds the readings of some points in a range of time, in the journal and in the blocks."""

from __future__ import annotations

import copy
import heapq
import sqlite3
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from daq.model import Layout, Scan
from daq.store.contents import oldest_sequence
from daq.store.format.blocks import BLOCK_COLUMNS, Block, Run
from daq.store.format.damage import MISSING, Damage
from daq.store.format.database import DamagedFile, DamagedRecord, classified_errors
from daq.store.format.journal import MAX_RUN_SPAN, RawRun, RunGatherer, decode_event
from daq.store.format.salvage import readable_rows

Names = Collection[str] | None  # None, or none, is all
Points = Collection[str | tuple[str, str]] | None  # a name in any device, or a device and a name
# A run's first time and first sequence number, and what reads its scans
Source = tuple[int, int, Callable[[], Iterator[Scan]]]


class Place(NamedTuple):
    """Where the blocks of one run are."""

    min_time: int
    first_seq: int
    max_time: int


class Choice(NamedTuple):
    """The wanted columns of a stored layout."""

    whole: Layout
    layout: Layout
    columns: list[int]


def choose(layouts: Iterable[tuple[int, Layout]], points: Points) -> dict[int, Choice]:
    choices, points = {}, set(points or ())
    for layout_id, whole in layouts:
        columns = [
            n
            for n, p in enumerate(whole.points)
            if not points or p.name in points or (whole.device, p.name) in points
        ]
        if columns or not points:
            layout = replace(whole, points=tuple(whole.points[n] for n in columns))
            choices[layout_id] = Choice(whole, layout, columns)
    return choices


class Selection:
    """Make it inside a transaction: it copies the journal, and notes where the blocks end.

    Blocks never change, so they are read later, a few at a time, and no long read makes the
    write-ahead log grow.
    """

    def __init__(
        self,
        db: sqlite3.Connection,
        choices: dict[int, Choice],
        start: int,
        end: int,
        skip: Callable[[Damage], None],
        rest: Callable[[], None],
    ) -> None:
        self.choices, self.start, self.end = choices, start, end
        self.skip, self.rest = skip, rest
        self.opened: Callable[[int, int], None] = lambda first_seq, readings: None
        self.db = db
        self._packed = _end_of_blocks(db)
        gatherer = RunGatherer(choices)
        for first_seq, min_time, max_time, data in readable_rows(
            db,
            "journal",
            "first_seq, min_time, max_time, data",
            "max_time >= ? AND min_time < ?",
            (start, end),
            skip=lambda part: skip(part) if part.may_touch(start, end) else None,
        ):
            try:
                gatherer.add(data)
            except DamagedRecord as error:
                skip(Damage(first_seq, min_time, max_time, str(error)))
            rest()
        self.unpacked = gatherer.runs

    def scans(self) -> Iterator[Scan]:
        """In time order."""
        unpacked: list[Source] = [
            (run.times[0], run.sequences[0], partial(_chosen, run, self.choices[run.layout_id]))
            for run in self.unpacked
        ]
        sources = heapq.merge(
            sorted(unpacked, key=itemgetter(0, 1)),
            *map(self._packed_sources, self.choices),
            key=itemgetter(0, 1),
        )
        for count, scan in enumerate(_in_time_order(sources, self.rest)):
            if scan.time >= self.end:
                return
            if scan.time >= self.start:
                yield scan
            if not count % 16:
                self.rest()

    def between(self, start: int, end: int) -> Selection:
        """A part of this one's range."""
        part = copy.copy(self)
        part.start, part.end = start, end
        return part

    def first_time(self, layouts: Collection[int], start: int, end: int, at_least: int) -> int:
        """The first time of any run of these layouts that touches a range, or else `end`."""
        part = self.between(start, end)
        times = [p.min_time for each in layouts if (p := next(part.places(each), None))]
        times += [
            r.times[0] for r in self.unpacked if r.layout_id in layouts and r.times[-1] >= start
        ]
        return max(min([*times, end]), at_least)

    def extent(self) -> tuple[int, int] | None:
        """The times of the first and the last reading of its layouts, in the whole history."""
        spans = [(run.times[0], run.times[-1]) for run in self.unpacked]
        for layout_id in self.choices:
            query = "SELECT min(min_time), max(max_time) FROM blocks WHERE layout = ? AND part = 0"
            spans += self.db.execute(query, (layout_id,)).fetchall()
        times = [time for span in spans for time in span if isinstance(time, int)]
        return (min(times), max(times)) if times else None

    def block_rows(self, layout_id: int, part: int, fields: str, page: int) -> Iterator[Any]:
        """Min time, first sequence, max time and `fields` of the blocks that touch the range."""
        after = (self.start - MAX_RUN_SPAN, -1)
        while rows := self.db.execute(
            f"SELECT min_time, first_seq, max_time{fields} FROM blocks INDEXED BY blocks_by_time"
            " WHERE layout = ? AND part = ? AND (min_time, first_seq) > (?, ?) AND min_time < ?"
            f" AND max_time >= ? AND first_seq <= ? ORDER BY min_time, first_seq LIMIT {page}",
            (layout_id, part, *after, self.end, self.start, self._packed),
        ).fetchall():
            for row in rows:
                if tuple(map(type, row[:3])) != (int, int, int) or row[:2] <= after:
                    raise DamagedFile("its index of blocks is garbled")
                after = row[:2]
                yield row

    def _packed_sources(self, layout_id: int) -> Iterator[Source]:
        for place in self.places(layout_id):
            yield place.min_time, place.first_seq, partial(self._unpack, layout_id, place)

    def places(self, layout_id: int) -> Iterator[Place]:
        """From the index or, where that is damaged, from the blocks themselves."""
        given: tuple[int, ...] = ()
        with suppress(DamagedFile), classified_errors():
            for given in self.block_rows(layout_id, 0, "", page=16):
                yield Place(*given)
            return
        rows = readable_rows(
            self.db,
            "blocks",
            "min_time, first_seq, max_time",
            "layout = ? AND part = 0 AND max_time >= ? AND min_time < ? AND first_seq <= ?",
            (layout_id, self.start, self.end, self._packed),
            skip=self.skip,
        )
        yield from sorted(
            Place(*row) for row in rows if set(map(type, row)) == {int} and row > given
        )

    def _unpack(self, layout_id: int, place: Place) -> Iterator[Scan]:
        choice = self.choices[layout_id]
        wanted: dict[int, list[int]] = {}
        for column in choice.columns:
            wanted.setdefault(column // BLOCK_COLUMNS, []).append(column % BLOCK_COLUMNS)
        wanted = wanted or {0: []}
        if not (blocks := self.blocks(layout_id, place, list(wanted))):
            return iter(())
        run = Run(choice.layout, list(zip(blocks, wanted.values(), strict=True)))
        self.opened(place.first_seq, len(run.times) * len(choice.columns))
        return map(run.scan, range(len(run.times)))

    def blocks(self, layout_id: int, place: Place, parts: list[int]) -> list[Block]:
        """None, if they are damaged or have just been pruned."""
        min_time, first_seq, max_time = place
        try:
            with classified_errors():
                rows = self.db.execute(
                    "SELECT part, data FROM blocks WHERE first_seq = ?"
                    f" AND part IN ({','.join(map(str, parts))}) ORDER BY part",
                    (first_seq,),
                ).fetchall()
            if not rows and self._was_pruned(first_seq):
                return []
            if [part for part, _ in rows] != parts:
                raise DamagedRecord(MISSING)
            blocks = [Block(data, layout_id, first_seq, part) for part, data in rows]
            if blocks[0].times[0] != min_time:
                raise DamagedRecord("it is in the wrong place")
        except (DamagedRecord, DamagedFile) as error:  # one bad page does not hide the rest
            self.skip(Damage(first_seq, min_time, max_time, str(error)))
            return []
        return blocks

    def starts(self, after: int, up_to: int) -> list[int]:
        """The sequence numbers, between these two, at which a run of the service began."""
        found = []
        fields, where = "seq, time, data", "device IS NULL"
        for sequence, time, data in readable_rows(
            self.db, "events", fields, where, after=after, up_to=up_to, skip=self.skip
        ):
            try:
                event = decode_event(data)
                if (event.kind, event.code) == ("system", "started"):
                    found.append(sequence)
            except DamagedRecord as error:
                self.skip(Damage(sequence, time, time, str(error)))
        return found

    def _was_pruned(self, sequence: int) -> bool:
        return sequence < (oldest_sequence(self.db) or sequence + 1)


def _end_of_blocks(db: sqlite3.Connection) -> int:
    with suppress(DamagedFile), classified_errors():
        return db.execute("SELECT max(last_seq) FROM segments").fetchall()[0][0] or 0
    return db.execute("SELECT max(first_seq) FROM blocks").fetchall()[0][0] or 0


def _chosen(run: RawRun, choice: Choice) -> Iterator[Scan]:
    for scan in run.scans(choice.whole):
        if len(choice.columns) < len(scan.values):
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
