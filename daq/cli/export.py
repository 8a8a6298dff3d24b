"""`daq export`: the history, to standard output."""

import os
import sys
import time
from collections.abc import Iterable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import ConfigPath

if TYPE_CHECKING:
    from daq.history.reader import History

PROGRESS_AFTER = 1.0  # seconds
PROGRESS_INTERVAL = 0.2
MAX_DAMAGE_SHOWN = 10


class Format(StrEnum):
    csv = "csv"
    jsonl = "jsonl"


def export(
    config: ConfigPath,
    events: Annotated[bool, typer.Option("--events", help="Events instead of readings.")] = False,
    format: Annotated[
        Format, typer.Option(case_sensitive=False, help="CSV, or a JSON object a line.")
    ] = Format.csv,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="TIME",
            help="Like 2026-01-05, '2026-01-05 14:30' or -2h. Local time, unless it has a zone.",
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="Up to this time, or to the end of this date."),
    ] = None,
    devices: Annotated[
        list[str] | None,
        typer.Option("--device", metavar="NAME", help="Only this device. May be repeated."),
    ] = None,
    points: Annotated[
        list[str] | None,
        typer.Option("--point", metavar="NAME", help="Only this point. May be repeated."),
    ] = None,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="CSV with 21,5 and semicolons between cells.")
    ] = False,
) -> None:
    """Write the stored readings or events to standard output."""
    from daq.config import load_data_dir
    from daq.errors import DaqError, UsageError
    from daq.history.export import event_chunks, reading_chunks
    from daq.history.names import check_names
    from daq.history.reader import History

    if decimal_comma and format is not Format.csv:
        raise UsageError("--decimal-comma is for --format csv: JSON always has a decimal point")
    first, last = _time_range(start, end)
    folder = load_data_dir(config)
    history = History(folder, paced=False)
    if not history.exists():
        raise DaqError(f"there is no history in {folder}: `daq run {config}` records it")
    check_names(history, devices or [], points or [], events=events)

    what = "events" if events else "readings"
    progress = _Progress(what)
    chosen = first, last, devices, points
    if events:
        chunks = event_chunks(
            history.events(*chosen), format.value, decimal_comma=decimal_comma, progress=progress
        )
    else:
        chunks = reading_chunks(
            history.scans(*chosen), format.value, decimal_comma=decimal_comma, progress=progress
        )
    try:
        _write(chunks)
    except BrokenPipeError:
        return
    except OSError as error:
        raise DaqError(f"cannot write the export: {error.strerror}") from None
    finally:
        progress.clear()

    if skipped := history.skipped:
        lines = [f"the export is incomplete: {damage}" for damage in skipped[:MAX_DAMAGE_SHOWN]]
        if more := skipped[MAX_DAMAGE_SHOWN:]:
            lines.append(f"and at least {len(more)} more")
        raise DaqError("\n".join(lines))
    if not progress.rows:
        _say_nothing_matches(history, what)


def _time_range(start: str | None, end: str | None) -> tuple[int | None, int | None]:
    from daq.clock import now_ms
    from daq.errors import UsageError
    from daq.timespec import parse_time

    now = now_ms()

    def parse(option: str, text: str | None) -> int | None:
        try:
            return None if text is None else parse_time(text, now, end=option == "--to")
        except UsageError as error:
            raise UsageError(f"{option}: {error}") from None

    first, last = parse("--from", start), parse("--to", end)
    if first is not None and last is not None and first >= last:
        raise UsageError(f"--from {start} is not before --to {end}")
    return first, last


def _write(chunks: Iterable[bytes]) -> None:
    output = sys.stdout.buffer
    try:
        output.writelines(chunks)
        output.flush()
    except OSError:
        # Or Python would try the rest again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), output.fileno())
        raise


def _say_nothing_matches(history: "History", what: str) -> None:
    from daq.store.format.damage import period

    span = history.span()
    extent = f"runs{period(*span)}" if span else "is empty"
    typer.echo(f"No {what} match. The history {extent}.", err=True)


class _Progress:
    """One line on a terminal, unless the export itself is scrolling by on it."""

    def __init__(self, what: str) -> None:
        self.rows = 0
        self._what = what
        self._wanted = sys.stderr.isatty() and not sys.stdout.isatty()
        self._due = time.monotonic() + PROGRESS_AFTER
        self._shown = False

    def __call__(self, rows: int, reached: int) -> None:
        from daq.model import iso_time

        self.rows = rows
        if self._wanted and time.monotonic() >= self._due:
            self._due, self._shown = time.monotonic() + PROGRESS_INTERVAL, True
            self._show(f"{rows:,} {self._what} exported, up to {iso_time(reached)}")

    def clear(self) -> None:
        if self._shown:
            self._show("")

    def _show(self, text: str) -> None:
        print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)
