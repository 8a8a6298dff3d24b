"""A device's diagnostics. Totals exclude retries."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from daq.config_types import Priority
from daq.pollers.schedule import Grid

COUNTERS = (
    "requests",
    "good",
    "bad",
    "retries",
    "timeouts",
    "crc_errors",
    "late_replies",
    "replays",
    "wrong_unit",
    "wrong_function",
    "wrong_length",
    "stray_bytes",
    "echoes",
    "fragmented",
    "link_errors",
    "comms_tests",
)


def is_counter(field: str) -> bool:
    return field in COUNTERS or field.startswith(("exception_", "scans_", "missed_"))


class Diagnostics:
    def __init__(self, counts: Counter[str], grids: Mapping[Priority, Grid]) -> None:
        self.counts, self._grids = counts, grids
        self.response_time: float | None = None

    def timed(self, seconds: float) -> None:
        before = seconds if self.response_time is None else self.response_time
        self.response_time = before + (seconds - before) / 8

    def fields(self, priorities: tuple[Priority, ...]) -> dict[str, float]:
        fields: dict[str, float] = {**dict.fromkeys(COUNTERS, 0), **self.counts}
        if self.response_time is not None:
            fields["response_time"] = round(self.response_time, 6)
        for priority in priorities:
            grid = self._grids[priority]
            fields[f"scans_{priority}"] = self.counts[f"scans_{priority}"] + grid.scans
            fields[f"missed_{priority}"] = self.counts[f"missed_{priority}"] + grid.missed
            if grid.achieved is not None:
                fields[f"interval_{priority}"] = round(grid.achieved, 4)
        return fields

    def add(self, earlier: Mapping[str, float]) -> None:
        """Counts on from the `fields` of an earlier run."""
        self.counts.update({key: int(n) for key, n in earlier.items() if is_counter(key)})

    def reset(self) -> None:
        self.counts.clear()
        for grid in self._grids.values():
            grid.scans = grid.missed = 0
