"""`daq notify`, which tries a notify sink's addresses. It needs no running service."""

from typing import Annotated

import typer

from daq.cli.options import AsJson, ConfigPath
from daq.cli.output import print_json


def notify(
    path: ConfigPath,
    sink: Annotated[str, typer.Argument(metavar="SINK", help="A sink of type notify.")],
    as_json: AsJson = False,
) -> None:
    """Send a test message to each address of a notify sink."""
    import asyncio

    from daq.config import load_config
    from daq.config_types import suggest
    from daq.errors import DaqError, UsageError
    from daq.sinks.config import NotifySettings
    from daq.sinks.notify.trial import send_test

    config = load_config(path)
    known = {name: each for name, each in config.sinks.items() if isinstance(each, NotifySettings)}
    if sink not in known:
        raise UsageError(f"no notify sink is named '{sink}'; {suggest(sink, known)}")
    if not known[sink].urls:
        raise UsageError(f"sink {sink} has no 'urls' to send to")
    problems = asyncio.run(send_test(config.name, sink, known[sink], config.zone))
    if as_json:
        print_json({"address": a, "sent": not p, "problem": p} for a, p in problems.items())
    else:
        for address, problem in problems.items():
            print(f"{address}: " + (f"not sent: {problem}" if problem else "sent"))
    if failed := sum(map(bool, problems.values())):
        raise DaqError(f"{failed} of {len(problems)} addresses did not get the test message")
