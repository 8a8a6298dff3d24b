"""Thins a point's readings for a chart, keeping the peaks and the gaps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from daq.history.readings import Window
from daq.history.selection import Selection
from daq.history.statistics import Statistics
from daq.history.summaries.cells import KNOWN
from daq.history.summaries.stored import QUARTER
from daq.model import QUALITY_NAMES, Quality
from daq.store.format.blocks import BLOCK_COLUMNS, Block, summary_samples
from daq.store.format.damage import Damage
from daq.store.format.database import DamagedRecord

MAX_BUCKETS = 10_000
MAX_HELD = 200_000  # samples, before they are thinned

BEFORE, AFTER = 1, 2  # the bits of `silence`: on that side of the sample is a gap without readings
SAMPLE = np.dtype([("time", "i8"), ("value", "f8"), ("quality", "u1"), ("silence", "u1")])
Samples = NDArray[np.void]


class TrendPoint(NamedTuple):
    time: int
    value: float | None  # None breaks the line
    quality: str  # for a break, why: the reading's quality, or `no_data` if there was no reading


class Series(NamedTuple):
    unit: str | None
    points: list[TrendPoint]  # in time order


def thin(statistics: Statistics, start: int, end: int, buckets: int) -> list[Series]:
    """A series for each unit that the one selected point had, oldest first."""
    if not statistics.tracks:
        return []
    (track,), selection = statistics.tracks, statistics.selection.between(start, end)
    thinners = {key.unit: Thinner(start, end, buckets) for key in track.keys}
    stretches = [(start, end)]
    if thinners[track.keys[0].unit].width >= QUARTER:
        stretches = _with_gaps(statistics, start, end)
        for layout_id, (_, layout, (column, *_)) in selection.choices.items():
            if not (point := layout.points[0]).is_text:
                _add_blocks(thinners[point.unit], selection, layout_id, column)
        runs = selection.unpacked
        stretches += [(max(run.times[0], start), min(run.times[-1] + 1, end)) for run in runs]
    for stretch in stretches:
        for window in track.windows(*stretch):
            for row, key in enumerate(track.keys):
                thinners[key.unit].add_window(window, row)
    series = [Series(unit, thinner.points()) for unit, thinner in thinners.items()]
    return sorted((one for one in series if one.points), key=lambda one: one.points[0].time)


def _with_gaps(statistics: Statistics, start: int, end: int) -> list[tuple[int, int]]:
    """The stretches in which a gap or a unit may begin or end. Only their readings can tell."""
    edges = np.arange(start - start % QUARTER, end + QUARTER, QUARTER)
    known = statistics.cells(edges)[KNOWN]
    is_open = known.max(axis=0) < QUARTER
    changes = np.diff(known.argmax(axis=0)) != 0
    is_open[1:] |= is_open[:-1] | changes
    is_open[:-1] |= is_open[1:]
    bounds = edges[np.flatnonzero(np.diff(is_open, prepend=False, append=False))].clip(start, end)
    return list(zip(bounds[::2].tolist(), bounds[1::2].tolist(), strict=True))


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
                thinner.add_summary(samples)
            else:
                block = Block(data, layout_id, first_seq, part)
                thinner.add_run(block.times, block.curve(index), block.qualities[index])
        except DamagedRecord as error:
            selection.skip(Damage(first_seq, min_time, max_time, str(error)))
        selection.rest()


class Thinner:
    """Takes samples in any order, and more than once, in bounded memory. NaN is no value."""

    def __init__(self, start: int, end: int, buckets: int) -> None:
        self._start, self._end = start, end
        self.width = max(1, -(-(end - start) // min(max(buckets, 1), MAX_BUCKETS)))
        self._held: list[Samples] = []
        self._single: list[tuple[int, float, int, int]] = []
        self._count = 0

    def add_run(
        self, times: ArrayLike, values: ArrayLike, qualities: ArrayLike, silence: ArrayLike = 0
    ) -> None:
        times = np.asarray(times)
        samples = np.empty(len(times), SAMPLE)
        samples["time"], samples["value"], samples["quality"] = times, values, qualities
        samples["silence"] = silence
        self._held.append(samples[(times >= self._start) & (times < self._end)])
        self._grown(len(samples))

    def add_window(self, window: Window, row: int) -> None:
        applies = window.applies[row]
        joined = (window.standing > 0) & applies & np.append(applies[1:], False)
        silence = AFTER * ~joined + BEFORE * ~np.roll(joined, 1)
        own = applies & window.inside
        values, qualities = window.values[row, own], window.qualities[row, own]
        self.add_run(window.times[own], values, qualities, silence[own])

    def add_summary(self, samples: list[tuple[int, float, int]]) -> None:
        self._single += [(*sample, 0) for sample in samples]
        self._grown(len(samples))

    def _grown(self, count: int) -> None:
        self._count += count
        if self._count > MAX_HELD:
            self._held, self._single, self._count = [self._thin()], [], 0

    def _thin(self) -> Samples:
        """The first and the last sample, and each bucket's lowest, highest and ends of gaps."""
        samples = np.concatenate([*self._held, np.array(self._single, SAMPLE)])
        if not len(samples):
            return samples
        samples = samples[np.lexsort([samples["silence"], samples["time"]])]
        samples = samples[np.diff(samples["time"], append=self._end) > 0]
        bucket = (samples["time"] - self._start) // self.width
        starts = np.flatnonzero(np.diff(bucket, prepend=-1))
        sizes, values = np.diff(starts, append=len(samples)), samples["value"]
        kept = np.zeros(len(samples), bool)
        for wanted in (
            values == np.fmin.reduceat(values, starts).repeat(sizes),
            values == np.fmax.reduceat(values, starts).repeat(sizes),
            np.isnan(values),
            samples["silence"] & BEFORE,
        ):
            found = np.flatnonzero(wanted)
            kept[found[np.diff(bucket[found], prepend=-1) > 0]] = True
        found = np.flatnonzero(samples["silence"] & AFTER)  # a bucket's last may be a long one
        kept[found[np.diff(bucket[found], append=MAX_BUCKETS + 1) > 0]] = True
        kept[[0, -1]] = True
        return samples[kept]

    def points(self) -> list[TrendPoint]:
        samples = self._thin().tolist()
        points: list[TrendPoint] = []
        for index, (time, value, quality, silence) in enumerate(samples, 1):
            is_gap = value != value
            points.append(TrendPoint(time, None if is_gap else value, QUALITY_NAMES[quality]))
            if silence & AFTER and not is_gap and index < len(samples):
                points.append(TrendPoint(time + 1, None, QUALITY_NAMES[Quality.NO_DATA]))
        return points
