"""The `daq` command. Each command imports what it needs when it runs, to keep `--help` quick."""

import gc
import io
import os
import sys
from typing import Annotated, NoReturn

import typer

from daq.cli import alarms, notify, reset, run
from daq.cli.demo.command import demo
from daq.cli.instruments import check, diag, probe, read, scan, settings, write
from daq.cli.output import tell
from daq.cli.password import password
from daq.cli.records import export, history, report, verify
from daq.cli.records.batch import batch, note
from daq.cli.sim import sim
from daq.errors import DaqError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they show local variables, which may be secrets
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    *(demo, run.run, check.check, read.read, export.export, report.report),
    *(alarms.alarms, alarms.ack, alarms.shelve, notify.notify, reset.reset),
    *(history.history, history.prune, verify.verify, password, note),
    *(scan.scan, probe.probe, diag.diag, write.write),
    *(settings.settings, settings.backup, settings.restore, sim),
):
    app.command(context_settings=write.NEGATIVE_VALUES if command is write.write else None)(command)
app.add_typer(batch, name="batch")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"daq {version('daq-historian')}")
        raise typer.Exit


@app.callback()
def _daq(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Records Modbus instruments, and answers with trends, tables, alarms and reports."""
    import daq.logs  # noqa: F401 (before any other module imports structlog the slow way)


def main() -> NoReturn:
    gc.set_threshold(20_000)  # imports and scans make many objects, and hardly any cycles
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start one for each core
    code = 0
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that has no ° still gets its table
    try:
        app(prog_name="daq")
    except DaqError as error:
        tell(str(error))
        code = error.exit_code
    except SystemExit as end:
        code = int(end.code or 0)
    try:
        sys.stdout.flush()
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            tell(f"cannot write the output: {error.strerror}")
        code = code or 1
    # A normal exit waits for threads, and one that is in a name lookup can hang for minutes.
    os._exit(code)
