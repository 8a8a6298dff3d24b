"""Seals journal rows, checks them, and makes the link that takes their place."""

from __future__ import annotations

import json
import sqlite3
import struct
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

from daq.store.format.database import DamagedRecord
from daq.store.format.journal import decode_event, entries, unseal
from daq.store.retention import IS_KEPT
from daq.store.seals import chain, findings
from daq.store.seals.chain import EVENT_FIELDS, JOURNAL_FIELDS, Link, Row
from daq.store.seals.findings import Finding

MAX_FLAWS = 20  # in one link


def events_between(db: sqlite3.Connection, after: int, up_to: int, where: str = "1") -> list[Any]:
    query = f"SELECT {EVENT_FIELDS} FROM events WHERE seq > ? AND seq <= ? AND {where} ORDER BY seq"
    return db.execute(query, (after, up_to)).fetchall()


def kept_between(db: sqlite3.Connection, after: int, up_to: int) -> list[Any]:
    return events_between(db, after, up_to, IS_KEPT)


def _own(events: Sequence[Row], after: int, up_to: int) -> Sequence[Row]:
    first, last = (bisect_right(events, end, key=itemgetter(0)) for end in (after, up_to))
    return events[first:last]


def sealed_rows(head: bytes, rows: Iterable[Row], events: Sequence[Row]) -> tuple[list[Row], bytes]:
    """A commit's journal rows, each with its digest, and the chain's new head."""
    sealed: list[Row] = []
    for row in rows:
        own = chain.row_digest(head, row, _own(events, row[1] - 1, row[0]))
        sealed.append((*row, own))
        head = chain.head_after(own)
    return sealed, head


def fails_checksum(blobs: Iterable[object]) -> bool:
    try:
        for blob in blobs:
            unseal(blob)
    except DamagedRecord:
        return True
    return False


def seconds_set_back(events: Iterable[Row]) -> float:
    seconds = 0.0
    for *_, data in events:
        if isinstance(data, bytes) and b'"kind":"system","code":"clock_step"' in data:
            with suppress(DamagedRecord, TypeError, ValueError):
                seconds += max(0.0, -float(decode_event(data).value or 0))
    return seconds


def layouts_in(row_data: object) -> list[int]:
    """One for each scan of a journal row."""
    with suppress(DamagedRecord, struct.error):
        return [entry[1] for entry in entries(row_data)]
    return []


def check_journal(
    db: sqlite3.Connection, before: Link, up_to: int, rest: Callable[[], None]
) -> tuple[list[Finding], bytes]:
    """What is wrong with the rows behind a link, and the head that they end in."""
    start = chain.read_start(db)
    unsealed = start.after if start else 0
    events = events_between(db, before.last_seq, up_to)
    head, end, time, found = before.head, before.last_seq, before.max_time, []
    query = f"SELECT {JOURNAL_FIELDS}, seal FROM journal WHERE last_seq <= ? ORDER BY last_seq"
    for *row, stored in db.execute(query, (up_to,)):
        last, first, min_time, max_time = row[:4]
        own = _own(events, end, last)
        if isinstance(first, int) and first > end + 1:
            found.append(findings.missing(time, min_time, first))
        elif start and last <= unsealed:
            if not isinstance(max_time, int) or max_time > start.newest:
                found.append(findings.changed(min_time, max_time, last))
        elif chain.row_digest(head, row, own) != stored:
            kind = findings.changed
            if fails_checksum([row[-1], *(event[-1] for event in own)]):
                kind = findings.damaged
            elif first == end + 1 and len(own) + len(layouts_in(row[-1])) < last - end:
                kind = findings.missing
            found.append(kind(min_time, max_time, last))
        if last > unsealed:
            head = chain.head_after(stored)
        end, time = max(end, last), max_time
        rest()
    return found, head


class Draft:
    """What a segment's link needs from the file, read in the snapshot that it is packed from."""

    def __init__(self, db: sqlite3.Connection, last_seq: int, rest: Callable[[], None]) -> None:
        self._before = before = chain.last_link(db, last_seq - 1)
        self._flaws, self._head = check_journal(db, before, last_seq, rest)
        self._events = events_between(db, before.last_seq, last_seq)
        self._kept = kept_between(db, before.last_seq, last_seq)

    def link(self, segment: Row, blocks: Sequence[Row]) -> Link:
        last_seq, _, min_time, max_time, _, _, running, _ = segment
        flaws = self._flaws
        if len(flaws) > MAX_FLAWS:
            flaws = [*flaws[:MAX_FLAWS], flaws[-1]._replace(first=flaws[MAX_FLAWS].first)]
        return Link(
            last_seq=last_seq,
            after=self._before.last_seq,
            min_time=min_time,
            max_time=max_time,
            running=running,
            row_count=len(blocks) + len(self._events),
            flaws=json.dumps(flaws, default=repr),
            previous=self._before.digest,
            content=chain.digest([segment, *sorted(blocks, key=itemgetter(0, 1)), *self._events]),
            head=self._head,
            kept=chain.extend(self._before.kept, self._kept),
            kept_count=len(self._kept),
            set_back=self._before.set_back + seconds_set_back(self._events),
        )
