"""`daq report`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import ConfigPath
from daq.cli.output import printable
from daq.errors import DaqError, UsageError

_TIME = "Like '2026-01-05 06:00', 06:00 or -8h."
TEXT_WIDTH = 100


def report(
    path: ConfigPath,
    batch: Annotated[
        str | None, typer.Option(metavar="ID", help="As `daq batch list` shows it.")
    ] = None,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="For a period, such as a shift.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=_TIME)] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Now by default.")] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Like Europe/Berlin: for the times typed and written."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .pdf file. Without it, plain text is shown."
        ),
    ] = None,
) -> None:
    """Write the record of a batch, or of a group's period, as a PDF."""
    from daq.clock import now_ms
    from daq.config import load_data_dir
    from daq.config.for_export import ExportSettings
    from daq.history.reader import History
    from daq.reports.make import report_lines, write_report
    from daq.reports.subject import Period, Site, Subject
    from daq.timespec import parse_time
    from daq.timezones import zone_or_local

    if batch and (group or start or end):
        raise UsageError("--batch has its own group and period: leave out --group, --from and --to")
    if not (batch or (group and start)):
        raise UsageError("give --batch ID, or --group NAME with --from TIME")
    if output and output.is_dir():
        raise UsageError(f"--output: {output} is a folder; name a file, like report.pdf")
    if output and output.suffix.lower() != ".pdf" and (output.is_file() or not output.exists()):
        raise UsageError(f"--output: {output} should end in .pdf")
    settings, now = ExportSettings(path), now_ms()
    try:
        zone = zone_or_local(timezone or settings.timezone())
    except ValueError as error:
        raise UsageError(f"--timezone: {error}") from None

    def time(option: str, text: str | None) -> int:
        try:
            return parse_time(text, now, end=option == "--to", zone=zone) if text else now
        except UsageError as error:
            raise UsageError(f"{option}: {error}") from None

    subject: Subject = batch or ""
    if group:
        points, period = settings.group_points(group), (time("--from", start), time("--to", end))
        subject = Period(group, settings.group_label(group), points, *period)
    site = Site(settings.name(), load_data_dir(path), zone, settings.reports())
    history = History(site.data_dir, paced=False)
    if not history.exists():
        raise DaqError(f"there is no history in {site.data_dir}: `daq run {path}` records it")
    if output:
        write_report(site, subject, output, history)
    else:
        print("\n".join(map(printable, report_lines(site, subject, TEXT_WIDTH, history))))
    if history.skipped:
        raise DaqError(f"the report is incomplete, and says so: {history.skipped[0]}")
