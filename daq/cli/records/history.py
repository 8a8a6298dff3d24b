"""`daq history` and `daq prune`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from daq.cli.options import AsJson, ConfigPath
from daq.cli.output import print_json, printable, tell

Yes = Annotated[bool, typer.Option("--yes", help="Really remove it. This cannot be undone.")]
_ENDS = {
    "max_size": "max_size is reached, and the oldest data is removed",
    "disk": "the disk is full; max_size is more than it can hold",
}


def history(path: ConfigPath, as_json: AsJson = False) -> None:
    """Show what the history keeps, how fast it grows, and how long its room will last."""
    from daq.commissioning.history import describe
    from daq.config import load_data_dir
    from daq.config.loader import load_history

    facts = describe(load_data_dir(path), load_history(path)[0])
    if as_json:
        print_json([facts])
    else:
        for heading, text in _lines(facts):
            print(f"{heading:<10} {printable(text)}")


def prune(path: ConfigPath, yes: Yes = False) -> None:
    """Apply a shortened retention now. Without --yes, only say what it would remove."""
    from daq.commissioning.history import describe, prune
    from daq.config import load_data_dir
    from daq.config.loader import load_history
    from daq.logs import configure_logs

    data_dir, (settings, collector) = load_data_dir(path), load_history(path)
    before = describe(data_dir, settings)
    if not yes:
        if waiting := before["waiting"]:
            print(f"The shorter {waiting['limits']} would remove {_counted(waiting)}.")
            if waiting["batches"]:
                print(f"That would cut into {_batches(waiting['batches'])}.")
            tell("Nothing was removed. Add --yes to remove it.")
            raise typer.Exit(1)
        print("No shortened retention is waiting to remove anything.")
        return
    configure_logs("error")
    if what := prune(data_dir, settings, collector):
        print(f"The shorter retention applies. It lets go {what}.")
        if before["waiting"] and before["waiting"]["batches"]:
            print(f"That cuts into {_batches(before['waiting']['batches'])}.")
        if settings.max_age:
            print("max_age removes nothing that a sink has yet to receive.")
    else:
        print("The retention applies. It was not waiting to remove anything.")
    print(f"The history now holds {_counted(describe(data_dir, settings))}.")


def _batches(ids: list[str]) -> str:
    from daq.batches.retention import WHAT_STAYS, in_words

    return f"{in_words(ids)}; {WHAT_STAYS}"


def _counted(facts: dict[str, Any]) -> str:
    period = f", from {facts['from']} to {facts['to']}" if facts["from"] else ""
    return f"{facts['readings']:,} readings and {facts['events']:,} events{period}"


def _lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from daq.store.space.wording import duration_text, size_text

    age, size, free = facts["max_age"], facts["max_size"], facts["disk_free"]
    yield "Folder", facts["data_dir"]
    yield "Holds", _counted(facts)
    yield (
        "Size",
        size_text(facts["size"]) + (f"; {size_text(free)} of the disk is free" if free else ""),
    )
    keeps = f"the last {duration_text(age)}" if age else "everything"
    yield "Keeps", keeps + (f", up to {size_text(size)}" if size else "")
    if rate := facts["bytes_per_day"]:
        rough = "" if facts["rate_is_settled"] else " (too high, until an hour has been packed)"
        yield "Grows by", f"{size_text(rate)} a day{rough}"
    if facts["limited_by"] == "max_age":
        yield "Lasts", "for good: max_age holds it level before the room runs out"
    elif facts["days_left"] is not None:
        left = duration_text(facts["days_left"] * 86_400)
        yield "Lasts", f"about {left}, until {_ENDS[facts['limited_by']]}"
    if waiting := facts["waiting"]:
        left = duration_text(waiting["seconds_left"])
        yield "Waiting", f"the shorter {waiting['limits']} will remove {_counted(waiting)}"
        yield "", f"after {left} of running, or at once with `daq prune --yes`"
        if waiting["batches"]:
            yield "", f"that cuts into {_batches(waiting['batches'])}"
    if ids := facts["batches_next_cut"]:
        yield "Batches", f"within 30 days of running, retention cuts into {_batches(ids)}"
