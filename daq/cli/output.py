"""Results for people and for programs. Text from a device or a user stays text."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from daq.model import without_controls

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def printable(value: Any) -> str:
    return "" if value is None else without_controls(str(value))


def console() -> Console:
    from rich.console import Console

    # In a file or a pipe, a row stays on one line.
    width = None if sys.stdout.isatty() else 1000
    return Console(markup=False, highlight=False, emoji=False, width=width)


def new_table(columns: Sequence[str], numbers: Collection[str] = ()) -> Table:
    from rich.table import Table

    table = Table(box=None, pad_edge=False, header_style="bold")
    for column in columns:
        # Folded, since a number that is cut short is a false one.
        table.add_column(column, justify="right" if column in numbers else "left", overflow="fold")
    return table


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], numbers: Collection[str] = ()
) -> None:
    table = new_table(columns, numbers)
    for row in rows:
        table.add_row(*map(printable, row))
    console().print(table)


def print_json(objects: Iterable[Any]) -> None:
    import orjson

    sys.stdout.flush()
    sys.stdout.buffer.write(b"".join(orjson.dumps(each) + b"\n" for each in objects))
    sys.stdout.buffer.flush()


def tell(message: str) -> None:
    """To standard error, which keeps the results clean."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)
