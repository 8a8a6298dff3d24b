"""`daq batch` and `daq note`."""

import sys
from collections.abc import Iterator
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.columns import print_section
from daq.cli.options import AsJson, By, ConfigPath
from daq.cli.output import print_json, print_table, printable, tell
from daq.cli.password import ask_password
from daq.errors import DaqError, UsageError

if TYPE_CHECKING:
    from daq.batches.records import Records

Json = dict[str, Any]
Group = Annotated[str, typer.Argument(metavar="GROUP", show_default=False)]
BatchId = Annotated[str, typer.Argument(metavar="ID", show_default=False)]
Fields = Annotated[
    list[str] | None,
    typer.Option("--field", metavar="NAME=VALUE", help="Like load=4711. May be repeated."),
]
Why = Annotated[str, typer.Option(metavar="TEXT", help="The reason, which is kept in the record.")]
_TIME = "Like '2026-01-05 14:30', 14:30 or -2h."

batch = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Start, stop, find, correct and sign batches."
)


@batch.command()
def start(
    path: ConfigPath, group: Group, fields: Fields = None, by: By = None, as_json: AsJson = False
) -> None:
    """Start a batch in the running service."""
    found = _ask(path, "batch_start", group=group, fields=_pairs(fields), by=by)
    _say(found, as_json, f"Batch {found['id']} has started.")


@batch.command()
def stop(path: ConfigPath, group: Group, by: By = None, as_json: AsJson = False) -> None:
    """Stop a group's batch, and show its verdict."""
    found = _ask(path, "batch_stop", group=group, by=by)
    _say(found, as_json, *_outcome(found, "has stopped"))


@batch.command()
def mark(
    path: ConfigPath,
    group: Group,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help=_TIME)],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help=_TIME)],
    why: Why,
    fields: Fields = None,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Mark a batch out afterwards, over past readings."""
    zone = _zone(path)
    period = {"start": _time("--from", start, zone), "end": _time("--to", end, zone)}
    found = _ask(path, "batch_mark", group=group, fields=_pairs(fields), why=why, by=by, **period)
    _say(found, as_json, *_outcome(found, "is marked out"))


@batch.command()
def correct(
    path: ConfigPath,
    batch_id: BatchId,
    why: Why,
    fields: Fields = None,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Correct a batch's fields. The old values stay in its record."""
    found = _ask(path, "batch_correct", batch_id=batch_id, fields=_pairs(fields), why=why, by=by)
    _say(found, as_json, f"Batch {found['id']} now has {_fields(found['fields']) or 'no fields'}.")


@batch.command()
def sign(
    path: ConfigPath,
    batch_id: BatchId,
    user: Annotated[str | None, typer.Option(metavar="NAME", help="An engineer in users.")] = None,
    meaning: Annotated[
        str | None, typer.Option(metavar="WORD", help="performed, reviewed or approved.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show a batch that has ended, ask for your password, and sign it as it was shown."""
    from daq.batches.signing import meaning_of

    records = _records(path)
    record = records.get(batch_id)
    notes = [each.as_json() for each in records.notes_of(record)]
    _refuse_damage(records)
    if not as_json:
        _print_record(record.as_json() | {"notes": notes, "progress": None}, _zone(path))
        print(flush=True)
    if sys.stdin.isatty():
        user = user or typer.prompt("User", err=True)
        meaning = meaning or typer.prompt("Sign as performed, reviewed or approved", err=True)
    if not (user and meaning):
        raise UsageError("give --user and --meaning, and the password on standard input")
    asked = {"login": user, "meaning": meaning_of(meaning), "digest": record.digest}
    password = ask_password(f"Password of {printable(user)}: ")
    found = _ask(path, "batch_sign", batch_id=batch_id, password=password, **asked)
    last = found["signatures"][-1]
    _say(found, as_json, f"Batch {found['id']} is signed as {last['meaning']} by {last['by']}.")


@batch.command("next")
def next_batch(
    path: ConfigPath, group: Group, fields: Fields = None, as_json: AsJson = False
) -> None:
    """Give fields to a group's next batch, such as one that starts by itself."""
    found = _ask(path, "batch_next", group=group, fields=_pairs(fields))
    _say(found, as_json, f"The next batch of {group} will have {_fields(found) or 'no fields'}.")


@batch.command("list")
def list_batches(
    path: ConfigPath,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="Only this group's.")] = None,
    fields: Fields = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=_TIME)] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help=_TIME)] = None,
    verdict: Annotated[
        str | None, typer.Option(metavar="WORD", help="pass, fail or not_proven.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List batches, oldest first. In a field's value, * stands for any text."""
    from daq.batches import typed

    records, zone = _records(path), _zone(path)
    period = _time("--from", start, zone), _time("--to", end, zone)
    wanted = _pairs(fields), typed.verdict(verdict)
    rows = [each.as_row() for each in records.find(group, *period, *wanted)]
    if as_json:
        print_json(rows)
    elif rows:
        print_table(
            ("Batch", "Group", "Start", "End", "Verdict", "Fields"),
            (
                (
                    *(row["id"], row["group"], _local(row["start"], zone)),
                    _local(row["end"], zone) or "running",
                    *(_words(row["verdict"]), _fields(row["fields"])),
                )
                for row in rows
            ),
        )
    else:
        tell("No batch matches." if group or fields or start or end or verdict else "No batches.")
    _refuse_damage(records)


@batch.command()
def show(path: ConfigPath, batch_id: BatchId, as_json: AsJson = False) -> None:
    """Show a batch: its verdict and the reasons, or how it stands while it runs."""
    from daq.config import load_data_dir
    from daq.control.channel import NotRunning, call

    records = _records(path)
    record = records.get(batch_id)
    notes = [each.as_json() for each in records.notes_of(record)]
    found = record.as_json() | {"notes": notes, "progress": None}
    if record.end is None:
        try:
            running = [row["running"] for row in call(load_data_dir(path), "batch_status")]
        except NotRunning:
            running = []
        found["progress"] = next(
            (r["progress"] for r in running if r and r["id"] == batch_id), None
        )
    if as_json:
        print_json([found])
    else:
        _print_record(found, _zone(path))
    _refuse_damage(records)


def note(
    path: ConfigPath,
    group: Group,
    text: Annotated[str, typer.Argument(metavar="TEXT", show_default=False)],
    at: Annotated[str | None, typer.Option(metavar="TIME", help=f"{_TIME} Now by default.")] = None,
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Add an operator's note to a group's record."""
    from daq.model import without_controls

    zone = _zone(path)
    time = _time("--at", at, zone)
    found = _ask(path, "note", group=group, text=without_controls(text), time=time, by=by)
    _say(found, as_json, f"Noted on {group}, at {_local(found['time'], zone)}.")


def _ask(path: Path, command: str, **asked: Any) -> Any:
    from daq.commissioning.batches import ask

    return ask(path, command, **asked)


def _pairs(fields: list[str] | None) -> dict[str, str]:
    from daq.batches import typed

    return typed.pairs(fields or [])


def _records(path: Path) -> "Records":
    from daq.batches.records import Records
    from daq.config import load_data_dir
    from daq.history.reader import History

    return Records(History(load_data_dir(path), paced=False))


def _refuse_damage(records: "Records") -> None:
    if skipped := records.history.skipped:
        raise DaqError(f"the record is incomplete: {skipped[0]}")


def _zone(path: Path) -> tzinfo:
    from daq.config.for_export import ExportSettings
    from daq.timezones import zone_or_local

    return zone_or_local(ExportSettings(path).timezone())


def _time(option: str, text: str | None, zone: tzinfo) -> int | None:
    from daq.clock import now_ms
    from daq.timespec import parse_time

    try:
        return None if text is None else parse_time(text, now_ms(), end=option == "--to", zone=zone)
    except UsageError as error:
        raise UsageError(f"{option}: {error}") from None


def _local(time: str | None, zone: tzinfo) -> str:
    """With its offset in the hour that comes twice."""
    if not time:
        return ""
    local = datetime.fromisoformat(time).astimezone(zone)
    is_twice = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{local:%Y-%m-%d %H:%M:%S}" + f" {local:%z}" * is_twice


def _words(name: str | None) -> str:
    return (name or "").replace("_", " ")


def _fields(fields: Json) -> str:
    return ", ".join(f"{name}={value}" for name, value in fields.items())


def _say(found: Json, as_json: bool, *lines: str) -> None:
    if as_json:
        print_json([found])
    else:
        print("\n".join(map(printable, lines)))


def _outcome(found: Json, what: str) -> Iterator[str]:
    if found["verdict"]:
        yield f"Batch {found['id']} {what}. Verdict: {_words(found['verdict'])}."
        yield from (f"  {_words(each['verdict']):<11}{each['text']}" for each in found["reasons"])
    else:
        later = " Its verdict follows: see `daq batch list`." * bool(found["spec"])
        yield f"Batch {found['id']} {what}.{later}"


def _headings(found: Json, zone: tzinfo) -> Iterator[tuple[str, str]]:
    from daq.batches.model import length_text

    yield "Batch", found["id"]
    yield "Group", found["group_label"]
    yield "Fields", _fields(found["fields"])
    yield "Start", f"{_local(found['start'], zone)}, by {found['started_by']}"
    yield (
        "End",
        f"{_local(found['end'], zone)}, by {found['stopped_by']}" if found["end"] else "running",
    )
    if marked := found["marked"]:
        yield "Marked", f"afterwards, at {_local(marked['time'], zone)}: {marked['why']}"
    yield "Spec", found["spec"]
    yield "Verdict", _words(found["verdict"])
    if progress := found["progress"]:
        if progress["soak_seconds"] is not None:
            yield "Soak", f"{length_text(round(progress['soak_seconds'] * 1000))} so far"
        if progress["obstacles"]:
            yield "Outlook", f"It can no longer pass. {' '.join(progress['obstacles'])}"


def _print_record(found: Json, zone: tzinfo) -> None:
    for heading, text in _headings(found, zone):
        if text:
            print(f"{heading:<8} {printable(text)}")
    found |= found["progress"] or {}
    for key, title, columns in (
        ("reasons", "Reasons", ("rule", "verdict", "start", "end", "text")),
        ("summary", "Points", ("name", "label", "min", "max", "mean", "unit", "coverage")),
        ("totals", "Totals", ("name", "value", "unit", "quality")),
        ("gaps", "Gaps", ("start", "end", "cause", "points")),
        ("notes", "Notes", ("time", "written", "by", "text")),
        ("changes", "Corrected fields", ("time", "by", "field", "old", "new", "why")),
        ("signatures", "Signatures", ("time", "by", "meaning", "holds")),
    ):
        if rows := [[_cell(name, row[name], zone) for name in columns] for row in found[key]]:
            print_section(title, [name.capitalize() for name in columns], rows)


def _cell(name: str, value: Any, zone: tzinfo) -> Any:
    if name in ("time", "written", "start", "end"):
        return _local(value, zone)
    if name == "holds":
        return "yes" if value else "no: the batch was corrected afterwards"
    return (
        _words(value)
        if name in ("verdict", "cause")
        else ", ".join(value)
        if name == "points"
        else value
    )
