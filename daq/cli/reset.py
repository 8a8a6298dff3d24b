"""`daq reset`, which talks to the running service."""

from typing import Annotated

import typer

from daq.cli.options import AsJson, By, ConfigPath
from daq.cli.output import print_json, printable

_HELP = "DEVICE.POINT, or a computed DEVICE for all its totals."


def reset(
    path: ConfigPath,
    names: Annotated[list[str], typer.Argument(metavar="POINT...", help=_HELP)],
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Set a total, a count or a lethality to zero. Its final value is kept as an event."""
    from daq.config import load_data_dir
    from daq.control.channel import call

    events = call(load_data_dir(path), "reset_totals", names=names, by=by)
    if as_json:
        print_json(events)
    else:
        for event in events:
            print(printable(event["message"]))
