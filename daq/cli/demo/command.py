"""`daq demo`."""

from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import Duration


def demo(
    duration: Duration = None,
    folder: Annotated[
        Path | None,
        typer.Option(help="Where the config and the data go; by default a new temporary folder."),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="The viewer's; by default 8080, or any that is free."),
    ] = None,
) -> None:
    """Run a simulated plant, with live values here and in a browser. Needs nothing else."""
    from daq.cli.demo.plant import run_demo
    from daq.logs import configure_logs
    from daq.service.process import run_loop

    configure_logs("warning")
    run_loop(run_demo(duration, folder, port))
