"""`daq write`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from daq.cli.options import AsJson, By, ConfigPath
from daq.cli.output import print_json, printable, tell
from daq.errors import UsageError

# To register `write` with, so that a value such as -5 is not taken for an option.
NEGATIVE_VALUES = {"ignore_unknown_options": True}


def write(
    path: ConfigPath,
    name: Annotated[
        str, typer.Argument(metavar="DEVICE.POINT", help="A point with 'writable: true'.")
    ],
    value: Annotated[
        str,
        typer.Argument(metavar="VALUE", help="A number in the reported unit, a state, or text."),
    ],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check it and show it, but write nothing.")
    ] = False,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Write a value to a device, and read it back. Exits 1 unless it was written."""
    from daq.profiles.registry import FOREWARNED

    for word in (name, value):
        if word.startswith("--") and word[2:3].isalpha():
            raise UsageError(f"no such option: {word}")
    if "." not in name:
        raise UsageError(f"'{name}' should be DEVICE.POINT, such as oven.setpoint")
    if name.rpartition(".")[2] in FOREWARNED and not dry_run:
        trial = ask(path, "write", name=name, value=value, dry_run=True, by=by)
        if trial["outcome"] == "dry_run":
            tell(printable(f"{name}: {trial['message'].replace('would', 'about to', 1)}"))
    reply = ask(path, "write", name=name, value=value, dry_run=dry_run, by=by)
    report(name, reply, as_json)


def ask(path: Path, command: str, **arguments: Any) -> Any:
    from daq.commissioning.writing import carry_out
    from daq.logs import configure_logs

    for word in arguments.values():
        if isinstance(word, str) and word.encode(errors="ignore").decode() != word:
            raise UsageError(f"'{printable(word)}' is not valid UTF-8")
    configure_logs("error")
    return carry_out(path, command, **arguments)


def report(subject: str, reply: dict[str, Any], as_json: bool = False) -> None:
    is_done = reply["outcome"] in ("written", "pending", "dry_run")
    if as_json:
        print_json([reply])
    else:
        (print if is_done else tell)(
            printable(f"{subject}: {reply['outcome']}: {reply['message']}")
        )
    raise typer.Exit(not is_done)
