"""Tables as Parquet, which needs the extra of that name."""

from __future__ import annotations

import sys
from datetime import tzinfo
from itertools import islice
from pathlib import Path
from zoneinfo import available_timezones

from daq.errors import UsageError
from daq.history.tables.table import Table
from daq.model import Value

CELLS_AT_ONCE = 300_000


def write_parquet(path: Path, table: Table, zone: tzinfo | None) -> None:
    """A column holds one type, so a `value` that is a text goes into a last column, `text`."""
    try:
        import pyarrow as arrow
        from pyarrow.parquet import ParquetWriter
    except ImportError:
        raise UsageError(
            f"Parquet needs pyarrow. To install it, run: {sys.executable} -m pip install pyarrow"
        ) from None

    types = {"text": arrow.string(), "count": arrow.int64()}
    times = arrow.timestamp("ms", str(zone) if str(zone) in available_timezones() else "UTC")
    fields = [(c.name, types.get(c.kind, arrow.float64())) for c in table.columns]
    mixed = [index for index, column in enumerate(table.columns) if column.kind == "value"]
    schema = arrow.schema([("time", times), *fields, *(("text", arrow.string()) for _ in mixed)])
    rows = iter(table.rows)
    with ParquetWriter(path, schema, compression="zstd") as writer:
        while page := list(islice(rows, 1 + CELLS_AT_ONCE // len(schema))):
            columns = [list(each) for each in zip(*(row.cells for row in page), strict=True)]
            columns += [list(map(_as_text, columns[index])) for index in mixed]
            for index, column in enumerate(table.columns):
                if column.kind not in types:
                    columns[index] = list(map(_as_number, columns[index]))
                elif column.kind == "text":
                    columns[index] = [v if v is None else str(v) for v in columns[index]]
            writer.write_table(arrow.table([[row.time for row in page], *columns], schema=schema))


def _as_number(value: Value) -> float | None:
    return None if value is None or isinstance(value, str) else float(value)


def _as_text(value: Value) -> str | None:
    """Also every digit of a counter that is too long for a float."""
    return None if value is None or _as_number(value) == value else str(value)
