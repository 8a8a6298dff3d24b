"""The `history` section: how much the embedded store keeps."""

from __future__ import annotations

from collections.abc import Iterator

from pydantic import field_validator

from daq.config_types import Doubt, Seconds, Section, Size
from daq.store.space.wording import duration_text

SMALLEST_SIZE = 1_000_000
DAY = 86_400.0
SHORTEST_SAVE, LONGEST_SAVE = 0.2, 60.0
SYNC_TIME = 0.3  # what the promise about a crash allows the disk


class HistorySettings(Section):
    max_age: Seconds | None = None
    max_size: Size = 10 * 1000**3
    save_every: Seconds = SHORTEST_SAVE

    @field_validator("max_age")
    @classmethod
    def _keeps_something(cls, age: float | None) -> float | None:
        if age is not None and age <= 0:
            raise ValueError("should be more than 0, like 90d; to keep everything, leave it out")
        return age

    @field_validator("max_size")
    @classmethod
    def _holds_a_store(cls, size: int) -> int:
        if size < SMALLEST_SIZE:
            raise ValueError("should be at least 1MB, like 500MB or 10GB (a bare number is bytes)")
        return size

    @field_validator("save_every")
    @classmethod
    def _saves_in_time(cls, seconds: float) -> float:
        if not SHORTEST_SAVE <= seconds <= LONGEST_SAVE:
            raise ValueError("should be from 200ms to 1m, like 30s (a bare number is seconds)")
        return seconds

    def doubts(self) -> Iterator[Doubt]:
        if self.max_age is not None and self.max_age < DAY:
            yield Doubt(
                ("max_age",),
                f"the history is kept for only {duration_text(self.max_age)} "
                "(a bare number is seconds, and m or M is minutes)",
                "write it like 90d or 12 months, or remove max_age to keep everything",
            )
