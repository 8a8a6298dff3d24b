"""The sinks' cursors in the store. Used on the event loop only."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import orjson

from daq.clock import now_ms
from daq.model import Event, Scan, iso_time
from daq.store.backlog.feed import Backlog, Batch
from daq.store.backlog.replay import Replayed, size_of
from daq.store.buffer import CursorRow

TAIL_WEIGHT = 150_000
TAIL_COMMITS = 300
MAX_SET_ASIDE_TEXT = 10_000
MAX_SET_ASIDE_WAITING = 4_000_000

# after, up to, max values. None if the file cannot be read just now
ReadFile = Callable[[int, int, int], Awaitable[Replayed | None]]
# after, up to. The events about a loss that are left of a stretch that has been dropped
ReadLosses = Callable[[int, int], Awaitable[Batch | None]]


class _Committed(NamedTuple):
    after: int
    records: list[Scan | Event]
    running: float
    weight: int


class Tail:
    """The latest commits, so that a sink that keeps up reads nothing from the disk."""

    def __init__(self) -> None:
        self.last = 0  # the last committed sequence number
        self._commits: deque[_Committed] = deque()
        self._weight = 0
        self._grown = asyncio.Event()

    @property
    def start(self) -> int:
        """Everything after this sequence number is here."""
        return self._commits[0].after if self._commits else self.last

    def extend(self, records: list[Scan | Event], running: float, weight: int) -> None:
        if records:
            self._commits.append(_Committed(self.last, records, running, weight))
            self._weight += weight
            self.advance(self.last + len(records))

    def advance(self, last: int) -> None:
        self.last = last
        self._grown.set()
        self._grown.clear()

    def trim(self, delivered: int) -> None:
        commits = self._commits
        while commits and (
            commits[0].after + len(commits[0].records) <= delivered
            or self._weight > TAIL_WEIGHT
            or len(commits) > TAIL_COMMITS
        ):
            self._weight -= commits.popleft().weight

    async def wait(self, after: int) -> None:
        while self.last <= after:
            await self._grown.wait()

    def read(self, after: int, max_values: int) -> Batch:
        records: list[Scan | Event] = []
        size = 0
        for commit in self._commits:
            for index in range(max(0, after - commit.after), len(commit.records)):
                if size >= max_values and records:
                    break
                records.append(commit.records[index])
                size += size_of(records[-1])
        return Batch(records, list(range(after + 1, after + 1 + len(records))))

    def stored_at(self, sequence: int) -> float | None:
        for commit in self._commits:
            if commit.after < sequence <= commit.after + len(commit.records):
                return commit.running
        return None


class RefusedLines:
    """What the sinks set aside, on its way to a file."""

    def __init__(self) -> None:
        self._lines: list[bytes] = []
        self._size = 0

    def add(self, sink: str, text: str, reason: str) -> None:
        if self._size < MAX_SET_ASIDE_WAITING:
            reason, text = (
                part[:MAX_SET_ASIDE_TEXT].encode(errors="replace").decode()
                for part in (reason, text)
            )
            entry = {"time": iso_time(now_ms()), "sink": sink, "reason": reason, "text": text}
            self._lines.append(orjson.dumps(entry) + b"\n")
            self._size += len(self._lines[-1])

    def take(self) -> list[bytes]:
        lines, self._lines, self._size = self._lines, [], 0
        return lines


class Cursor:
    """The store's `Feed`."""

    def __init__(
        self,
        row: CursorRow,
        tail: Tail,
        read_file: ReadFile,
        read_losses: ReadLosses,
        refused: RefusedLines,
        running: Callable[[], float],
    ) -> None:
        self.name, self.position, self.dropped, self.active = row
        self.saved: CursorRow | None = None
        self.oldest_stored_at = running()  # of its backlog; the store keeps it fresh
        self._tail = tail
        self._read_file = read_file
        self._read_losses = read_losses
        self._refused = refused
        self._running = running
        self._floor = 0  # what is up to here is gone
        self._unreadable = (0, 0)

    @property
    def passed(self) -> int:
        """Delivered or dropped. From `position` up to here, only events about a loss are owed."""
        return max(self.position, self._floor)

    def row(self) -> CursorRow:
        return CursorRow(self.name, self.passed, self.dropped, self.active)

    def drop_to(self, sequence: int) -> None:
        self._floor = max(self._floor, sequence)

    def skip_to(self, sequence: int) -> None:
        self.drop_to(sequence)
        self.position = max(self.position, sequence)

    def _past_dropped(self, after: int) -> int:
        after = max(after, self._floor)
        return self._unreadable[1] if self._unreadable[0] <= after < self._unreadable[1] else after

    async def read(self, after: int, max_values: int) -> Batch:
        start, after = after, max(after, self.position if after < self._floor else 0)
        while after < (floor := self._floor):
            losses = await self._read_losses(after, floor)
            if losses is None or losses.records:
                return losses or Batch([], [])
            after = floor
        while (after := self._past_dropped(after)) < self._tail.start:
            replayed = await self._read_file(after, self._tail.last, max_values)
            if replayed is None:
                return Batch([], [])
            if after < self._floor:  # more was dropped meanwhile
                return await self.read(after, max_values)
            if replayed.batch.records:
                return replayed.batch
            self._unreadable = (start, replayed.reached)
            if start <= self.position:
                self.acknowledge(replayed.reached)
        return self._tail.read(after, max_values)

    async def wait(self, after: int) -> None:
        while self._tail.last <= (awaited := self._past_dropped(after)):
            await self._tail.wait(min(awaited, self._tail.last))

    def acknowledge(self, sequence: int) -> None:
        self.position = max(self.position, min(sequence, self._tail.last))

    def set_aside(self, text: str, reason: str) -> None:
        self._refused.add(self.name, text, reason)

    def backlog(self) -> Backlog:
        if not (records := self._tail.last - self.passed):
            return Backlog(0, 0.0, self.dropped)
        if (stored_at := self._tail.stored_at(self.passed + 1)) is not None:
            self.oldest_stored_at = stored_at
        return Backlog(records, max(0.0, self._running() - self.oldest_stored_at), self.dropped)
