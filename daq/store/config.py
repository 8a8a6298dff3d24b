"""The `history` section: how much the embedded store keeps."""

from __future__ import annotations

from pydantic import field_validator

from daq.config_types import Seconds, Section, Size

SMALLEST_SIZE = 1_000_000


class HistorySettings(Section):
    max_age: Seconds = 90 * 86_400.0
    max_size: Size = 10 * 1000**3

    @field_validator("max_age")
    @classmethod
    def _keeps_something(cls, age: float) -> float:
        if age <= 0:
            raise ValueError("should be more than 0, like 90d; to keep everything, give 100y")
        return age

    @field_validator("max_size")
    @classmethod
    def _holds_a_store(cls, size: int) -> int:
        if size < SMALLEST_SIZE:
            raise ValueError("should be at least 1MB, like 500MB or 10GB (a bare number is bytes)")
        return size
