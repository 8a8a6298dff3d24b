"""All the sinks' cursors: their coming and going, and what they hold back."""

from __future__ import annotations

import asyncio
from functools import partial
from itertools import islice

import structlog

from daq.model import Event, Scan
from daq.store import retention
from daq.store.backlog.cursors import Cursor, RefusedLines, Tail
from daq.store.backlog.feed import Batch
from daq.store.backlog.replay import Replay, Replayed
from daq.store.buffer import Commit, CursorRow, Loss
from daq.store.contents import Contents
from daq.store.disk import Disk, Report
from daq.store.format import losses
from daq.store.format.damage import period
from daq.store.format.database import DamagedFile, DiskTrouble, NoHistory, snapshot

log = structlog.get_logger()

READ_RETRY = 0.25
LOSSES_AT_ONCE = 500


class Feeds:
    def __init__(self, disk: Disk, report: Report) -> None:
        self.tail = Tail()
        self.refused = RefusedLines()
        self.removed = 0  # history up to this sequence number is gone
        self._disk = disk
        self._report = report
        self._cursors: dict[str, Cursor] = {}
        self._backfilling: set[str] = set()
        self._leavers: list[Cursor] = []
        self._names: set[str] | None = None
        self._last_at_open = self._last_event = 0
        self._cannot_read = False
        self.cursors_are_lost = False  # so a sink that seems new may have had a backlog

    def adopt(self, contents: Contents, owed: dict[str, int]) -> None:
        """Feeds exist already only if the file could not be read at the start."""
        self.removed, self._last_at_open = contents.first_seq - 1, contents.last_seq
        self._last_event = contents.last_seq  # for all that we know
        stored = {row.name: row for row in contents.cursors}
        for name, cursor in self._cursors.items():
            if row := stored.pop(name, None):
                cursor.dropped = row.dropped
            fresh = self.removed if name in self._backfilling else contents.last_seq
            cursor.skip_to(row.position if row else fresh)
        for row in stored.values():
            self._add(row).saved = row
        for name, position in owed.items():
            if behind := self._cursors.get(name):
                behind.drop_to(behind.position)
                behind.position = min(position, behind.position)
        for name in contents.lost_cursors:
            self._cursors[name].saved = None
            message = f"The cursor of sink {name} is damaged. It starts from the oldest history."
            self._report("place_damaged", "warning", message, None)
        self.tail.advance(contents.last_seq)
        if self._names is not None:
            self.keep(self._names)

    def _add(self, row: CursorRow) -> Cursor:
        read = partial(self._read_file, Replay(self._disk.writer.path, self._disk.layouts))
        cursor = Cursor(row, self.tail, read, self._read_losses, self.refused, self._disk.running)
        self._cursors[row.name] = cursor
        return cursor

    def open(self, name: str, backfill: bool) -> Cursor:
        if (cursor := self._cursors.get(name)) is None:
            # The sinks that a service starts with also get the events of its start.
            now = self._last_at_open if self._names is None else self.tail.last
            if backfill := backfill or (self.cursors_are_lost and self._names is None):
                self._backfilling.add(name)
            cursor = self._add(CursorRow(name, self.removed if backfill else now, 0, True))
        cursor.active = True
        if (missed := self.removed - cursor.passed) > 0:
            cursor.drop_to(self.removed)
            message = (
                f"Sink {name} is back. {missed} scans and events that it had not received "
                "were removed from the history meanwhile."
            )
            self._report("sink_missed", "warning", message, missed)
        return cursor

    def keep(self, names: set[str]) -> None:
        self._names = names
        for cursor in self.active():
            if cursor.name not in names:
                cursor.active = False
                self._leavers.append(cursor)

    def active(self) -> list[Cursor]:
        return [cursor for cursor in self._cursors.values() if cursor.active]

    def delivered(self) -> int:
        """Every sink has had everything up to here."""
        return min((c.passed for c in self.active() + self._leavers), default=self.tail.last)

    def publish(self, records: list[Scan | Event], running: float, commit: Commit) -> None:
        self.tail.extend(records, running, commit.weight + commit.events * 20)
        if commit.events:
            self._last_event = self.tail.last
        self.tail.trim(self.delivered())

    def have_urgent_changes(self) -> bool:
        """False if a crash would do no more than make a sink send some readings again."""
        return any(
            (saved := cursor.saved) is None
            or (saved.dropped, saved.active) != (cursor.dropped, cursor.active)
            or saved.position < min(cursor.passed, self._last_event)
            for cursor in self._cursors.values()
        )

    def changes(self) -> list[CursorRow]:
        rows = []
        for cursor in self._cursors.values():
            if (row := cursor.row()) != cursor.saved and cursor not in self._leavers:
                cursor.saved = row
                rows.append(row)
        return rows

    def owed(self) -> dict[str, int]:
        """From where on each sink has still to get the events about what was dropped."""
        return {c.name: c.position for c in self._cursors.values() if c.position < c.passed}

    def forget_saved(self) -> None:
        for cursor in self._cursors.values():
            cursor.saved = None

    def start_afresh(self) -> dict[str, int]:
        """The file is gone. Returns how many records each sink loses by that."""
        lost = {c.name: n for c in self.active() if (n := self.tail.start - c.passed) > 0}
        self.removed = self.tail.start
        for cursor in self._cursors.values():
            cursor.skip_to(self.removed)
            cursor.saved = None
        return lost

    async def report_leavers(self) -> None:
        while self._leavers:
            cursor = self._leavers[0]
            try:
                loss = await self._undelivered(cursor, self.tail.last)
            except NoHistory:
                loss = Loss()
            self._leavers.pop(0)
            if loss.total and not cursor.active:
                message = (
                    f"Sink {cursor.name} has left the config without receiving "
                    f"{loss}{period(loss.first, loss.last)}. If it returns under that name, "
                    "it gets what the history still holds."
                )
                self._report("sink_removed", "warning", message, loss.total)

    async def force_past(self, sequence: int) -> None:
        """Moves every sink past what the size limit is about to remove, and says what it loses."""
        for cursor in self.active():
            if cursor.passed < sequence:
                loss = await self._undelivered(cursor, sequence)
                if cursor.passed >= sequence:
                    continue
                cursor.drop_to(sequence)
                if not loss.total:
                    continue
                cursor.dropped += loss.total
                message = (
                    f"history.max_size forced out {loss}{period(loss.first, loss.last)} "
                    f"that sink {cursor.name} had not received."
                )
                self._report("backlog_dropped", "critical", message, loss.total)

    async def _undelivered(self, cursor: Cursor, up_to: int) -> Loss:
        def measure(after: int) -> Loss:
            with snapshot(self._disk.writer.path) as db:
                return retention.measure(db, after, up_to)

        return await self._disk.read(measure, cursor.passed)

    async def _read_losses(self, after: int, up_to: int) -> Batch | None:
        def read() -> Batch:
            with snapshot(self._disk.writer.path) as db:
                found = list(islice(losses.between(db, after, up_to), LOSSES_AT_ONCE))
            return Batch([event for _, event in found], [sequence for sequence, _ in found])

        try:
            return await self._disk.read(read)
        except (DamagedFile, DiskTrouble, NoHistory):
            await asyncio.sleep(READ_RETRY)
            return None

    async def _read_file(
        self, replay: Replay, after: int, up_to: int, max_values: int
    ) -> Replayed | None:
        try:
            replayed = await self._disk.read(replay.read, after, up_to, max_values)
        except (DamagedFile, DiskTrouble, NoHistory) as error:
            if not self._cannot_read:
                log.error("cannot read the history for a sink", reason=str(error))
            self._cannot_read = True
            await asyncio.sleep(READ_RETRY)  # the sink will ask again at once
            return None
        if self._cannot_read:
            log.info("the history can be read again")
        self._cannot_read = False
        self._disk.report_skipped(replayed.damage)
        return replayed
