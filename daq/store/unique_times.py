"""Keeps a device from having two scans at one time, after the clock has stepped back."""

from __future__ import annotations

import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from daq.model import Event, Scan
from daq.store.format.blocks import Block
from daq.store.format.database import DamagedRecord
from daq.store.format.journal import MAX_RUN_SPAN, entries

WINDOW = 30_000  # ms of stored times that are loaded at once
MAX_WINDOWS = 4

Taken = defaultdict[str, set[int]]


class UniqueTimes:
    """Costs a comparison a scan while time moves forward. Forget it if a commit fails."""

    def __init__(self, db: sqlite3.Connection, newest_stored: int) -> None:
        self.newest = self._newest_at_start = newest_stored
        self._db = db
        self._newest_by_device: dict[str, int] = {}
        self._last_move: dict[str, tuple[int, int]] = {}
        self._windows: dict[int, Taken] = {}

    def claim(self, device: str, wanted: int, unwritten: Iterable[Scan | Event]) -> int:
        """The first free millisecond from `wanted` on."""
        time = wanted
        newest = self._newest_by_device.get(device, self._newest_at_start)
        if time <= newest:
            moved_from, moved_to = self._last_move.get(device, (time, time))
            if moved_from <= time < moved_to:  # all of that is taken, as when a clock stands still
                time = moved_to
            while time in self._window(time // WINDOW, unwritten)[device]:
                time += 1
            self._last_move[device] = (wanted, time)
        if time > newest:
            self._newest_by_device[device] = time
            if time > self.newest:
                self.newest = time
        if self._windows and (taken := self._windows.get(time // WINDOW)) is not None:
            taken[device].add(time)
        return time

    def _window(self, index: int, unwritten: Iterable[Scan | Event]) -> Taken:
        if (taken := self._windows.get(index)) is None:
            if len(self._windows) == MAX_WINDOWS:
                del self._windows[next(iter(self._windows))]
            taken = self._windows[index] = self._load(index * WINDOW, (index + 1) * WINDOW)
            for record in unwritten:
                if isinstance(record, Scan) and record.time // WINDOW == index:
                    taken[record.layout.device].add(record.time)
        return taken

    def _load(self, start: int, end: int) -> Taken:
        taken: Taken = defaultdict(set)
        devices = dict(self._db.execute("SELECT id, device FROM layouts"))
        for (data,) in self._db.execute(
            "SELECT data FROM journal WHERE max_time >= ? AND min_time < ?", (start, end)
        ):
            with suppress(DamagedRecord):
                for _, layout_id, time, _, _ in entries(data, devices):
                    if start <= time < end:
                        taken[devices[layout_id]].add(time)
        for layout_id, first_seq, data in self._db.execute(
            "SELECT layout, first_seq, data FROM blocks WHERE layout IN (SELECT id FROM layouts)"
            " AND part = 0 AND min_time >= ? AND min_time < ? AND max_time >= ?",
            (start - MAX_RUN_SPAN, end, start),
        ):
            with suppress(DamagedRecord):
                times = Block(data, layout_id, first_seq, 0).times
                taken[devices[layout_id]].update(times[(times >= start) & (times < end)].tolist())
        return taken
