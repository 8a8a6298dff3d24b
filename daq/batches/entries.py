"""A batch's record is a series of events, to which entries are only ever added."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

from daq.batches.model import (
    VERDICT_WORDS,
    Amount,
    Batch,
    FieldChange,
    Judgement,
    Marking,
    Setup,
    Signature,
)
from daq.model import Event, Severity

Record = TypeVar("Record")


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _plain(record: object) -> Any:
    kind: type = type(record)
    return _adapter(kind).dump_python(record, mode="json")


def _read(kind: type[Record], plain: Any) -> Record:
    record: Record = _adapter(kind).validate_python(plain)  # type: ignore[arg-type]
    return record


def _entry(
    batch: Batch,
    code: str,
    time: int,
    words: str,
    details: Mapping[str, Any],
    state: str | None = None,
    severity: Severity = "info",
) -> Event:
    details = {"fields": dict(batch.fields), **details}
    fields = ", ".join(f"{name} {value}" for name, value in details["fields"].items())
    message = f"Batch {batch.id}{f' ({fields})' * bool(fields)} {words}"
    return Event(
        *(time, "batch", code, message),
        state=state,
        severity=severity,
        group=batch.group,
        batch=batch.id,
        details=details,
    )


def started(batch: Batch) -> Event:
    words = f"was started by {batch.started_by}"
    details = {"by": batch.started_by, "trigger": batch.trigger, "setup": _plain(batch.setup)}
    if marking := batch.marking:
        words = f"starts here, as marked out afterwards by {marking.by}: {marking.why}"
        details["marking"] = _plain(marking)
    return _entry(batch, "batch_started", batch.start, words, details)


def stopped(
    batch: Batch, time: int, by: str, totals: Sequence[Amount] = (), earliest: int | None = None
) -> Event:
    words = f"ends here, as marked out by {by}" if batch.marking else f"was stopped by {by}"
    details = {"by": by, "totals": [_plain(each) for each in totals], "earliest": earliest}
    return _entry(batch, "batch_stopped", time, words, details)


def judged(batch: Batch, time: int, judgement: Judgement) -> Event:
    verdict = judgement.verdict
    words = VERDICT_WORDS[verdict] if verdict else "has its summary; it has no spec"
    why = [reason.text for reason in judgement.reasons if reason.verdict == verdict != "pass"]
    severity: Severity = "warning" if why else "info"
    details = {"judgement": _plain(judgement)}
    words = f"{words}. {' '.join(why)}" if why else words
    return _entry(batch, "batch_judged", time, words, details, verdict, severity)


def corrected(batch: Batch, change: FieldChange) -> Event:
    old, new = (f"'{value}'" if value else "nothing" for value in (change.old, change.new))
    words = f"had its {change.field} changed from {old} to {new} by {change.by}: {change.why}"
    details = {"change": _plain(change), "fields": _changed(batch.fields, change)}
    return _entry(batch, "batch_corrected", change.time, words, details)


def signed(batch: Batch, signature: Signature) -> Event:
    words = f"was signed as {signature.meaning} by {signature.by}"
    details = {"signature": _plain(signature)}
    return _entry(batch, "batch_signed", signature.time, words, details, signature.meaning)


def note(group: str, text: str, time: int, by: str, written: int) -> Event:
    details = {"text": text, "by": by, "written": written}
    message = f"Note on {group} by {by}: {text}"
    return Event(time, "note", "note", message, severity="info", group=group, details=details)


def _changed(fields: Mapping[str, str], change: FieldChange) -> dict[str, str]:
    return {name: value for name, value in {**fields, change.field: change.new}.items() if value}


def apply(batch: Batch, entry: Event) -> None:
    details = entry.details or {}
    match entry.code:
        case "batch_stopped":
            batch.end, batch.stopped_by = entry.time, details["by"]
            batch.earliest_end = details.get("earliest")
            batch.totals = tuple(_read(Amount, each) for each in details["totals"])
        case "batch_judged":
            batch.judgement = _read(Judgement, details["judgement"])
        case "batch_corrected":
            batch.changes.append(change := _read(FieldChange, details["change"]))
            batch.fields = _changed(batch.fields, change)
        case "batch_signed":
            batch.signatures.append(_read(Signature, details["signature"]))
    batch.entries.append(entry)


def fold(entries: Iterable[Event]) -> dict[str, Batch]:
    """By id, from entries in the order in which they were stored."""
    batches: dict[str, Batch] = {}
    for entry in entries:
        if not (entry.batch and entry.group and (details := entry.details)):
            continue
        if entry.code == "batch_started":
            batches[entry.batch] = Batch(
                *(entry.batch, entry.group, entry.time, details["by"]),
                setup=_read(Setup, details["setup"]),
                fields=dict(details["fields"]),
                marking=_read(Marking, details["marking"]) if "marking" in details else None,
                trigger=details.get("trigger", "request"),
            )
        if batch := batches.get(entry.batch):
            apply(batch, entry)
    return batches
