"""Reads batches and notes, from any thread or process, whether or not the service runs."""

from __future__ import annotations

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from daq.batches.entries import fold
from daq.batches.model import Batch, Json
from daq.errors import UsageError
from daq.history.reader import History
from daq.model import iso_time
from daq.store.format.group_events import mark


class NoSuchBatch(UsageError):
    pass


class Note(NamedTuple):
    time: int
    group: str
    text: str
    by: str
    written: int  # later than `time`, if it was added afterwards

    def as_json(self) -> Json:
        return self._asdict() | {"time": iso_time(self.time), "written": iso_time(self.written)}


class Records:
    """A damaged entry is left out, and listed in the history's `skipped`."""

    def __init__(self, history: History) -> None:
        self.history, self._events = history, history.group_events

    def get(self, batch_id: str) -> Batch:
        """Raises NoSuchBatch."""
        if batch := fold(self._events(None, None, mark(batch=batch_id))).get(batch_id):
            return batch
        raise NoSuchBatch(f"no batch has the id '{batch_id[:200]}'; `daq batch list` shows them")

    def find(
        self,
        group: str | None = None,
        start: int | None = None,
        end: int | None = None,
        fields: Mapping[str, str] | None = None,
        verdict: str | None = None,
    ) -> list[Batch]:
        """Those that reach into the period, oldest first.

        A field matches in any letter case, and `*` in it stands for any text.
        """
        marks = [mark(group=group)] if group else []
        found = [
            batch
            for batch in fold(self._events(None, None, *marks)).values()
            if group in (None, batch.group)
            and verdict in (None, batch.verdict)
            and (end is None or batch.start < end)
            and (start is None or batch.end is None or max(batch.start, batch.end) >= start)
            and all(_has(batch, name, wanted) for name, wanted in (fields or {}).items())
        ]
        return sorted(found, key=lambda batch: batch.start)

    def notes(self, group: str | None, start: int | None, end: int | None) -> list[Note]:
        """In time order."""
        return sorted(
            Note(event.time, event.group, *(event.details[key] for key in Note._fields[2:]))
            for event in self._events(start, end, mark(kind="note"))
            if event.kind == "note" and event.details and event.group
            if group in (None, event.group)
        )

    def notes_of(self, batch: Batch) -> list[Note]:
        return self.notes(batch.group, batch.start, None if batch.end is None else batch.end + 1)


def _has(batch: Batch, name: str, wanted: str) -> bool:
    pattern = wanted.strip().casefold().replace("[", "[[]").replace("?", "[?]")
    own = {key.casefold(): value.casefold() for key, value in batch.fields.items()}
    return fnmatchcase(own.get(name.strip().casefold(), ""), pattern)
