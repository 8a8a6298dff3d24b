"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from daq.timespec import parse_duration


def duration_option(help: str, least: float = 0, most: float = math.inf) -> Any:
    """An option that takes a length of time as the config does, and gives seconds."""

    def parse(given: str | float) -> float:
        try:
            seconds = parse_duration(str(given))
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None
        if not least <= seconds <= most:
            raise typer.BadParameter(
                f"should be from {least:g} to {most:g} s; write milliseconds like 500ms"
            )
        return seconds

    return typer.Option(parser=parse, metavar="S", help=help)


ConfigPath = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="The config file.", show_default=False)
]
Duration = Annotated[
    float | None, duration_option("Stop after this long: seconds, or such as 1h30m.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line.")]
By = Annotated[
    str | None, typer.Option(metavar="NAME", help="Who does it; recorded beside your account.")
]
