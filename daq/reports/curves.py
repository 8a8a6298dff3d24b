"""A period's readings, thinned for a chart so that no peak and no gap is lost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from daq.batches import spans
from daq.batches.evidence import DUE_WITHIN
from daq.batches.model import FrozenPoint, PointSummary
from daq.history.reader import History
from daq.history.statistics import Statistics
from daq.history.summaries.cells import AREA, FIRST, KNOWN, LAST, MAX, MIN
from daq.history.summaries.stored import QUARTER
from daq.reports.document import Curve, Span
from daq.store.format.columns import Floats, Integers
from daq.store.format.database import NoHistory
from daq.temperatures import SCALES, temperature_symbol

STEPS = 600  # across a chart: about one for each line's width


class Recorded(NamedTuple):
    """One point in one unit."""

    point: FrozenPoint
    summary: PointSummary
    curve: Curve
    gaps: list[Span]  # widened to the chart's steps


def read(
    history: History,
    names: Sequence[tuple[str, str]],
    period: Span,
    units: Mapping[tuple[str, str], str | None],
    differences: Sequence[tuple[str, str]] = (),
) -> list[Recorded]:
    """A temperature is converted to the point's entry in `units`, if it has one."""
    start, end = period
    found: dict[tuple[str, str, str | None], tuple[FrozenPoint, Floats]] = {}
    edges = _edges(start, max(end, start + 1))
    with suppress(NoHistory), history.statistics(start, end, dict(names), names) as stored:
        cells = _cells(stored, edges)
        labels = {each.whole.device: each.whole.label for each in stored.selection.choices.values()}
        for key, info in stored.columns(names, start, end).items():
            if key not in stored.rows:
                continue
            own, name = cells[:, stored.rows[key]].copy(), (key.device, key.point)
            unit = temperature_symbol(key.unit) or key.unit
            if unit in SCALES and (wanted := units.get(name)) in SCALES and wanted != unit:
                _convert(own, unit, wanted, name in differences)
                unit = wanted
            if earlier := found.get((*name, unit)):
                own[: KNOWN + 1] += earlier[1][: KNOWN + 1]
                for field, join in (
                    (MIN, np.fmin),
                    (MAX, np.fmax),
                    (FIRST, np.fmin),
                    (LAST, np.fmax),
                ):
                    own[field] = join(own[field], earlier[1][field])
            point = FrozenPoint(
                *(*name, info.label, unit, info.interval, info.correction),
                device_label=labels.get(key.device),
            )
            found[*name, unit] = point, own
    return [_recorded(point, own, edges) for point, own in found.values()]


def _edges(start: int, end: int) -> Integers:
    if (step := (end - start) // STEPS) < QUARTER:
        return np.unique(np.linspace(start, end, STEPS + 1).round().astype(np.int64))
    step -= step % QUARTER  # so that the stored summaries serve
    inner = np.arange(start - start % QUARTER + QUARTER, end, step)
    return np.unique(np.r_[start, inner, end - end % QUARTER, end])


def _cells(stored: Statistics, edges: Integers) -> Floats:
    if len(edges) < 4 or (edges[1:-1] % QUARTER).any():
        return stored.cells(edges)
    cuts = pairwise((0, 1, len(edges) - 2, len(edges) - 1))
    return np.concatenate([stored.cells(edges[first : last + 1]) for first, last in cuts], axis=2)


def _convert(cells: Floats, unit: str, wanted: str, is_difference: bool) -> None:
    (step, zero), (new_step, new_zero) = SCALES[unit], SCALES[wanted]
    scale = float(step / new_step)
    offset = 0.0 if is_difference else float(new_zero - zero * step / new_step)
    cells[AREA] = cells[AREA] * scale + offset * cells[KNOWN]
    cells[MIN : LAST + 1] = cells[MIN : LAST + 1] * scale + offset


def _recorded(point: FrozenPoint, cells: Floats, edges: Integers) -> Recorded:
    lengths, known = np.diff(edges), cells[KNOWN]
    with np.errstate(all="ignore"):
        standing = cells[AREA] / known
    low, high = (np.where(np.isnan(cells[field]), standing, cells[field]) for field in (MIN, MAX))
    is_falling, is_broken = cells[LAST] < cells[FIRST], known < lengths
    first, second = np.where(is_falling, high, low), np.where(is_falling, low, high)
    # Each step has two values and an end. One with a gap in it is joined to neither neighbour.
    is_joined = ~(is_broken | np.r_[is_broken[1:], False])
    values = np.stack([first, second, np.where(is_joined, second, np.nan)], axis=1)
    times = edges[:-1, None] + lengths[:, None] * np.array([0.25, 0.75, 0.75])
    is_drawn = np.c_[np.ones((len(known), 2), bool), ~is_joined]
    curve = Curve(point.label, point.unit, times[is_drawn], values[is_drawn], is_judged=True)

    summary = PointSummary(point.name, point.label, point.unit, None, None, None, 0.0)
    if total := int(known.sum()):
        # Those read in the period, unless one value stood all through it.
        least, most = (low, high) if np.isnan(cells[MIN]).all() else (cells[MIN], cells[MAX])
        figures = np.nanmin(least), np.nanmax(most), cells[AREA].sum() / total
        least_read, most_read, mean = map(float, figures)
        coverage = total / int(lengths.sum())
        summary = PointSummary(
            point.name, point.label, point.unit, least_read, most_read, mean, coverage
        )
    gaps = [
        (first, last)
        for first, last in spans.joined(edges[:-1][is_broken], edges[1:][is_broken]).tolist()
        # Before the very first reading and after the latest, none was due yet.
        if not (first == edges[0] or last == edges[-1])
        or (lengths - known)[slice(*np.searchsorted(edges, [first, last]))].sum()
        > DUE_WITHIN * point.interval
    ]
    return Recorded(point, summary, curve, gaps)
