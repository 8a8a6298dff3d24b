"""The `reports` section."""

from __future__ import annotations

from typing import Annotated, Literal

from daq.config_types import FilePath, Lower, Section, Text


class ReportSettings(Section):
    folder: FilePath | None = None  # `reports` in the data folder by default
    at_batch_end: bool = True
    company: Text | None = None  # heads each page
    paper: Annotated[Literal["a4", "letter"], Lower] = "a4"
