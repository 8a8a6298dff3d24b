"""Plain tables. A plan may have thousands of rows, and Rich takes a millisecond for each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from daq.cli.output import printable


def print_section(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """After an empty line. A row may be shorter than `columns`."""
    lines = [[printable(cell) for cell in row] for row in rows]
    if not lines:
        print(f"\n{title}: none")
        return
    lines.insert(0, list(columns))
    widths = [max(map(len, column)) for column in zip_longest(*lines, fillvalue="")]
    print(f"\n{title}")
    for line in lines:
        print("  " + "  ".join(map(str.ljust, line, widths)).rstrip())
