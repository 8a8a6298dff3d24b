"""Checks every stored record against the chain. Any field of any row may hold anything."""

from __future__ import annotations

import json
import sqlite3
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from daq.store.contents import read_progress
from daq.store.format.database import DamagedRecord
from daq.store.format.group_events import OF_A_GROUP
from daq.store.format.layouts import Layouts
from daq.store.pacer import no_rest
from daq.store.retention import IS_KEPT
from daq.store.seals import chain, findings, links, removals
from daq.store.seals.chain import Link, Start
from daq.store.seals.findings import Finding

END = 2**63 - 1


class Inspection:
    """Make it inside a transaction."""

    def __init__(self, db: sqlite3.Connection, start: Start) -> None:
        self.db, self.start = db, start
        self.last_seq, self.running, _ = read_progress(db)
        self.gone = removals.last_removed(db)
        self.links = [Link(*row) for row in db.execute("SELECT * FROM seals ORDER BY last_seq")]
        self.newest = self.links[-1] if self.links else start.link
        unpacked = links.events_between(db, self.newest.last_seq, END)
        self.set_back = self.newest.set_back + links.seconds_set_back(unpacked)
        self._last_used: dict[object, Any] = {}  # each layout's running time

    def findings(self) -> Iterator[Finding]:
        yield from self._before_the_seals()
        yield from self._kept_events()
        yield from self._segments()
        yield from self._journal()
        yield from self._strays()
        yield from self._layouts()

    def _span(self, table: str, where: str, *given: object) -> tuple[Any, Any] | None:
        first, last = ("time", "time") if table == "events" else ("min_time", "max_time")
        query = f"SELECT count(*), min({first}), max({last}) FROM {table} WHERE {where}"
        count, earliest, latest = self.db.execute(query, given).fetchall()[0]
        return (earliest, latest) if count else None

    def _before_the_seals(self) -> Iterator[Finding]:
        """It has no seals, but nothing there can be of a later time."""
        start = self.start
        if start.had_seals:
            what = "the seals were removed, and daq began new ones"
            yield Finding("missing", what, None, start.time, start.after)
        late = f"seq <= ? AND (time > ? OR {OF_A_GROUP})"
        for span in (
            self._span("blocks", "first_seq <= ? AND max_time > ?", start.packed, start.newest),
            self._span("events", late, start.after, start.newest),
        ):
            if span:
                yield Finding("added", "readings or events were added", *span)

    def _kept_events(self) -> Iterator[Finding]:
        """Those whose segment is gone."""
        before = self.start.link
        for link in self.links:
            if link.last_seq > self.gone.last_seq:
                break
            events = links.kept_between(self.db, before.last_seq, link.last_seq)
            if chain.extend(before.kept, events) != link.kept:
                times = [link.min_time, link.max_time, *(row[1] for row in events)]
                place = *_extent(times), link.last_seq
                what = "batch records, notes or records of a loss"
                if len(events) < link.kept_count:
                    yield Finding("missing", f"{what} are missing", *place)
                elif links.fails_checksum(row[-1] for row in events):
                    yield Finding("damaged", f"{what} fail their checksum", *place)
                else:
                    yield Finding("changed", f"{what} were changed or added", *place)
            if link.kept_count:
                yield from _flaws(link)
            before = link

    def _segments(self) -> Iterator[Finding]:
        before = self.gone
        for link in self.links:
            if link.last_seq <= self.gone.last_seq:
                continue
            if link.after != before.last_seq:
                yield findings.missing(before.max_time, link.min_time, link.after)
            elif link.previous != before.digest:
                what = "the seals were changed"
                yield Finding("changed", what, before.min_time, link.max_time, link.last_seq)
            elif link.kept != chain.extend(
                before.kept, links.kept_between(self.db, link.after, link.last_seq)
            ):
                yield self._difference(link)
            yield from _flaws(link)
            segment, blocks, events = _content(self.db, link)
            self._last_used |= dict.fromkeys((block[2] for block in blocks), link.running)
            if chain.digest([segment, *blocks, *events]) != link.content:
                yield self._difference(link)
            before = link

    def _difference(self, link: Link) -> Finding:
        segment, blocks, events = _content(self.db, link)
        place = link.min_time, link.max_time, link.last_seq
        if not segment or len(blocks) + len(events) < link.row_count:
            return findings.missing(*place)
        if len(blocks) + len(events) > link.row_count:
            return Finding("added", "readings or events were added", *place)
        blobs = [row[-1] for row in (*blocks, *events)] + [row[-2] for row in blocks if row[-2]]
        return (findings.damaged if links.fails_checksum(blobs) else findings.changed)(*place)

    def _journal(self) -> Iterator[Finding]:
        found, head = links.check_journal(self.db, self.newest, END, no_rest)
        yield from found
        end, time = self.newest.last_seq, self.newest.max_time
        query = "SELECT last_seq, max_time, running, data FROM journal ORDER BY last_seq"
        for end, time, running, data in self.db.execute(query):  # noqa: B007
            self._last_used |= dict.fromkeys(links.layouts_in(data), running)
        (stored,) = self.db.execute("SELECT seal FROM progress").fetchall()[0]
        if end > self.last_seq:
            yield Finding("added", "readings or events were added", None, time, end)
        elif end < self.last_seq or (stored != head and not found):
            yield Finding("missing", "the newest readings or events are missing", time, None, end)

    def _strays(self) -> Iterator[Finding]:
        """Rows that lie outside all that the chain describes."""
        sealed, gone, packed = self.start.packed, self.gone.last_seq, self.newest.last_seq
        outside = (
            "NOT (typeof({0}) = 'integer' AND {0} > 0 AND ({0} <= ?1 OR {0} > ?2 AND {0} <= ?3))"
        )
        (end,) = self.db.execute("SELECT max(last_seq) FROM journal").fetchall()[0]
        unlinked = "last_seq > ? AND last_seq NOT IN (SELECT last_seq FROM seals)"
        if span := self._span("segments", unlinked, sealed):
            yield Finding("missing", "the seals are missing", *span, packed)
        strays = f"{outside.format('seq')} AND NOT (seq > ?1 AND seq <= ?2 AND {IS_KEPT} IS 1)"
        for span in (
            self._span("blocks", outside.format("first_seq"), sealed, gone, packed),
            self._span("events", strays, sealed, gone, max(end or 0, packed)),
            self._span("journal", "last_seq <= ?", packed),
        ):
            if span:
                yield Finding("added", "readings or events have no seal", *span)

    def _layouts(self) -> Iterator[Finding]:
        """The sealed readings name their layout by its hash. The last one used gives the labels."""
        units = self.db.execute(
            "SELECT last_seq, first_running + 0.0 FROM segments"
            " UNION ALL SELECT last_seq, running + 0.0 FROM journal ORDER BY 1"
        ).fetchall()
        ends, layouts, present = [unit[0] for unit in units], Layouts(), set()
        oldest = max(self.gone.last_seq, self.start.after)
        running_then = self.gone.running, self.start.running
        for layout_id, used_at, device, data in self.db.execute("SELECT * FROM layouts").fetchall():
            present.add(layout_id)
            used = self._last_used.get(layout_id, 0.0)
            is_sound = False
            with suppress(DamagedRecord, ValueError, TypeError, IndexError):
                is_sound = (
                    layouts.parse(layout_id, data).device == device
                    and used_at > 0
                    and (
                        used_at <= oldest  # or else the commit of that record had a scan of it
                        or units[bisect_left(ends, used_at)][1] <= max(used, *running_then)
                    )
                )
            if not is_sound:
                what = f"the names, labels or units of the points of {device} were changed"
                yield Finding("changed", what, *self._use_of(layout_id))
        for layout_id in self._last_used.keys() - present:
            what = "the names, labels and units of some points are missing"
            yield Finding("missing", what, *self._use_of(layout_id))

    def _use_of(self, layout_id: object) -> tuple[Any, ...]:
        times = list(self._span("blocks", "layout = ?", layout_id) or ())
        for *span, data in self.db.execute("SELECT min_time, max_time, data FROM journal"):
            times += span if layout_id in links.layouts_in(data) else []
        return _extent(times)


def _extent(fields: list[Any]) -> tuple[int | None, int | None]:
    times = [field for field in fields if isinstance(field, int)]
    return min(times, default=None), max(times, default=None)


def _flaws(link: Link) -> list[Finding]:
    return [Finding(*flaw) for flaw in json.loads(link.flaws)]


def _content(db: sqlite3.Connection, link: Link) -> tuple[Any, list[Any], list[Any]]:
    segment = db.execute("SELECT * FROM segments WHERE last_seq = ?", (link.last_seq,)).fetchone()
    blocks = db.execute(
        "SELECT * FROM blocks WHERE first_seq > ? AND first_seq <= ? ORDER BY first_seq, part",
        (link.after, link.last_seq),
    ).fetchall()
    return segment or (), blocks, links.events_between(db, link.after, link.last_seq)
