"""The trends of many points at once: the lowest, highest and mean value of each bucket."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from daq.history.names import Name
from daq.history.statistics import Statistics
from daq.history.summaries.cells import LAST, MAX, MIN, coverages, means, merged
from daq.history.summaries.stored import QUARTER
from daq.store.format.columns import Integers


def bucket_edges(start: int, end: int, buckets: int) -> Integers:
    """On a fixed grid, so that a chart keeps its shape as it moves. Wide ones fit the summaries."""
    step = -(-(end - start) // buckets)
    if step > QUARTER // 3:
        step += -step % QUARTER
    return np.arange(start - start % step, end + step, step)


def overlay(
    statistics: Statistics, names: Sequence[Name], edges: Integers
) -> Iterator[dict[str, Any]]:
    """A series for each point, and for each unit that it had. NaN is no value."""
    cells = statistics.cells(edges)
    numbers = {
        "min": cells[MIN],
        "max": cells[MAX],
        "mean": means(cells),
        "last": cells[LAST],
        "coverage": coverages(cells, edges),
    }
    whole = merged(cells, np.zeros(1, np.int64))
    overall = {
        "min": whole[MIN],
        "max": whole[MAX],
        "mean": means(whole),
        "coverage": coverages(whole, edges[[0, -1]]),
    }
    for key, point in statistics.columns(names, int(edges[0]), int(edges[-1])).items():
        if (row := statistics.rows.get(key)) is not None:
            described = {
                "label": point.label,
                "states": point.states,
                "interval": point.interval,
                "overall": {name: float(each[row, 0]) for name, each in overall.items()},
            }
            yield key._asdict() | described | {k: each[row].copy() for k, each in numbers.items()}
