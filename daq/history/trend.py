"""Thins a point's readings for a chart, keeping the peaks and the gaps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import ArrayLike, NDArray

from daq.history.selection import Selection
from daq.model import QUALITY_NAMES, Quality
from daq.store.format.blocks import BLOCK_COLUMNS, Block, summary_samples
from daq.store.format.damage import Damage
from daq.store.format.database import DamagedRecord
from daq.store.format.journal import RawRun

MAX_BUCKETS = 10_000
MAX_HELD = 200_000  # samples, before they are thinned
SILENCE = 4  # so many usual intervals without a reading are a gap

# `interval` is the usual time between the samples around this one, or 0 if that is not known.
SAMPLE = np.dtype([("time", "i8"), ("value", "f8"), ("quality", "u1"), ("interval", "i8")])
Samples = NDArray[np.void]


class TrendPoint(NamedTuple):
    time: int
    value: float | None  # None breaks the line
    quality: str  # for a break, why: the reading's quality, or `no_data` if there was no reading


class Series(NamedTuple):
    unit: str | None
    points: list[TrendPoint]  # in time order


def thin(selection: Selection, buckets: int) -> list[Series]:
    """A series for each unit that the one selected point had, oldest first."""
    thinners: dict[str | None, Thinner] = {}
    for layout_id, (_, layout, (column, *_)) in selection.choices.items():
        if (point := layout.points[0]).is_text:
            continue
        thinner = thinners.setdefault(point.unit, Thinner(selection.start, selection.end, buckets))
        _add_blocks(thinner, selection, layout_id, column)
        for run in selection.unpacked:
            if run.layout_id == layout_id:
                _add_unpacked(thinner, selection, run, column)
    series = [Series(unit, thinner.points()) for unit, thinner in thinners.items()]
    return sorted((one for one in series if one.points), key=lambda one: one.points[0].time)


def _add_blocks(thinner: Thinner, selection: Selection, layout_id: int, column: int) -> None:
    part, index = divmod(column, BLOCK_COLUMNS)
    # A block that is no longer than a bucket is told well enough by its summary.
    brief = (
        f"summary IS NOT NULL AND max_time - min_time <= {thinner.width:d}"
        f" AND min_time >= {selection.start:d} AND max_time < {selection.end:d}"
    )
    fields = f", {brief}, CASE WHEN {brief} THEN summary ELSE data END"
    for min_time, first_seq, max_time, is_summary, data in selection.block_rows(
        layout_id, part, fields, page=50
    ):
        try:
            if is_summary:
                samples = summary_samples(data, layout_id, first_seq, column)
                thinner.add_summary(samples, max_time - min_time)
            else:
                block = Block(data, layout_id, first_seq, part)
                thinner.add_run(block.times, block.curve(index), block.qualities[index])
        except DamagedRecord as error:
            selection.skip(Damage(first_seq, min_time, max_time, str(error)))
        selection.rest()


def _add_unpacked(thinner: Thinner, selection: Selection, run: RawRun, column: int) -> None:
    values = []
    for text in run.texts:
        value = orjson.loads(text)[column]
        values.append(value if isinstance(value, float | int) else math.nan)
        selection.rest()
    width = len(run.qualities) // len(run.texts)
    thinner.add_run(run.times, values, list(run.qualities[column::width]))


class Thinner:
    """Takes samples in any order, in bounded memory. A value of NaN is a gap."""

    def __init__(self, start: int, end: int, buckets: int) -> None:
        self._start, self._end = start, end
        self.width = max(1, -(-(end - start) // min(max(buckets, 1), MAX_BUCKETS)))
        self._held: list[Samples] = []
        self._single: list[tuple[int, float, int, int]] = []
        self._count = 0

    def add_run(self, times: ArrayLike, values: ArrayLike, qualities: ArrayLike) -> None:
        times = np.asarray(times)
        samples = np.empty(len(times), SAMPLE)
        samples["time"], samples["value"], samples["quality"] = times, values, qualities
        samples["interval"] = _usual_interval(times)
        self._held.append(samples[(times >= self._start) & (times < self._end)])
        self._grown(len(samples))

    def add_summary(self, samples: list[tuple[int, float, int]], span: int) -> None:
        self._single += [(*sample, span * 3 // 4) for sample in samples]
        self._grown(len(samples))

    def _grown(self, count: int) -> None:
        self._count += count
        if self._count > MAX_HELD:
            self._held, self._single, self._count = [self._thin()[0]], [], 0

    def _thin(self) -> tuple[Samples, NDArray[np.bool_]]:
        """Each bucket's first and last sample, and (marked) its lowest, highest and first gap."""
        samples = np.concatenate([*self._held, np.array(self._single, SAMPLE)])
        if not len(samples):
            return samples, np.zeros(0, bool)
        order = np.argsort(samples["time"], kind="stable")
        bucket = (samples["time"][order] - self._start) // self.width
        starts = np.flatnonzero(np.diff(bucket, prepend=-1))
        sizes = np.diff(starts, append=len(order))
        values = samples["value"][order]
        marked = np.zeros(len(order), bool)
        for wanted in (
            values == np.fmin.reduceat(values, starts).repeat(sizes),
            values == np.fmax.reduceat(values, starts).repeat(sizes),
            np.isnan(values),
        ):
            found = np.flatnonzero(wanted)
            marked[found[np.diff(bucket[found], prepend=-1) > 0]] = True
        kept = marked.copy()
        kept[starts] = kept[starts + sizes - 1] = True
        return samples[order[kept]], marked[kept]

    def points(self) -> list[TrendPoint]:
        samples, shown = self._thin()
        if not len(samples):
            return []
        times = samples["time"]
        interval = np.where(samples["interval"], samples["interval"], _usual_interval(times))
        longest = np.maximum(SILENCE * np.maximum(interval[:-1], interval[1:]), self.width)
        silent_after = np.append(np.diff(times) > longest, False)
        shown |= silent_after | np.roll(silent_after, 1)
        shown[[0, -1]] = True
        points: list[TrendPoint] = []
        for (time, value, quality, _), silent in zip(
            samples[shown].tolist(), silent_after[shown].tolist(), strict=True
        ):
            if points and points[-1].time == time:  # a summary can name one reading twice
                points.pop()
            is_gap = value != value
            points.append(TrendPoint(time, None if is_gap else value, QUALITY_NAMES[quality]))
            if silent and not is_gap:
                points.append(TrendPoint(time + 1, None, QUALITY_NAMES[Quality.NO_DATA]))
        return points


def _usual_interval(times: NDArray[np.int64]) -> int:
    if len(times) < 2:
        return 0
    middle = (len(times) - 2) // 2
    return int(np.partition(np.diff(times), middle)[middle])
