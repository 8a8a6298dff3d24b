"""`daq verify`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.options import AsJson, ConfigPath
from daq.cli.output import print_json, printable
from daq.model import iso_time

if TYPE_CHECKING:
    from daq.history.verify.outcome import Outcome

MAX_SHOWN = 50
Seals = Annotated[
    list[str] | None,
    typer.Option(
        "--seal", metavar="DIGEST", help="A seal from a report or a sink. You can give several."
    ),
]


def verify(path: ConfigPath, seals: Seals = None, as_json: AsJson = False) -> None:
    """Check the history against its seals. Exits 1 if anything was changed, added or removed."""
    from daq.config import load_data_dir
    from daq.config.loader import load_history
    from daq.history.verify.outcome import verify

    facts = _facts(verify(load_data_dir(path), load_history(path)[0], seals or ()))
    if as_json:
        print_json([facts])
    else:
        for line in _lines(facts, len(seals or ())):
            print(printable(line))
    if facts["findings"]:
        raise typer.Exit(1)


def _time(time: object) -> str | None:
    from daq.store.format.damage import is_time

    return iso_time(time) if is_time(time) else None


def _facts(outcome: Outcome) -> dict[str, Any]:
    return {
        "intact": not outcome.findings if outcome.is_sealed or outcome.findings else None,
        "readings": outcome.readings,
        "events": outcome.events,
        "from": _time(outcome.first),
        "to": _time(outcome.last),
        "sealed_since_upgrade": _time(outcome.upgraded),
        "removed_until": _time(outcome.removed_until),
        "clock_set_back": outcome.set_back,
        "seal": outcome.seal.digest if outcome.seal else None,
        "outlived_seals": outcome.outlived,
        "findings": [
            {
                "kind": finding.kind,
                "from": _time(finding.first),
                "to": _time(finding.last),
                "message": finding.what,
                "damage_recorded": _time(outcome.recorded_at(finding)),
            }
            for finding in outcome.findings
        ],
    }


def _period(span: dict[str, Any]) -> str:
    first, last = span["from"], span["to"]
    if first and last:
        return f"From {min(first, last)} to {max(first, last)}"
    return f"After {first}" if first else f"Up to {last}" if last else "At an unknown time"


def _lines(facts: dict[str, Any], seals: int) -> Iterator[str]:
    if facts["intact"] is None:
        yield "Nothing was checked: the history is not sealed yet, as an older daq wrote it."
        yield "It will be sealed from the next start of daq on."
        return
    if found := facts["findings"]:
        yield "The history is NOT as daq recorded it."
        for each in found[:MAX_SHOWN]:
            when = each["damage_recorded"]
            cause = f" This may be the damage that daq recorded at {when}." if when else ""
            yield f"{_period(each)}: {each['message']}.{cause}"
        if len(found) > MAX_SHOWN:
            yield f"There are {len(found) - MAX_SHOWN} more, which --json lists."
    else:
        yield (
            f"The history is intact: {facts['readings']:,} readings and {facts['events']:,} events"
            " match their seals."
        )
        if facts["from"]:
            yield f"It runs from {facts['from']} to {facts['to']}."
        if facts["removed_until"]:
            yield f"Retention has removed what was older, up to {facts['removed_until']}."
    if since := facts["sealed_since_upgrade"]:
        yield f"It is sealed from {since} on. What was stored before that is not checked."
    if not found:
        yield from _about_seals(facts, seals)


def _about_seals(facts: dict[str, Any], seals: int) -> Iterator[str]:
    if not seals:
        yield "Only --seal, with a seal that was kept elsewhere, can show that it was not rebuilt."
    elif fitting := seals - len(facts["outlived_seals"]):
        yield "The given seal fits." if seals == 1 else f"{fitting} of the given seals fit in full."
    for seal in facts["outlived_seals"]:
        yield (
            f"Retention has removed the readings that {seal} covers. It fits the batch records and "
            "notes of its time, and vouches for no reading that is left."
        )
    if facts["removed_until"] and (seconds := facts["clock_set_back"]):
        yield f"The age of what is gone allows for a clock that was set back by {seconds:,.0f} s."
    if facts["seal"]:
        yield f"Its seal is now {facts['seal']}"
