"""What a table is asked to hold, and the form in which every file format gets it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal, NamedTuple

from daq.config_types import suggest
from daq.errors import UsageError
from daq.history.names import Name
from daq.model import PointInfo, Value

STATISTICS = ("mean", "min", "max", "first", "last", "count", "coverage")
FORMATS = ("csv", "jsonl", "xlsx", "parquet")


@dataclass(frozen=True, kw_only=True)
class Question:
    start: int | None = None
    end: int | None = None
    devices: Sequence[str] = ()
    points: Sequence[Name] = ()  # none is all
    is_group: bool = False
    groups: Sequence[str] = ()  # if any, the batches and notes of other groups are left out
    events: bool = False
    every: int | None = None  # milliseconds
    wide: bool = False
    statistics: Sequence[str] = ()
    zone: tzinfo = UTC
    local_times: bool = False  # also where UTC is usual
    format: str = "csv"
    decimal_comma: bool = False

    def check(self, dashes: str) -> None:
        """`dashes` are what the user writes before an option's name."""
        every, wide = f"{dashes}every", f"{dashes}wide"
        if self.events and (self.every or self.wide):
            raise UsageError(f"{every} and {wide} are for readings, not for {dashes}events")
        if self.statistics and not self.every:
            raise UsageError(f"{dashes}stat needs {every}, such as 1h")
        if self.format not in FORMATS:
            raise UsageError(f"there is no format '{self.format}'; {suggest(self.format, FORMATS)}")


def parse_statistics(texts: Iterable[str]) -> list[str]:
    """From lists such as `mean,max`."""
    names = [name for text in texts for name in text.lower().replace(",", " ").split()]
    for name in names:
        if name not in STATISTICS:
            raise UsageError(f"there is no statistic '{name}'; there are {', '.join(STATISTICS)}")
    return list(dict.fromkeys(names))


class Column(NamedTuple):
    name: str
    kind: Literal["number", "count", "text", "value"] = "number"  # a value is a number or a text
    point: PointInfo | None = None  # if the column holds values of that one point


class Row(NamedTuple):
    time: int
    cells: list[Value]
    partial: Collection[int] = ()  # the cells whose interval is partly a gap


class Table(NamedTuple):
    columns: list[Column]  # after the time
    rows: Iterable[Row]

    def with_state_names(self) -> Table:
        named = [(n, c.point) for n, c in enumerate(self.columns) if c.point and c.point.states]

        def spelled(row: Row) -> Row:
            for index, point in named:
                row.cells[index] = point.state_name(row.cells[index]) or row.cells[index]
            return row

        return self._replace(rows=map(spelled, self.rows)) if named else self
