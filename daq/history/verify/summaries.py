"""Summaries have no seals. They are made again from the sealed readings, and compared."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from daq.history.reader import EARLIEST, LATEST
from daq.history.readings import Key
from daq.history.selection import Selection, choose
from daq.history.statistics import Statistics
from daq.history.summaries.cells import AREA, KNOWN, MAX, MIN, empty_cells
from daq.history.summaries.stored import PERIOD, QUARTER, QUARTERS, StoredSummaries
from daq.model import Layout
from daq.store.format.columns import Floats
from daq.store.format.database import DamagedRecord
from daq.store.format.layouts import Layouts
from daq.store.pacer import no_rest
from daq.store.seals.findings import Finding


def check_summaries(db: sqlite3.Connection) -> Iterator[Finding]:
    # Freeing one large array makes malloc keep the smaller ones, which saves a quarter of the time.
    np.empty(30_000_000, np.uint8)
    layouts: dict[str, list[tuple[int, Layout]]] = {}
    for layout_id, data in db.execute("SELECT id, data FROM layouts ORDER BY used_at_seq"):
        with suppress(DamagedRecord):
            layout = Layouts().parse(layout_id, data)
            layouts.setdefault(layout.device, []).append((layout_id, layout))
    for device, own in layouts.items():
        stored = StoredSummaries(db, device, EARLIEST, LATEST)
        if not stored.reaches:
            continue
        selection = Selection(db, choose(own, None), EARLIEST, LATEST, lambda _: None, no_rest)
        statistics = Statistics(selection)
        for start, (first, last) in stored.reaches.items():
            if any(run.times[-1] >= first and run.times[0] <= last for run in selection.unpacked):
                continue  # no question uses it, and packing will remove it
            is_true = False
            with suppress(DamagedRecord, ValueError, TypeError, IndexError):
                is_true = not start % PERIOD and _is_true(statistics, stored, start)
            if not is_true:
                what = f"the summary of {device}, for tables and trends, differs from its readings"
                yield Finding("summary", what, start, start + PERIOD)


def _is_true(statistics: Statistics, stored: StoredSummaries, start: int) -> bool:
    edges = np.arange(start, start + PERIOD + 1, QUARTER)
    true = statistics.cells(edges, use_summaries=False)
    given = empty_cells(len(statistics.keys), QUARTERS)
    seen: list[Key] = []
    for keys, cells in stored.read(start, statistics.rows):
        for own, key in enumerate(keys):
            if key in statistics.rows:
                given[:, statistics.rows[key]] = cells[:, own]
                seen.append(key)
    return len(seen) == len(set(seen)) and _are_alike(given, true)


def _are_alike(given: Floats, true: Floats) -> bool:
    """An area is a long sum, whose last digits depend on the order of adding."""
    with np.errstate(all="ignore"):
        size = np.fmax(np.abs(true[MIN]), np.abs(true[MAX])) * true[KNOWN]
        is_near = np.abs(given[AREA] - true[AREA]) <= 1e-11 * np.fmax(size, np.abs(true[AREA]))
    given[AREA] = np.where(is_near & np.isfinite(true[AREA]), true[AREA], given[AREA])
    return np.array_equal(given, true, equal_nan=True)
