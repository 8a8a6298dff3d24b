"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigPath = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="The config file.", show_default=False)
]
Duration = Annotated[
    float | None, typer.Option(min=0, metavar="S", help="Stop after this many seconds.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, one object a line.")]
By = Annotated[
    str | None, typer.Option(metavar="NAME", help="Who does it; recorded beside your account.")
]
