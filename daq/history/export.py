"""History as CSV or JSON Lines, in chunks of bytes, for the command and the viewer."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Literal

import orjson

from daq.model import QUALITY_NAMES, Event, Layout, Scan, Value, iso_time
from daq.timespec import parse_time

__all__ = ["Format", "Progress", "event_chunks", "parse_time", "reading_chunks"]

Format = Literal["csv", "jsonl"]
# Called after each chunk, with the rows so far and the time of the last one
Progress = Callable[[int, int], None]

CHUNK_ROWS = 1000
READING_COLUMNS = ("time", "device", "point", "value", "unit", "quality")
EVENT_COLUMNS = tuple(Event(0, "system", "", "").as_json())

_FORMULA_STARTS = ("=", "+", "-", "@", *"\uff1d\uff0b\uff0d\uff20")  # and their wide forms


class Csv:
    """The CSV that Excel opens. With `decimal_comma`, semicolons part the cells."""

    def __init__(self, decimal_comma: bool) -> None:
        self._decimal_comma = decimal_comma
        self.separator = ";" if decimal_comma else ","

    def header(self, columns: Iterable[str]) -> bytes:
        return codecs.BOM_UTF8 + self.row(columns)

    def row(self, values: Iterable[Value]) -> bytes:
        return (self.separator.join(map(self.cell, values)) + "\r\n").encode(errors="replace")

    def cell(self, value: Value) -> str:
        if value is None:
            return ""
        if not isinstance(value, str):
            return str(value).replace(".", ",") if self._decimal_comma else str(value)
        if value.startswith(("\t", "\r")) or value.lstrip().startswith(_FORMULA_STARTS):
            value = "'" + value
        if any(mark in value for mark in ',;"\t\r\n'):
            return '"' + value.replace('"', '""') + '"'
        return value


def reading_chunks(
    scans: Iterable[Scan],
    format: Format = "csv",
    *,
    decimal_comma: bool = False,
    progress: Progress | None = None,
) -> Iterator[bytes]:
    """A row for each reading."""
    csv = Csv(decimal_comma)
    cell, between = csv.cell, csv.separator

    @lru_cache(maxsize=4096)
    def fixed_cells(layout: Layout) -> list[tuple[str, str]]:
        return [
            (
                between.join(["", cell(layout.device), cell(point.name), ""]),
                between.join(["", cell(point.unit), ""]),
            )
            for point in layout.points
        ]

    def as_csv(scan: Scan) -> bytes:
        time = iso_time(scan.time)
        cells = zip(fixed_cells(scan.layout), scan.values, scan.qualities, strict=True)
        return "".join(
            [
                f"{time}{names}{cell(value)}{unit}{QUALITY_NAMES[quality]}\r\n"
                for (names, unit), value, quality in cells
            ]
        ).encode(errors="replace")

    def as_jsonl(scan: Scan) -> bytes:
        return b"".join([orjson.dumps(reading) + b"\n" for reading in scan.readings()])

    encode, header = (as_csv, csv.header(READING_COLUMNS)) if format == "csv" else (as_jsonl, b"")
    return chunks(header, ((encode(s), len(s.values), s.time) for s in scans), progress)


def event_chunks(
    events: Iterable[Event],
    format: Format = "csv",
    *,
    decimal_comma: bool = False,
    progress: Progress | None = None,
) -> Iterator[bytes]:
    """A row for each event."""
    csv = Csv(decimal_comma)

    def encode(event: Event) -> bytes:
        fields = event.as_json()
        if format == "csv":
            return csv.row([fields[column] for column in EVENT_COLUMNS])
        return orjson.dumps(fields) + b"\n"

    header = csv.header(EVENT_COLUMNS) if format == "csv" else b""
    return chunks(header, ((encode(event), 1, event.time) for event in events), progress)


def chunks(
    header: bytes, pieces: Iterable[tuple[bytes, int, int]], progress: Progress | None
) -> Iterator[bytes]:
    held, rows, sent, time = [header], 0, 0, 0
    for piece, count, time in pieces:
        held.append(piece)
        rows += count
        if rows - sent >= CHUNK_ROWS:
            yield b"".join(held)
            held, sent = [], rows
            if progress:
                progress(rows, time)
    if rest := b"".join(held):
        yield rest
    if progress and rows > sent:
        progress(rows, time)
