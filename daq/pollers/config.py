"""The `intervals` section."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from daq.config_types import Priority, Seconds, Section

Interval = Annotated[Seconds, Field(ge=0.01, le=86_400)]


class Intervals(Section):
    high: Interval = 0.125
    medium: Interval = 1.0
    low: Interval = 2.0

    def of(self, priority: Priority) -> float:
        interval: float = getattr(self, priority)
        return interval
