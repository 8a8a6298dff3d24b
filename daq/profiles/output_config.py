"""A device's `outputs`: other points' values, copied to its writable points."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from daq.config_types import PriorityName, Seconds, Section, Text


class OutputSettings(Section):
    source: Annotated[Text, Field(alias="from")]
    enabled: bool = True
    priority: PriorityName = "medium"
    default: bool | int | float | str | None = None
    max_age: Annotated[Seconds, Field(gt=0)] | None = None
    on_change: bool = False
