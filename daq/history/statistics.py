"""Statistics by interval, from the summaries where they fit and from the readings elsewhere."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from daq.history.readings import Key, Track, reach_of, tracks_of
from daq.history.selection import Selection
from daq.history.summaries.cells import add_cells, cells_of, empty_cells
from daq.history.summaries.stored import PERIOD, QUARTER, QUARTERS, StoredSummaries
from daq.model import PointInfo
from daq.store.format.columns import Floats, Integers
from daq.store.format.database import DamagedRecord

SUMMARY_CELLS_AT_ONCE = 40_000


class Statistics:
    def __init__(self, selection: Selection) -> None:
        self.selection = selection
        self.tracks = tracks_of(selection)
        self.keys = [key for track in self.tracks for key in track.keys]
        self.rows = {key: row for row, key in enumerate(self.keys)}
        self._by_device: dict[str, list[Track]] = {}
        for track in self.tracks:
            self._by_device.setdefault(track.device, []).append(track)

    def columns(
        self, names: Sequence[tuple[str, str]], start: int, end: int
    ) -> dict[Key, PointInfo]:
        """A key for each unit that each point, text too, had in a period, with its last label.

        Every one of `names` gets a key. Without names, only the points that were read there do.
        """
        latest: dict[tuple[str, str], PointInfo] = {}
        present: dict[tuple[str, str], dict[str | None, PointInfo]] = {}
        for layout_id, (_, layout, _) in self.selection.choices.items():
            since = start - max(map(reach_of, layout.points), default=0)
            is_present = self.selection.first_time([layout_id], since, end, at_least=since) < end
            for point in layout.points:
                latest[layout.device, point.name] = point
                if is_present:
                    present.setdefault((layout.device, point.name), {})[point.unit] = point
        found = {}
        for name in names or sorted(present, key=lambda name: name[0]):
            otherwise = latest.get(name, PointInfo(name[1], name[1]))
            for point in present[name].values() if name in present else [otherwise]:
                found[Key(*name, point.unit)] = point
        return found

    def cells(self, edges: Integers, *, use_summaries: bool = True) -> Floats:
        """For each of `keys`, and each interval between two of `edges`."""
        total = empty_cells(len(self.keys), len(edges) - 1)
        start, end = int(edges[0]), int(edges[-1])
        for device, tracks in self._by_device.items():
            done = start
            if use_summaries and not (edges % QUARTER).any():
                keys = [key for track in tracks for key in track.keys]
                stored = StoredSummaries(self.selection.db, device, start, end)
                for first, last in self._stretches(stored, device, len(keys)):
                    with suppress(DamagedRecord):
                        quarters = self._quarters(stored, first, last, keys)
                        starts = np.arange(first, last, QUARTER)
                        own = slice(*np.searchsorted(starts, [start, end]))
                        self._add_readings(total, edges, tracks, done, first)
                        rows = [self.rows[key] for key in keys]
                        add_cells(total, rows, edges, starts[own], quarters[..., own])
                        done = last
            self._add_readings(total, edges, tracks, done, end)
        return total

    def _stretches(self, stored: StoredSummaries, device: str, keys: int) -> list[list[int]]:
        """The start and end of each row of summaries that can be used."""
        choices = self.selection.choices
        runs = [r for r in self.selection.unpacked if choices[r.layout_id].whole.device == device]
        longest = PERIOD * max(1, SUMMARY_CELLS_AT_ONCE // (keys * QUARTERS))
        found: list[list[int]] = []
        for start, (first, last) in stored.reaches.items():
            if any(run.times[-1] >= first and run.times[0] <= last for run in runs):
                continue
            if found and found[-1][1] == start and start - found[-1][0] < longest:
                found[-1][1] += PERIOD
            else:
                found.append([start, start + PERIOD])
        return found

    def _quarters(self, stored: StoredSummaries, start: int, end: int, keys: list[Key]) -> Floats:
        quarters = empty_cells(len(keys), (end - start) // QUARTER)
        rows, same = {key: row for row, key in enumerate(keys)}, tuple(keys)
        for index, begins in enumerate(range(start, end, PERIOD)):
            into = quarters[..., index * QUARTERS : (index + 1) * QUARTERS]
            for names, cells in stored.read(begins, rows):
                if names == same:
                    into[:] = cells
                else:
                    own = [n for n, key in enumerate(names) if key in rows]
                    into[:, [rows[names[n]] for n in own]] = cells[:, own]
        self.selection.rest()
        return quarters

    def _add_readings(
        self, total: Floats, edges: Integers, tracks: Sequence[Track], start: int, end: int
    ) -> None:
        for track in tracks if start < end else ():
            rows = [self.rows[key] for key in track.keys]
            for window in track.windows(start, end):
                first, last = np.searchsorted(edges, [window.start + 1, window.end])
                own = np.concatenate([[window.start], edges[first:last], [window.end]])
                add_cells(total, rows, edges, own[:-1], cells_of(window, own))
                self.selection.rest()
