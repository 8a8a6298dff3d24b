"""The events that tell of a loss. They are never pruned, so they outlive what they report."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import suppress

from daq.model import Event, Scan
from daq.store.format.database import DamagedRecord
from daq.store.format.journal import decode_event
from daq.store.format.salvage import readable_rows

# Seals chain the events that outlive their segment, so a code that is in use cannot join or leave.
CODES = (
    *("backlog_dropped", "sink_missed", "sink_removed", "retention_shortened"),
    *("store_dropped", "store_damaged", "block_damaged", "scan_refused", "unclean_stop"),
)
# For the table of events. JSON escapes the quotes in a message, so only the real fields can match.
_MARKS = (f'"kind":"system","code":"{code}"'.encode().hex() for code in CODES)
IS_LOSS = "({})".format(" OR ".join(f"instr(data, x'{mark}')" for mark in _MARKS))


def is_loss(record: Scan | Event) -> bool:
    return isinstance(record, Event) and record.kind == "system" and record.code in CODES


def between(db: sqlite3.Connection, after: int, up_to: int) -> Iterator[tuple[int, Event]]:
    rows = readable_rows(db, "events", "seq, data", IS_LOSS, after=after, up_to=up_to)
    for sequence, data in rows:
        with suppress(DamagedRecord):
            yield sequence, decode_event(data)
