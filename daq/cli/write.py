"""`daq write`, `daq backup` and `daq restore`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from daq.cli.options import AsJson, By, ConfigPath
from daq.cli.output import print_json, printable, tell
from daq.errors import DaqError, UsageError

# To register `write` with, so that a value such as -5 is not taken for an option.
NEGATIVE_VALUES = {"ignore_unknown_options": True}

DeviceName = Annotated[str, typer.Argument(metavar="DEVICE", help="An MTL838C of the config.")]
BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup, as JSON.")]
_UNCONFIRMED = "Warning: this configuration was not confirmed, so it may hold factory values."


def write(
    path: ConfigPath,
    name: Annotated[
        str, typer.Argument(metavar="DEVICE.POINT", help="A point with 'writable: true'.")
    ],
    value: Annotated[
        str, typer.Argument(metavar="VALUE", help="A number in the reported unit, or text.")
    ],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check it and show it, but write nothing.")
    ] = False,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Write a value to a device, and read it back. Exits 1 unless it was written."""
    for word in (name, value):
        if word.startswith("--") and word[2:3].isalpha():
            raise UsageError(f"no such option: {word}")
    if "." not in name:
        raise UsageError(f"'{name}' should be DEVICE.POINT, such as oven.setpoint")
    reply = _ask(path, "write", name=name, value=value, dry_run=dry_run, by=by)
    _report(name, reply, as_json)


def backup(
    path: ConfigPath,
    device: DeviceName,
    file: BackupFile,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Save an MTL838C's configuration to a file. It only reads from the device."""
    import os

    from daq.writes.backup_file import save

    if os.path.lexists(file) and not (force and file.is_file()):
        hint = "name another file" + (", or give --force" if file.is_file() else "")
        raise UsageError(f"{file}: exists already; {hint}")
    configuration = _ask(path, "backup", device=device)
    save(file, device, configuration)
    print(printable(f"Saved {len(configuration['holding'])} registers of {device} to {file}"))
    if not configuration["confirmed"]:
        tell(_UNCONFIRMED)


def restore(
    path: ConfigPath,
    device: DeviceName,
    file: BackupFile,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    by: By = None,
) -> None:
    """Write a backup to an MTL838C, read it back, and confirm it. It asks first."""
    from daq.writes.backup_file import load

    saved = load(file)
    if not yes:
        _ask(path, "check_restore", device=device)  # no question whose answer cannot count
    origin, tag, time = (saved.get(key) or "(unknown)" for key in ("device", "tag", "time"))
    tell(printable(f"{file} was saved from {origin}, tagged '{tag}', at {time}."))
    if saved.get("confirmed") is not True:
        tell(_UNCONFIRMED)
    if not (yes or _agrees(f"Replace the whole configuration of {printable(device)}?")):
        raise DaqError("nothing was written; answer y, or give --yes")
    needed = {key: saved[key] for key in ("profile", "version", "holding")}
    source = printable(file.absolute())
    _report(device, _ask(path, "restore", device=device, saved=needed, source=source, by=by))


def _agrees(question: str) -> bool:
    try:
        return typer.confirm(question, err=True)
    except typer.Abort:
        tell("")
        return False


def _ask(path: Path, command: str, **arguments: Any) -> Any:
    from daq.commissioning.writing import carry_out
    from daq.logs import configure_logs

    for word in arguments.values():
        if isinstance(word, str) and word.encode(errors="ignore").decode() != word:
            raise UsageError(f"'{printable(word)}' is not valid UTF-8")
    configure_logs("error")
    return carry_out(path, command, **arguments)


def _report(subject: str, reply: dict[str, Any], as_json: bool = False) -> None:
    is_done = reply["outcome"] in ("written", "pending", "dry_run")
    if as_json:
        print_json([reply])
    else:
        (print if is_done else tell)(
            printable(f"{subject}: {reply['outcome']}: {reply['message']}")
        )
    raise typer.Exit(not is_done)
