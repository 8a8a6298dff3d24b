"""What is known of each key in each of a row of intervals, in a form that can be added up.

Cells are one array, indexed by field, key and interval. Summaries store it, so the fields' order
never changes.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from daq.history.readings import Window
from daq.store.format.columns import Floats, Integers

# AREA is value times milliseconds, KNOWN the milliseconds that are no gap, and PLACES the most
# decimal places of a reading.
AREA, KNOWN, COUNT, MIN, MAX, FIRST, LAST, PLACES = range(FIELDS := 8)
ALL_PLACES = 10  # more than 9: the mean is not rounded


def empty_cells(keys: int, intervals: int) -> Floats:
    cells = np.zeros((FIELDS, keys, intervals))
    cells[MIN : LAST + 1] = np.nan
    return cells


def cells_of(window: Window, edges: Integers) -> Floats:
    """For the intervals between `edges`, which run from the window's start to its end."""
    times, values = window.times, window.values
    cells = empty_cells(len(values), len(edges) - 1)
    has_value = ~np.isnan(values)
    numbers = np.where(has_value, values, 0.0)
    places = _places(numbers, window)
    bounds = np.searchsorted(times, edges)
    ends = times + window.standing

    if len(filled := np.flatnonzero(np.diff(bounds))):
        inside, starts = slice(bounds[0], bounds[-1]), bounds[filled] - bounds[0]
        weights = np.minimum(ends[inside], edges[1:].repeat(np.diff(bounds))) - times[inside]
        own, present = values[:, inside], has_value[:, inside]
        with np.errstate(over="ignore", invalid="ignore"):
            cells[AREA][:, filled] = np.add.reduceat(numbers[:, inside] * weights, starts, axis=1)
        cells[KNOWN][:, filled] = np.add.reduceat(present * weights, starts, axis=1)
        cells[COUNT][:, filled] = np.add.reduceat(present, starts, axis=1, dtype=np.int32)
        cells[MIN][:, filled] = np.fmin.reduceat(own, starts, axis=1)
        cells[MAX][:, filled] = np.fmax.reduceat(own, starts, axis=1)
        cells[FIRST][:, filled] = _first(own, starts)
        cells[LAST][:, filled] = _last(own, starts)
        cells[PLACES][:, filled] = np.maximum.reduceat(places[:, inside], starts, axis=1)

    earlier = np.maximum(bounds[:-1] - 1, 0)  # the reading that may stand into each interval
    carried = (np.minimum(ends[earlier], edges[1:]) - edges[:-1]).clip(0) * (bounds[:-1] > 0)
    with np.errstate(over="ignore", invalid="ignore"):
        cells[AREA] += numbers[:, earlier] * carried
    cells[KNOWN] += has_value[:, earlier] * carried
    cells[PLACES] = np.maximum(cells[PLACES], places[:, earlier] * (carried > 0))
    return cells


def add_cells(
    total: Floats, rows: list[int], edges: Integers, starts: Integers, new: Floats
) -> None:
    """Adds cells that begin at `starts` to the longer ones between `edges`. Add in time order."""
    target = np.searchsorted(edges, starts, side="right") - 1
    groups = np.flatnonzero(np.diff(target, prepend=-1))
    if len(groups) < len(target):
        new = merged(new, groups)
    first, last = target[0], target[-1]
    # Only the first of them can hold anything yet.
    both = np.stack([total[:, rows, first], new[..., 0]], axis=-1)
    total[:, rows, first : last + 1] = new
    total[:, rows, first] = merged(both, np.zeros(1, np.int64))[..., 0]


def merged(cells: Floats, starts: Integers) -> Floats:
    """One cell for each stretch of intervals that begins at one of `starts`."""
    total = np.empty((*cells.shape[:2], len(starts)))
    with np.errstate(over="ignore", invalid="ignore"):
        total[: COUNT + 1] = np.add.reduceat(cells[: COUNT + 1], starts, axis=2)
    total[MIN] = np.fmin.reduceat(cells[MIN], starts, axis=1)
    total[MAX] = np.fmax.reduceat(cells[MAX], starts, axis=1)
    total[FIRST], total[LAST] = _first(cells[FIRST], starts), _last(cells[LAST], starts)
    total[PLACES] = np.maximum.reduceat(cells[PLACES], starts, axis=1)
    return total


def _first(values: Floats, starts: Integers) -> Floats:
    """Each stretch's first value that is not NaN."""
    found, count = values[:, starts], values.shape[1]
    if np.isnan(found).any():
        at = np.where(np.isnan(values), count, np.arange(count))
        at = np.minimum.reduceat(at, starts, axis=1)
        return np.where(at < count, np.take_along_axis(values, at % count, axis=1), np.nan)
    return found


def _last(values: Floats, starts: Integers) -> Floats:
    from_the_end = values.shape[1] - np.append(starts[1:], values.shape[1])[::-1]
    return _first(values[:, ::-1], from_the_end)[:, ::-1]


def _places(numbers: Floats, window: Window) -> NDArray[np.int8]:
    """As an export writes each reading: 20 has none, and 20.0 has one."""
    places = (~(window.is_whole | np.isnan(window.values))).astype(np.int8)
    rows = np.flatnonzero(places.any(axis=1))
    for digits in range(1, ALL_PLACES):
        some, scale = numbers[rows], 10.0**digits
        rounded = some.clip(-1e15, 1e15, out=some) * scale  # in place, as the arrays are large
        np.divide(np.rint(rounded, out=rounded), scale, out=rounded)
        has_more = (rounded != some) & (places[rows] == digits)
        places[rows] += has_more
        if not len(rows := rows[has_more.any(axis=1)]):
            break
    return places


def means(cells: Floats) -> Floats:
    """With two more digits than the readings have. NaN where nothing is known."""
    with np.errstate(all="ignore"):
        exact = cells[AREA] / cells[KNOWN]
        scale = 10.0 ** (cells[PLACES] + 2)
        # Rounded twice, so that the order of adding cannot tip a mean that lies halfway.
        rounded = np.rint(np.round(exact * scale, 4)) / scale
        is_rounded = (cells[PLACES] < ALL_PLACES) & (np.abs(exact * scale) < 2.0**52)
    return np.where(is_rounded, rounded, np.where(np.isfinite(exact), exact, np.nan)) + 0.0


def coverages(cells: Floats, edges: Integers) -> Floats:
    """To six places, but 0 and 1 only where they are exact."""
    share: Floats = cells[KNOWN] / np.diff(edges)
    return np.where((share > 0) & (share < 1), share.round(6).clip(1e-6, 1 - 1e-6), share)
