"""From a question to the bytes of its file, for the command and the HTTP API alike."""

from __future__ import annotations

import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import tzinfo
from functools import lru_cache
from pathlib import Path

import orjson

from daq.errors import DaqError, UsageError
from daq.history.export import Csv, Format, Progress, chunks, event_chunks, reading_chunks
from daq.history.intervals import DAY, MONTH, edges_of
from daq.history.reader import History
from daq.history.readings import HOUR
from daq.history.statistics import Statistics
from daq.history.tables import rows
from daq.history.tables.table import Question, Row, Table
from daq.model import Event, iso_time
from daq.timezones import local_time

MAX_INTERVALS = 50_000_000
MAX_CHART_ROWS = 20_000  # of a table that is drawn as it is
CHART_ROWS = 1000  # of the means that are drawn for any other table
CHART_STEPS = (1000, 10_000, 60_000, 300_000, HOUR // 4, HOUR, 6 * HOUR, DAY, 7 * DAY, MONTH)
MAX_CHART_POINTS = 32
FILE_CHUNK = 256 * 1024


def answer(history: History, asked: Question, progress: Progress) -> Iterator[bytes]:
    """In constant memory. `progress` is also called while a file is being built."""
    if asked.format in ("csv", "jsonl") and not (asked.every or asked.wide or asked.local_times):
        form: Format = "csv" if asked.format == "csv" else "jsonl"
        comma = asked.decimal_comma
        if asked.events:
            events = _events(history, asked, related=asked.is_group)
            yield from event_chunks(events, form, decimal_comma=comma, progress=progress)
        else:
            scans = history.scans(asked.start, asked.end, _devices(asked), asked.points)
            yield from reading_chunks(scans, form, decimal_comma=comma, progress=progress)
        return
    with ExitStack() as stack:
        statistics = None
        if asked.events:
            table = rows.event_table(_events(history, asked, related=asked.is_group))
        else:
            asked, statistics = _prepare(history, asked, stack)
            table = _table(statistics, asked)
        if asked.format in ("csv", "jsonl"):
            yield from _text(table.with_state_names(), asked, progress)
            return
        table = table._replace(rows=_counted(table.rows, history, progress))
        try:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="daq-"))) / "table"
            _build(path, table, history, statistics, asked)
        except OSError as error:
            where = tempfile.gettempdir()
            raise DaqError(f"cannot build the file in {where}: {error.strerror or error}") from None
        with path.open("rb") as file:
            yield from iter(lambda: file.read(FILE_CHUNK), b"")


def _devices(asked: Question) -> list[str]:
    return sorted({device for device, _ in asked.points}) or list(asked.devices)


def _events(history: History, asked: Question, *, related: bool) -> Iterator[Event]:
    """With `related`, also those of the points' devices as a whole, and of the service."""
    devices, points = _devices(asked), set(asked.points)
    if not related:
        names = sorted({point for _, point in points})
        for event in history.events(asked.start, asked.end, asked.devices, names):
            if not points or (event.device or "", event.point) in points:
                yield event
        return
    for event in history.events(asked.start, asked.end):
        if event.group and asked.groups and event.group not in asked.groups:
            continue
        is_of_device = not devices or event.device in devices
        is_of_point = not points or not event.point or (event.device, event.point) in points
        if not event.device or (is_of_device and is_of_point):
            yield event


def _prepare(history: History, asked: Question, stack: ExitStack) -> tuple[Question, Statistics]:
    """Gives the period both ends, and widens it to whole intervals."""
    start, end, chosen = asked.start, asked.end, (_devices(asked), asked.points)
    if start is None or end is None:
        with history.statistics(start, end, *chosen) as statistics:
            first, last = statistics.selection.extent() or (0, -1)
        start, end = first if start is None else start, last + 1 if end is None else end
    if start < end and (every := asked.every):
        if (end - start) // every > MAX_INTERVALS:
            raise UsageError(
                f"that is more than {MAX_INTERVALS:,} intervals, from {iso_time(start)}:"
                " ask for longer ones, or for a shorter period"
            )
        start = next(edges_of(start, end, every, asked.zone))
        end = deque(edges_of(end - 1, end, every, asked.zone), 1)[0]
    end = max(start, end)
    statistics = stack.enter_context(history.statistics(start, end, *chosen))
    return replace(asked, start=start, end=end), statistics


def _table(statistics: Statistics, asked: Question, most_points: int | None = None) -> Table:
    start, end = asked.start or 0, asked.end or 0
    points = statistics.columns(asked.points, start, end)
    if not asked.every:
        scans = statistics.selection.between(start, end).scans()
        return rows.wide_readings(scans, points) if asked.wide else rows.long_readings(scans)
    numeric = dict([(key, p) for key, p in points.items() if not p.is_text][:most_points])
    if points and not numeric and not most_points:
        raise UsageError("a text has no statistics: export it without an interval")
    build = rows.wide_statistics if asked.wide else rows.long_statistics
    table = build(statistics, numeric, asked)
    return table if start < end else table._replace(rows=())


def _counted(table_rows: Iterable[Row], history: History, progress: Progress) -> Iterator[Row]:
    rest = history.pacer()
    for count, row in enumerate(table_rows, 1):
        yield row
        progress(count, row.time)
        rest()


def _build(
    path: Path, table: Table, history: History, statistics: Statistics | None, asked: Question
) -> None:
    if asked.format == "parquet":
        from daq.history.tables.parquet import write_parquet

        write_parquet(path, table, asked.zone if asked.wide or asked.local_times else None)
        return
    from daq.history.tables.workbook import Workbook

    with Workbook(path, asked.zone) as book:
        if statistics is None:
            book.add_table("Events", table)
            return
        length = (asked.end or 0) - (asked.start or 0)
        drawn = book.add_table("Data", table.with_state_names())
        charts = book.add_sheet("Chart")
        events = rows.event_table(_events(history, asked, related=True))
        book.add_table("Events", events._replace(rows=_counted(events.rows, history, _unheard)))
        if not (asked.wide and asked.every and length // asked.every <= MAX_CHART_ROWS):
            step = next((each for each in CHART_STEPS if length // each < CHART_ROWS), MONTH)
            coarse = replace(asked, wide=True, every=step, statistics=["mean"])
            means = _table(statistics, coarse, MAX_CHART_POINTS)
            means = means._replace(rows=_counted(means.rows, history, _unheard))
            drawn = book.add_table("Chart data", means)
        book.draw(charts, drawn, MAX_CHART_POINTS)


def _unheard(rows: int, reached: int) -> None:
    """In place of a Progress, for rows that are not the table's own."""


def _text(table: Table, asked: Question, progress: Progress) -> Iterator[bytes]:
    zone = asked.zone if asked.wide or asked.local_times else None
    names = [column.name for column in table.columns]
    csv, is_csv = Csv(asked.decimal_comma), asked.format == "csv"
    header = csv.header([f"time ({zone})" if asked.wide else "time", *names]) if is_csv else b""
    digits = "seconds" if asked.every and asked.every % 1000 == 0 else "milliseconds"

    @lru_cache(maxsize=1)
    def written(time: int, zone: tzinfo | None) -> str:
        return local_time(time, zone).isoformat("T", digits) if zone else iso_time(time)

    def encode(row: Row) -> bytes:
        if is_csv:
            return csv.row([written(row.time, zone), *row.cells])
        cells = dict(zip(names, row.cells, strict=True))
        return orjson.dumps({"time": written(row.time, zone), **cells}) + b"\n"

    return chunks(header, ((encode(row), 1, row.time) for row in table.rows), progress)
