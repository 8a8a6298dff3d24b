"""Readings as arrays, each with the time for which it stands."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from daq import gaps
from daq.history.selection import Place, Selection
from daq.model import PointInfo
from daq.store.format.blocks import BLOCK_COLUMNS, INTEGER
from daq.store.format.columns import Bytes, Floats, Integers
from daq.store.format.journal import RawRun

HOUR = 3_600_000
LONGEST_GUESS = HOUR  # for the scan interval of a history that did not record it
WINDOW_SCANS = 10_800  # about so many are in memory at once

Flags = NDArray[np.bool_]


class Key(NamedTuple):
    """A point in one unit. Readings in different units are never mixed."""

    device: str
    point: str
    unit: str | None


class Readings(NamedTuple):
    """One point's readings in time order. Times are in milliseconds.

    They begin with the last one before the period, if that may stand into it.
    """

    times: Integers
    values: Floats  # NaN where there is none
    qualities: Bytes
    standing: Integers  # the time until the next reading, or 0 before a gap of silence
    units: NDArray[np.object_]
    sequences: Integers  # the order in which they were stored

    def known(self, start: int, end: int) -> Integers:
        """For how long each stands with a value, inside a period. The rest of it is gaps."""
        inside = np.minimum(self.times + self.standing, end) - np.maximum(self.times, start)
        return np.where(np.isnan(self.values), 0, np.maximum(inside, 0))

    @property
    def clock_went_back(self) -> bool:
        """If so, readings from before and after the step lie among each other."""
        return bool((np.diff(self.sequences) < 0).any())


class Window(NamedTuple):
    """A track's readings from `start` to `end`, and a few on either side. A row for each key."""

    start: int
    end: int
    times: Integers
    sequences: Integers
    standing: Integers
    values: Floats  # NaN where there is none, or where the point had another unit
    qualities: Bytes
    is_whole: Flags  # stored as an integer
    applies: Flags  # the point had the key's unit

    @property
    def inside(self) -> Flags:
        return (self.times >= self.start) & (self.times < self.end)


class _Piece(NamedTuple):
    times: Integers
    sequences: Integers
    intervals: Integers
    values: Floats
    qualities: Bytes
    is_whole: Flags
    applies: Flags


class _Source(NamedTuple):
    """Where a layout has a track's keys."""

    columns: list[int]
    applies: Flags
    interval: int


def reach_of(point: PointInfo) -> int:
    """How far from a period the readings can lie that decide what stands in it."""
    if point.interval:
        return gaps.longest_wait(point.interval) + 1
    return gaps.longest_wait(LONGEST_GUESS) + LONGEST_GUESS + 1


def guessed_intervals(times: Integers) -> Integers:
    """The shorter of the spacings before and after each one, so that no outage is bridged."""
    spacings = np.concatenate([[LONGEST_GUESS + 1], np.diff(times), [LONGEST_GUESS + 1] * 2])
    shorter: Integers = np.minimum(spacings[:-2], spacings[2:])
    return np.where(shorter <= LONGEST_GUESS, shorter, 0)


def tracks_of(selection: Selection) -> list[Track]:
    """The selection's numeric points, parted into sets that share their scans and their blocks."""
    homes: dict[tuple[str, str], dict[int, tuple[int, PointInfo]]] = {}
    for layout_id, (whole, _, columns) in selection.choices.items():
        for column in columns:
            if not (point := whole.points[column]).is_text:
                homes.setdefault((whole.device, point.name), {})[layout_id] = column, point
    alike: dict[object, list[tuple[Key, dict[int, tuple[int, PointInfo]]]]] = {}
    for name, home in homes.items():
        mark = tuple((at, n // BLOCK_COLUMNS, p.interval) for at, (n, p) in home.items())
        for unit in dict.fromkeys(point.unit for _, point in home.values()):
            alike.setdefault(mark, []).append((Key(*name, unit), home))
    return [Track(selection, members) for members in alike.values()]


class Track:
    def __init__(
        self, selection: Selection, members: Sequence[tuple[Key, dict[int, tuple[int, PointInfo]]]]
    ) -> None:
        self.keys = [key for key, _ in members]
        self.device = self.keys[0].device
        self._selection = selection
        first = members[0][1]
        self.reach = max(reach_of(point) for _, point in first.values())
        self._sources = {
            layout_id: _Source(
                [home[layout_id][0] for _, home in members],
                np.array([home[layout_id][1].unit == key.unit for key, home in members]),
                point.interval,
            )
            for layout_id, (_, point) in first.items()
        }
        fastest = min(source.interval or 500 for source in self._sources.values())
        self._window = min(WINDOW_SCANS * fastest, 6 * HOUR)
        self._runs = [run for run in selection.unpacked if run.layout_id in self._sources]
        self._parsed: dict[int, _Piece] = {}

    def windows(self, start: int, end: int) -> Iterator[Window]:
        """In time order. Stretches without readings are left out."""
        start = self._selection.first_time(self._sources, start - self.reach, end, at_least=start)
        while start < end:
            stop = min(start + self._window, end)
            if pieces := self._pieces(start, stop):
                yield self._join(pieces, start, stop)
            start = self._selection.first_time(self._sources, stop - self.reach, end, at_least=stop)

    def _pieces(self, start: int, end: int) -> list[_Piece]:
        near = self._selection.between(start - self.reach, end + self.reach)
        pieces = []
        for layout_id in self._sources:
            places = list(near.places(layout_id))
            before = sorted((p for p in places if p.max_time < start), key=lambda p: p.max_time)
            touching = [p for p in places if p.max_time >= start and p.min_time < end]
            after = [p for p in places if p.min_time >= end]
            # Two readings on either side decide what stands inside.
            for place in (*before[-2:], *touching, *after[:2]):
                if piece := self._unpack(layout_id, place):
                    pieces.append(piece)
                near.rest()
        for run in self._runs:
            if run.times[-1] >= near.start and run.times[0] < near.end:
                pieces.append(self._parse(run))
        return pieces

    def _unpack(self, layout_id: int, place: Place) -> _Piece | None:
        source = self._sources[layout_id]
        blocks = self._selection.blocks(layout_id, place, [source.columns[0] // BLOCK_COLUMNS])
        if not blocks:
            return None
        block, columns = blocks[0], [column % BLOCK_COLUMNS for column in source.columns]
        values, kinds = block.numbers(columns), block.kinds[columns]
        for row in np.flatnonzero(kinds.max(axis=1) > INTEGER).tolist():
            values[row] = block.curve(columns[row])
        qualities = block.qualities[columns]
        return _piece(source, block.times, block.sequences(), values, qualities, kinds > 0)

    def _parse(self, run: RawRun) -> _Piece:
        if (piece := self._parsed.get(run.sequences[0])) is None:
            source, count = self._sources[run.layout_id], len(run.texts)
            values = np.empty((len(source.columns), count))
            is_whole = np.empty(values.shape, bool)
            for index, text in enumerate(run.texts):
                scan = orjson.loads(text)
                cells = [scan[column] for column in source.columns]
                values[:, index] = [None if type(cell) is str else cell for cell in cells]
                is_whole[:, index] = [type(cell) is not float for cell in cells]
                self._selection.rest()
            qualities = np.frombuffer(run.qualities, np.uint8).reshape(count, -1).T[source.columns]
            times, sequences = np.array(run.times, np.int64), np.array(run.sequences, np.int64)
            piece = _piece(source, times, sequences, values, qualities, is_whole)
            self._parsed[run.sequences[0]] = piece
        return piece

    def _join(self, pieces: list[_Piece], start: int, end: int) -> Window:
        pieces.sort(key=lambda piece: piece.times[0])
        arrays = [np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True)]
        if (np.diff(arrays[0]) < 0).any():
            order = np.argsort(arrays[0], kind="stable")
            arrays = [each[..., order] for each in arrays]
        first, last = np.searchsorted(arrays[0], [start, end])
        times, sequences, intervals, *by_key = (
            a[..., max(first - 2, 0) : last + 2] for a in arrays
        )
        if not intervals.all():
            intervals = np.where(intervals, intervals, guessed_intervals(times))
        # By the order of storing: the clock may have been set while daq was down.
        starts = self._selection.starts(int(sequences.min()), int(sequences.max()))
        restarts = times[1:][np.diff(np.searchsorted(starts, sequences)) != 0]
        standing = gaps.times_standing(times, intervals, restarts)
        return Window(start, end, times, sequences, standing, *by_key)


def _piece(
    source: _Source,
    times: Integers,
    sequences: Integers,
    values: Floats,
    qualities: Bytes,
    is_whole: Flags,
) -> _Piece:
    values[~source.applies] = np.nan
    applies = np.broadcast_to(source.applies[:, None], values.shape)
    intervals = np.full(len(times), source.interval)
    return _Piece(times, sequences, intervals, values, qualities, is_whole, applies)


def point_readings(track: Track | None, start: int, end: int) -> Readings:
    """Of a track that has one point."""
    none = np.zeros(0, np.int64)
    parts = [Readings(none, np.zeros(0), np.zeros(0, np.uint8), none, np.zeros(0, object), none)]
    if track:
        units = np.array([key.unit for key in track.keys], object)
        for window in track.windows(start, end):
            stands_in = (window.times < start) & (window.times + window.standing > start)
            (at,) = np.nonzero(window.inside | (stands_in & (window.start == start)))
            row = window.applies[:, at].argmax(axis=0)
            values, qualities = window.values[row, at], window.qualities[row, at]
            standing, sequences = window.standing[at], window.sequences[at]
            parts.append(
                Readings(window.times[at], values, qualities, standing, units[row], sequences)
            )
    return Readings(*(np.concatenate(each) for each in zip(*parts, strict=True)))
