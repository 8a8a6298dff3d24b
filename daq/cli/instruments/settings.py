"""`daq settings`, `daq backup` and `daq restore`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from daq.cli.instruments.write import ask, report
from daq.cli.options import AsJson, By, ConfigPath
from daq.cli.output import print_json, printable, tell
from daq.errors import DaqError, UsageError

DeviceName = Annotated[str, typer.Argument(metavar="DEVICE", help="An instrument of the config.")]
_UNCONFIRMED = "Warning: this configuration was not confirmed, so it may hold factory values."


def settings(
    path: ConfigPath,
    device: DeviceName,
    as_json: AsJson = False,
    groups: Annotated[
        bool, typer.Option("--groups", help="Show only its groups, as a section for the config.")
    ] = False,
) -> None:
    """Show an instrument's settings and recipes, as YAML. It only reads from the device."""
    import sys

    from daq.commissioning.settings_file import as_yaml, groups_as_yaml, groups_in

    reply = ask(path, "settings", device=device)
    if as_json:
        rows = groups_in(reply) if groups else reply["settings"]
        print_json({"device": device} | row for row in rows)
    else:
        text = groups_as_yaml(groups_in(reply)) if groups else as_yaml(reply)
        sys.stdout.buffer.write(text.encode())  # UTF-8 in any locale: it may be restored
        sys.stdout.buffer.flush()
    _warn(reply)


def backup(
    path: ConfigPath,
    device: DeviceName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Such as oven.yaml.")],
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Save an instrument's settings and recipes to a file. It only reads from the device."""
    import os

    from daq.commissioning.settings_file import save

    if os.path.lexists(file) and not (force and file.is_file()):
        hint = "name another file" + (", or give --force" if file.is_file() else "")
        raise UsageError(f"{file}: exists already; {hint}")
    if file.suffix.lower() in (".yaml", ".yml"):
        reply = ask(path, "settings", device=device, twice=True)
    else:
        reply = ask(path, "backup", device=device)
    save(file, device, reply)
    part, noun = ("holding", "registers") if "holding" in reply else ("settings", "settings")
    print(printable(f"Saved {len(reply[part])} {noun} of {device} to {file}"))
    _warn(reply)


def restore(
    path: ConfigPath,
    device: DeviceName,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A backup, which may be edited or cut down.")
    ],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the differences, but write nothing.")
    ] = False,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Write a file's settings to an instrument. It shows the differences, and asks first."""
    from daq.commissioning.settings_file import load

    given = load(file)
    source = printable(file.absolute())
    try:
        preview = ask(path, "check_restore", device=device, saved=given.saved)
    except DaqError:
        if dry_run or not yes:
            raise
        # Nothing is agreed to, so it writes nothing; but the refusal gets its audit event.
        preview = {"problems": [], "changes": [], "left": [], "writes": True, "digest": ""}
    if preview["problems"]:
        raise given.refusal(preview["problems"])
    _show(file, given.head, preview)
    count = len(preview["changes"])
    if dry_run or not preview["writes"]:
        outcome = "dry_run" if dry_run else "written"
        message = f"{count} would change" if count else "it holds these settings already"
        reply = {"outcome": outcome, "message": message, "value": None, "unit": None}
    else:
        question = f"Write {'this change' if count == 1 else f'these {count} changes'} to"
        if preview.get("replaces_all"):
            question = "Replace the whole configuration of"
        if not (yes or _agrees(f"{question} {printable(device)}?")):
            raise DaqError("nothing was written; answer y, or give --yes")
        what = {"device": device, "saved": given.saved, "agreed": preview["digest"]}
        reply = ask(path, "restore", **what, source=source, by=by)
    report(device, reply | {"changes": preview["changes"]}, as_json)


def _show(file: Path, head: dict[str, Any], preview: dict[str, Any]) -> None:
    from daq.profiles.settings.contract import change_in_words

    if origin := head.get("device"):
        tag = f", tagged '{head['tag']}'" if head.get("tag") else ""
        time = f", at {head['time']}" if head.get("time") else ""
        tell(printable(f"{file} was saved from {origin}{tag}{time}."))
    if "holding" in head and head.get("confirmed") is not True:
        tell(_UNCONFIRMED)
    for change in preview["changes"]:
        words = change_in_words(change["setting"].split("."), change["old"], change["new"])
        tell(printable(f"  {words}"))
    for left in preview["left"]:
        tell(printable(f"  never written: {left}"))


def _warn(reply: dict[str, Any]) -> None:
    if reply.get("confirmed") is False:
        tell(_UNCONFIRMED)
    for warning in reply.get("warnings", ()):
        tell(printable(f"Warning: {warning}."))


def _agrees(question: str) -> bool:
    try:
        return typer.confirm(question, err=True)
    except typer.Abort:
        tell("")
        return False
