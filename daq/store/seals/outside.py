"""The seal that is kept outside the history: in a sink, on a report, or on paper.

It has 64 hexadecimal digits, which are the fields of `Parts`. Records that were not yet packed
count by their values and not by their bytes, so that packing leaves the seal true.
"""

from __future__ import annotations

import heapq
import json
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from daq.errors import UsageError
from daq.model import Layout
from daq.store.format import database
from daq.store.format.blocks import Block, Run
from daq.store.format.database import DamagedRecord, NoHistory
from daq.store.format.journal import entries
from daq.store.format.migration import has_seals
from daq.store.pacer import no_rest
from daq.store.seals import chain, removals
from daq.store.seals.chain import Link, Row
from daq.store.seals.links import events_between, kept_between

WHOLE_BYTES, LASTING_BYTES = 11, 10
MAX_UNPACKED, MAX_MINUTE = 16**5 - 1, 16**7 - 1
MINUTE = 60_000
UNITS = (
    "(SELECT last_seq, min_time, max_time, readings FROM segments"
    " UNION ALL SELECT last_seq, min_time, max_time, readings FROM journal)"
)


class Seal(NamedTuple):
    digest: str  # what `daq verify --seal` takes
    until: int  # the time of the last records that it covers
    since: int | None = None  # when sealing began, if the history is older than that


class Parts(NamedTuple):
    last_seq: int  # the last record that it covers
    packed: int  # the last that was packed
    minute: int  # the time at that place, so that nobody can claim that retention has passed it
    whole: bytes = b""  # a digest of everything
    lasting: bytes = b""  # and one of what outlives retention

    def __str__(self) -> str:
        place = f"{self.last_seq:010x}{self.last_seq - self.packed:05x}{self.minute:07x}"
        return place + self.whole.hex() + self.lasting.hex()

    @classmethod
    def parse(cls, text: str) -> Parts:
        """As people copy it: in either case, and broken by spaces, dashes or lines."""
        digits = re.sub(r"[\s\"'-]", "", text)
        if not re.fullmatch("[0-9a-fA-F]{64}", digits):
            raise UsageError(
                f"{text[:100]!r} is not a seal: one has 64 characters, each from 0 to 9 or a to f"
            )
        last, unpacked, minute = (int(digits[a:b], 16) for a, b in ((0, 10), (10, 15), (15, 22)))
        digests = bytes.fromhex(digits[22:])
        return cls(last, last - unpacked, minute, digests[:WHOLE_BYTES], digests[WHOLE_BYTES:])


def seal_covering(
    data_dir: Path, time: int | None = None, rest: Callable[[], None] = no_rest
) -> Seal | None:
    """A seal of all that is stored up to a time, or of everything. None if that has no seals.

    It only reads, and works whether or not a service runs.
    """
    with suppress(NoHistory), database.snapshot(data_dir / database.FILE_NAME) as db:
        if has_seals(db):
            return seal_in(db, time, rest)
    return None


def seal_in(db: sqlite3.Connection, time: int | None, rest: Callable[[], None]) -> Seal | None:
    query = f"SELECT last_seq, max_time FROM {UNITS} WHERE {{}} ORDER BY last_seq {{}} LIMIT 1"
    found = []
    if time is not None:  # also what follows, which says for how long the last readings stand
        found = db.execute(query.format("max_time > ?", "ASC"), (time,)).fetchall()
    if found:
        found += db.execute(query.format("min_time <= ?", "DESC"), (time,)).fetchall()
    else:
        found = db.execute(query.format("1", "DESC")).fetchall()
    if not found and (gone := chain.last_link(db)).max_time is not None:
        found = [(gone.last_seq, gone.max_time)]
    if not found or (start := chain.read_start(db)) is None or max(found)[0] <= start.packed:
        return None
    last, until = max(found)
    base = chain.last_link(db, last)
    if last - base.last_seq > MAX_UNPACKED:
        return None
    kept = chain.extend(base.kept, kept_between(db, base.last_seq, last))
    first = "SELECT min(min_time) FROM " + UNITS + " WHERE last_seq > ? AND last_seq <= ?"
    since = db.execute(first, (base.last_seq, last)).fetchall()[0][0] or until
    parts = Parts(last, base.last_seq, min(max(since // MINUTE, 0), MAX_MINUTE))
    whole, lasting = whole_digest(db, base, last, rest), lasting_digest(db, kept, parts)
    digest = str(parts._replace(whole=whole, lasting=lasting))
    return Seal(digest, until, start.time if start.after else None)


def whole_digest(db: sqlite3.Connection, base: Link, last: int, rest: Callable[[], None]) -> bytes:
    def rows() -> Iterator[Row]:
        yield base.digest, last
        yield from events_between(db, base.last_seq, last)
        for *place, values in _scans(db, base.last_seq, last):
            yield *place, json.dumps(values).encode()  # Python's digits, which never change
            rest()

    return chain.digest(rows())[:WHOLE_BYTES]


def lasting_digest(db: sqlite3.Connection, kept: bytes, parts: Parts) -> bytes:
    terms = [term for term in removals.terms(db) if term.after < parts.last_seq]
    return chain.digest([(kept, *parts[:3]), *terms])[:LASTING_BYTES]


def _scans(db: sqlite3.Connection, after: int, up_to: int) -> Iterator[tuple[Any, ...]]:
    """Sequence, layout, time, qualities and values, the same before and after packing."""
    span = "WHERE last_seq > ?1 AND first_seq <= ?2 ORDER BY last_seq"
    for (end,) in db.execute(f"SELECT last_seq FROM segments {span}", (after, up_to)).fetchall():
        rows = db.execute(
            "SELECT first_seq, layout, part, data FROM blocks"
            " WHERE first_seq > ? AND first_seq <= ? ORDER BY first_seq, part",
            (after, min(end, up_to)),
        ).fetchall()
        runs = [_run(list(parts), up_to) for _, parts in groupby(rows, itemgetter(0))]
        yield from heapq.merge(*runs, key=itemgetter(0))
        after = end
    for (data,) in db.execute(f"SELECT data FROM journal {span}", (after, up_to)):
        with suppress(DamagedRecord):  # packing leaves it out too
            for *place, text in entries(data):
                yield *place, orjson.loads(text)


def _run(rows: list[Any], up_to: int) -> Iterator[tuple[Any, ...]]:
    blocks = [Block(data, layout, first, part) for first, layout, part, data in rows]
    run = Run(Layout("", ()), [(block, list(range(block.width))) for block in blocks])
    for row, sequence in enumerate(blocks[0].sequences().tolist()):
        if sequence <= up_to:
            scan = run.scan(row)
            yield sequence, rows[0][1], scan.time, scan.qualities, scan.values
