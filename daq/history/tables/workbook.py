"""Tables as an Excel workbook, with real dates and numbers, written row by row."""

from __future__ import annotations

import math
from datetime import tzinfo
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from daq.errors import UsageError
from daq.history.intervals import DAY
from daq.history.tables.table import Column, Table
from daq.model import Value
from daq.timezones import local_time

SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
DAYS_BEFORE_1970 = 25_569  # in a spreadsheet's calendar
CHART_HEIGHT = 28  # rows
PARTIAL_NOTE = "A shaded cell is of an interval that is partly a gap. An empty cell has no value."
_WIDTHS = {"message": 70, "code": 22, "point": 18, "id": 30}


class Written(NamedTuple):
    """A table's first sheet."""

    name: str
    columns: list[Column]
    rows: int
    days: tuple[float, float]  # its first and last time


class Workbook:
    def __init__(self, path: Path, zone: tzinfo) -> None:
        options = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
        self._book = book = xlsxwriter.Workbook(str(path), options)
        self._zone = zone
        self._header = book.add_format({"bold": 1, "text_wrap": 1, "valign": "top", "bottom": 1})
        self._seconds = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss", "align": "left"})
        self._finer = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss.000", "align": "left"})
        self._centred = book.add_format({"align": "center"})
        self._partial = book.add_format({"bg_color": "#FFE699", "italic": True})

    def __enter__(self) -> Workbook:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind:
            for sheet in self._book.worksheets():
                sheet.row_data_fh.close()
            return
        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None

    def add_sheet(self, name: str) -> Any:
        return self._book.add_worksheet(name)

    def add_table(self, name: str, table: Table) -> Written:
        """It goes on in further sheets when one is full."""
        if (last := len(table.columns) + 1) >= SHEET_COLUMNS:
            raise UsageError(f"a sheet has room for {SHEET_COLUMNS:,} columns: choose fewer points")
        sheet, numbers, line = self._start_sheet(name, table.columns), count(2), 0
        rows, first, days = 0, math.inf, 0.0
        for time, cells, partial in table.rows:
            if (line := line + 1) == SHEET_ROWS:
                sheet, line = self._start_sheet(f"{name} {next(numbers)}", table.columns), 1
            moment = local_time(time, self._zone)
            offset = moment.utcoffset()
            days = (
                time + (offset.total_seconds() * 1000 if offset else 0)
            ) / DAY + DAYS_BEFORE_1970
            sheet.write_number(line, 0, days, self._finer if time % 1000 else self._seconds)
            for index, value in enumerate(cells):
                if value is not None:
                    _write(
                        sheet, line, index + 1, value, self._partial if index in partial else None
                    )
            sheet.write_string(line, last, moment.isoformat(timespec="seconds")[19:], self._centred)
            rows, first = rows + 1, min(first, days)
        return Written(name, table.columns, min(rows, SHEET_ROWS - 1), (first, days))

    def _start_sheet(self, name: str, columns: list[Column]) -> Any:
        sheet = self.add_sheet(name)
        # The offset tells apart the two hours that have the same time when summer time ends.
        titles = [f"time ({self._zone})", *(column.name for column in columns), "UTC offset"]
        sheet.set_row(0, 15 * min(5, 1 + max(map(len, titles)) // 16))
        for index, title in enumerate(titles):
            width = 24 if index == 0 else _WIDTHS.get(title, 12 if len(title) < 12 else 19)
            sheet.set_column(index, index, width)
            _write(sheet, 0, index, title, self._header)
        sheet.freeze_panes(1, 1)
        sheet.repeat_rows(0)
        return sheet

    def draw(self, sheet: Any, table: Written, most: int) -> None:
        """A chart for each unit, of the first `most` columns that hold measurements."""
        lines = [
            (n, c.point) for n, c in enumerate(table.columns, 1) if c.point and not c.point.states
        ]
        note = f"The charts show the sheet '{table.name}'"
        note += f", but only {most} of its columns." if len(lines) > most else "."
        sheet.write_string(0, 0, f"{note} {PARTIAL_NOTE}")
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        units: dict[str | None, list[int]] = {}
        for index, point in lines[:most] if table.rows else ():
            units.setdefault(point.unit, []).append(index)
        for number, (unit, columns) in enumerate(units.items()):
            sheet.insert_chart(2 + number * CHART_HEIGHT, 0, self._chart(table, unit, columns))

    def _chart(self, table: Written, unit: str | None, columns: list[int]) -> Any:
        # Without a mark, a value between two gaps would not show.
        style = "straight_with_markers" if table.rows <= 200 else "straight"
        chart = self._book.add_chart({"type": "scatter", "subtype": style})
        for column in columns:
            chart.add_series(
                {
                    "name": [table.name, 0, column],
                    "categories": [table.name, 1, 0, table.rows, 0],
                    "values": [table.name, 1, column, table.rows, column],
                    "line": {"width": 1.25},
                }
            )
        first, last = table.days
        times = {"num_format": "yyyy-mm-dd hh:mm" + (":ss" if last - first < 0.02 else "")}
        limits = {"min": first, "max": last} if first < last else {}
        chart.set_x_axis(
            {**times, **limits, "label_position": "low", "num_font": {"rotation": -30}}
        )
        # With an exclamation mark, the name could be taken for the address of a cell.
        name = f"[{unit}]".replace("!", "") if unit else None
        chart.set_y_axis({"name": name, "crossing": "min"})
        chart.set_title({"none": True})
        chart.set_size({"width": 1200, "height": 20 * (CHART_HEIGHT - 1)})
        return chart


def _write(sheet: Any, row: int, column: int, value: Value, style: object) -> None:
    if isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
        sheet.write_number(row, column, value, style)
    elif (text := str(value)).startswith("<r>"):  # xlsxwriter would take it for its own markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:  # also a counter with more digits than a spreadsheet keeps
        sheet.write_string(row, column, text, style)
