"""`daq export`: the history, to standard output or a file."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.options import ConfigPath
from daq.saving import save_whole

if TYPE_CHECKING:
    from daq.history.reader import History

PROGRESS_AFTER = 1.0  # seconds
PROGRESS_INTERVAL = 0.2
MAX_DAMAGE_SHOWN = 10


class Format(StrEnum):
    csv = "csv"
    jsonl = "jsonl"
    xlsx = "xlsx"
    parquet = "parquet"


def export(
    config: ConfigPath,
    events: Annotated[bool, typer.Option("--events", help="Events instead of readings.")] = False,
    format: Annotated[
        Format | None,
        typer.Option(case_sensitive=False, help="CSV, unless --output has another suffix."),
    ] = None,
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
        typer.Option(
            "--point", metavar="NAME", help="Only this point, or DEVICE.POINT. May be repeated."
        ),
    ] = None,
    groups: Annotated[
        list[str] | None,
        typer.Option("--group", metavar="NAME", help="The points of this group. May be repeated."),
    ] = None,
    batch: Annotated[
        str | None,
        typer.Option(metavar="ID", help="This batch's points, from its start to its end."),
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="Statistics for each interval, such as 1m, 1h or 1d."
        ),
    ] = None,
    wide: Annotated[
        bool, typer.Option("--wide", help="A column for each point, in local time.")
    ] = False,
    statistics: Annotated[
        list[str] | None,
        typer.Option(
            "--stat", metavar="LIST", help="Some of mean,min,max,first,last,count,coverage."
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Like Europe/Berlin: for the times typed and written."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .csv, .jsonl, .xlsx or .parquet file."
        ),
    ] = None,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="CSV with 21,5 and semicolons between cells.")
    ] = False,
) -> None:
    """Write the stored readings, statistics of them, or events."""
    from daq.config import load_data_dir
    from daq.config.for_export import ExportSettings
    from daq.errors import DaqError, UsageError
    from daq.history.intervals import parse_every
    from daq.history.names import find_points
    from daq.history.reader import History
    from daq.history.tables.answer import answer
    from daq.history.tables.table import Question, parse_statistics
    from daq.timezones import zone_or_local

    form = _format(format, output)
    if decimal_comma and form != "csv":
        raise UsageError("--decimal-comma is for --format csv: other formats hold real numbers")
    settings = ExportSettings(config)
    with _about("--timezone"):
        zone = zone_or_local(timezone) if timezone else None
    zone = zone or zone_or_local(settings.timezone())
    with _about("--every"):
        interval = None if every is None else parse_every(every)
    first, last = _time_range(start, end, zone)
    grouped = [name for group in groups or [] for name in settings.group_points(group)]
    if batch is not None:
        from daq.batches.records import Records

        if start or end or groups:
            raise UsageError(
                "--batch has its own period and group; leave out --from, --to and --group"
            )
        found = Records(History(load_data_dir(config), paced=False)).get(batch)
        first, last = found.start, found.end and found.end + events  # with the stop's own event
        groups, grouped = [found.group], [(p.device, p.point) for p in found.setup.points]
    asked = Question(
        start=first,
        end=last,
        devices=devices or [],
        is_group=bool(groups),
        groups=groups or [],
        events=events,
        every=interval,
        wide=wide,
        statistics=parse_statistics(statistics or []),
        zone=zone,
        local_times=bool(timezone),
        format=form,
        decimal_comma=decimal_comma,
    )
    asked.check("--")
    folder = load_data_dir(config)
    history = History(folder, paced=False)
    if not history.exists():
        raise DaqError(f"there is no history in {folder}: `daq run {config}` records it")
    names = find_points(history, asked.devices, points or [], grouped, events=events)

    what = "events" if events else "rows" if every or wide else "readings"
    progress = _Progress(what, is_on_screen=not output and sys.stdout.isatty())
    chunks = answer(history, replace(asked, points=names), progress)
    try:
        if output:
            save_whole(output, chunks)
        else:
            _write(chunks)
    except BrokenPipeError:
        return
    except OSError as error:
        raise DaqError(f"cannot write {output or 'the export'}: {error.strerror}") from None
    finally:
        progress.clear()

    if skipped := history.skipped:
        lines = [f"the export is incomplete: {damage}" for damage in skipped[:MAX_DAMAGE_SHOWN]]
        if more := skipped[MAX_DAMAGE_SHOWN:]:
            lines.append(f"and at least {len(more)} more")
        raise DaqError("\n".join(lines))
    if not progress.rows:
        _say_nothing_matches(history, what)


@contextmanager
def _about(option: str) -> Iterator[None]:
    from daq.errors import UsageError

    try:
        yield
    except (UsageError, ValueError) as error:
        raise UsageError(f"{option}: {error}") from None


def _format(given: Format | None, output: Path | None) -> str:
    from daq.errors import UsageError

    if output is None:
        if given in (Format.xlsx, Format.parquet) and sys.stdout.isatty():
            raise UsageError(f"--format {given} is no text: add --output table.{given}")
        return (given or Format.csv).value
    suffix = output.suffix.lower().removeprefix(".")
    if suffix not in list(Format) and not given:
        raise UsageError(f"--output: {output} should end in .csv, .jsonl, .xlsx or .parquet")
    if suffix in list(Format) and given and given != suffix:
        raise UsageError(f"--format {given} does not fit --output {output}")
    return given.value if given else suffix


def _time_range(start: str | None, end: str | None, zone: tzinfo) -> tuple[int | None, int | None]:
    from daq.clock import now_ms
    from daq.errors import UsageError
    from daq.timespec import parse_time

    now = now_ms()

    def parse(option: str, text: str | None) -> int | None:
        with _about(option):
            return None if text is None else parse_time(text, now, end=option == "--to", zone=zone)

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

    def __init__(self, what: str, is_on_screen: bool) -> None:
        self.rows = 0
        self._what = what
        self._wanted = sys.stderr.isatty() and not is_on_screen
        self._due = time.monotonic() + PROGRESS_AFTER
        self._shown = False

    def __call__(self, rows: int, reached: int) -> None:
        self.rows = rows
        if self._wanted and time.monotonic() >= self._due:
            from daq.model import iso_time

            self._due, self._shown = time.monotonic() + PROGRESS_INTERVAL, True
            self._show(f"{rows:,} {self._what} exported, up to {iso_time(reached)}")

    def clear(self) -> None:
        if self._shown:
            self._show("")

    def _show(self, text: str) -> None:
        print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)
