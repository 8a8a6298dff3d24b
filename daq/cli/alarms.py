"""`daq alarms`, `daq ack` and `daq shelve`, which talk to the running service."""

from pathlib import Path
from typing import Annotated, Any

import typer

from daq.alarms.ledger import listed_name
from daq.cli.options import AsJson, By, ConfigPath
from daq.cli.output import print_json, print_table, printable, tell
from daq.errors import UsageError

_ALARM_HELP = "DEVICE, DEVICE.CODE, DEVICE.POINT or DEVICE.POINT.CODE."
Comment = Annotated[
    str | None, typer.Option(metavar="TEXT", help="The cause, or what was done; kept in the event.")
]


def alarms(path: ConfigPath, as_json: AsJson = False) -> None:
    """List the alarms that are active or not yet acknowledged."""
    rows = _ask(path, "alarms")
    if as_json:
        print_json(rows)
    elif rows:
        print_table(
            ("Alarm", "Severity", "State", "Since", "Value", "Message"),
            (
                (
                    listed_name(row),
                    row["severity"],
                    _state(row),
                    row["since"],
                    row["value"],
                    row["message"],
                )
                for row in rows
            ),
            numbers=["Value"],
        )
    else:
        print("No alarms.")


def ack(
    path: ConfigPath,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[ALARM]...", help=_ALARM_HELP)
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every listed alarm.")] = False,
    by: By = None,
    comment: Comment = None,
) -> None:
    """Acknowledge alarms."""
    if bool(names) == everything:
        raise UsageError("name the alarms, as `daq alarms` lists them, or else give --all")
    rows = _ask(path, "acknowledge", patterns=names or None, by=by, **_given(comment))
    _report("Acknowledged", rows)


def shelve(
    path: ConfigPath,
    name: Annotated[str, typer.Argument(metavar="ALARM", help=_ALARM_HELP)],
    duration: Annotated[str, typer.Argument(help="Such as 30m or 8h; 0 ends the shelving.")],
    by: By = None,
    comment: Comment = None,
) -> None:
    """Set an alarm aside for a time. Its edges are still stored."""
    from daq.config_types import seconds

    try:
        length = seconds(duration)
    except ValueError as error:
        raise UsageError(f"DURATION {error}") from None
    rows = _ask(path, "shelve", pattern=name, seconds=length, by=by, **_given(comment))
    _report("Shelved" if length else "Unshelved", rows)


def _given(comment: str | None) -> dict[str, str]:
    """A service that was started before an upgrade takes no comment."""
    return {"comment": comment} if comment else {}


def _ask(path: Path, command: str, **arguments: Any) -> Any:
    from daq.config import load_data_dir
    from daq.control.channel import call

    return call(load_data_dir(path), command, **arguments)


def _report(verb: str, rows: list[dict[str, Any]]) -> None:
    for row in rows:
        print(verb, printable(listed_name(row)))
    if not rows:
        tell("No alarm needed it.")


def _state(row: dict[str, Any]) -> str:
    words = [
        "latched" if row["latched"] else "active" if row["active"] else "returned",
        "acknowledged" if row["acknowledged"] else "unacknowledged",
        "chattering" if row["chattering"] else None,
        row["shelved_until"] and f"shelved until {row['shelved_until']}",
    ]
    return ", ".join(filter(None, words))
