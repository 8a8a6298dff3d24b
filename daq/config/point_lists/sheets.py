"""The cells of a CSV or .xlsx file, as text."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from daq.errors import UsageError
from daq.textfile import read_bytes, read_text

MAX_BYTES = 10_000_000
MAX_UNPACKED_BYTES = 50_000_000
MAX_ROWS = 20_000
MAX_COLUMNS = 200
SEPARATORS = (",", ";", "\t", "|")


class Unreadable(str):
    """A cell whose value cannot be trusted. The text says why."""


class Carried(str):
    """The value of a merged cell, in one of the rows below its first."""


class Banner(str):
    """The value of a cell that is merged across columns."""


class ShownWithDecimals(str):
    """A whole number that its cell shows like 40001.0."""


class Sheet(NamedTuple):
    """One way to read the file: a workbook's sheet, or a text file with one separator."""

    rows: Iterator[list[str]]
    title: str | None = None
    separator: str | None = None


def sheets_of(path: Path) -> list[Sheet]:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(path, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError(f"{path}: is an old .xls file, or has a password; save it as .xlsx or CSV")
    text = read_text(path, MAX_BYTES)
    return [Sheet(_csv_rows(path, text, each), separator=each) for each in SEPARATORS]


def _csv_rows(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            # An open quote swallows the rows below it, and their points would be lost unseen.
            yield [
                Unreadable('holds several rows; is a quote (") left open?')
                if "\n" in cell and cell.count(separator) >= max(len(row) - 1, 1)
                else cell
                for cell in row
            ]
    except csv.Error as error:
        raise UsageError(f"{path}: row {reader.line_num}: is not CSV: {error}") from None


def _workbook(path: Path, data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise UsageError(f"{path}: unpacks past the limit of {MAX_UNPACKED_BYTES:,} bytes")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
    except UsageError:
        raise
    except Exception:  # the library raises all kinds
        raise _not_a_workbook(path) from None
    return [
        Sheet(_sheet_rows(path, sheet, formulas[sheet.title]), title=sheet.title)
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    ]


def _not_a_workbook(path: Path) -> UsageError:
    return UsageError(f"{path}: is damaged, or no .xlsx workbook; save it as .xlsx or CSV")


def _sheet_rows(path: Path, values: Any, formulas: Any) -> Iterator[list[str]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state a wrong size
    try:
        pairs: Iterable[Any] = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
        yield from _unmerged((list(map(_text, *pair)) for pair in pairs), _merged_ranges(values))
    except Exception:
        raise _not_a_workbook(path) from None


def _merged_ranges(sheet: Any) -> dict[int, list[tuple[int, int, bool]]]:
    """By first row: the column's index, the last row, and whether it spans columns."""
    from openpyxl.utils import range_boundaries

    # The library gives them only if it loads every cell at once.
    with sheet._get_source() as source:
        found = re.findall(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z0-9:]+)""", source.read())
    ranges: dict[int, list[tuple[int, int, bool]]] = {}
    for cells in found:
        left, top, right, bottom = (end or 1 for end in range_boundaries(cells.decode()))
        ranges.setdefault(top, []).append((left - 1, bottom, right > left))
    return ranges


def _unmerged(
    rows: Iterable[list[str]], ranges: dict[int, list[tuple[int, int, bool]]]
) -> Iterator[list[str]]:
    carried: dict[int, tuple[int, str]] = {}  # by column: the last row, and the value
    for number, row in enumerate(rows, start=1):
        for column, (bottom, text) in carried.items() if row else ():
            if number <= bottom:
                row += [""] * (column + 1 - len(row))
                row[column] = Carried(text)
        for column, bottom, is_wide in ranges.get(number, ()):
            if column < min(len(row), MAX_COLUMNS) and not isinstance(row[column], Unreadable):
                carried[column] = bottom, row[column]
                row[column] = Banner(row[column]) if is_wide else row[column]
        yield row


def _text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        if source.data_type == "f" and cell.data_type != "str":
            return Unreadable("is a formula that was never calculated; open and save the file")
        return ""
    if cell.data_type == "e":
        return Unreadable(f"holds the error {value}")
    if cell.is_date:
        return Unreadable("has been turned into a date; format the column as text, and retype it")
    if isinstance(value, bool | str):
        return str(value)
    if value == int(value) and cell.number_format in ("0.0", "0.00"):
        return ShownWithDecimals(int(value))
    if value == int(value):
        # A format of zeros is how a sheet keeps the leading ones of a ref.
        return str(int(value)).zfill(len(cell.number_format) * (set(cell.number_format) == {"0"}))
    return f"{value:.14e}"  # a sheet's 15 digits, in a form that no locale makes ambiguous
