"""What a report is asked for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple, Protocol

from daq.batches.model import Batch
from daq.history.config import GroupSettings
from daq.reports.config import ReportSettings
from daq.timezones import local_time


class Settings(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def data_dir(self) -> Path: ...

    @property
    def zone(self) -> tzinfo: ...

    @property
    def reports(self) -> ReportSettings: ...

    @property
    def groups(self) -> Mapping[str, GroupSettings]: ...

    def group_points(self, group: str) -> list[tuple[str, str]]: ...


class Site(NamedTuple):
    """The little that a report takes from today's config."""

    collector: str
    data_dir: Path
    zone: tzinfo
    settings: ReportSettings

    @classmethod
    def of(cls, config: Settings) -> Site:
        return cls(config.name, config.data_dir, config.zone, config.reports)

    @property
    def folder(self) -> Path:
        return self.settings.folder or self.data_dir / "reports"


class Period(NamedTuple):
    group: str
    label: str
    points: Sequence[tuple[str, str]]  # each device and point
    start: int
    end: int

    @classmethod
    def of(cls, config: Settings, group: str, start: int, end: int) -> Period:
        """Raises UsageError for an unknown group."""
        points = config.group_points(group)
        return cls(group, config.groups[group].label or group, points, start, end)


Subject = str | Batch | Period  # text is a batch's id


def revision(batch: Batch) -> int:
    """1 at the verdict, and one more with each correction or signature after that."""
    codes = [entry.code for entry in batch.entries]
    return len(codes) - codes.index("batch_judged") if batch.judgement else 1


def file_name(subject: Batch | Period, zone: tzinfo, copy: int = 1) -> str:
    if isinstance(subject, Period):
        times = (f"{local_time(time, zone):%Y%m%d-%H%M}" for time in (subject.start, subject.end))
        name, ending = f"{subject.group}-{'-to-'.join(times)}", ""
    else:
        name, number = subject.id, revision(subject)
        ending = f".rev{number}" * (number > 1) if subject.judgement else ".not-final"
    name = re.sub(r"[^\w.-]+", "_", name).lstrip(".").encode()[-200:].decode(errors="ignore")
    return f"{name}{ending}{f'.copy{copy}' * (copy > 1)}.pdf"
