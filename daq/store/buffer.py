"""What waits in memory for its commit."""

from __future__ import annotations

import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from daq.model import Event, Scan
from daq.store.format.losses import is_loss

SCAN_OVERHEAD = 10  # a scan takes about as much memory as this many values
MAX_WEIGHT = 5_000_000  # a burst, while commits work
MAX_WEIGHT_IN_TROUBLE = 1_000_000
MAX_EVENTS = 100_000
COMMIT_WEIGHT = 20_000  # enough for a commit, however rare; on a failing disk, retries are cheap


class CursorRow(NamedTuple):
    name: str
    position: int
    dropped: int
    active: bool


@dataclass
class Commit:
    """The content of one transaction."""

    records: list[Scan | Event] = field(default_factory=list)
    state: dict[str, bytes | None] = field(default_factory=dict)
    cursors: list[CursorRow] = field(default_factory=list)
    weight: int = 0
    events: int = 0
    has_urgent_state: bool = False
    first_scan_at: float = math.inf  # on the monotonic clock

    def __bool__(self) -> bool:
        return bool(self.records or self.state or self.cursors)


@dataclass
class Loss:
    """A count of records, and the times that they span."""

    readings: int = 0
    events: int = 0
    first: int | None = None
    last: int | None = None

    def add(self, readings: int, events: int, first: int, last: int) -> None:
        self.readings += readings
        self.events += events
        self.first = first if self.first is None else min(self.first, first)
        self.last = last if self.last is None else max(self.last, last)

    @property
    def total(self) -> int:
        return self.readings + self.events

    def __str__(self) -> str:
        return f"{self.readings} readings and {self.events} events"


class Buffer:
    """Past its bounds, new scans are dropped and counted. Events have room of their own."""

    def __init__(self) -> None:
        self.open = Commit()
        self.sealed: deque[Commit] = deque()
        self.unreported = Loss()
        self.dropped = 0
        self.weight = 0
        self._events = 0

    def add_scan(self, scan: Scan, max_weight: int) -> None:
        if self.weight >= max_weight:
            self.count_drop(scan)
            return
        weight = len(scan.values) + SCAN_OVERHEAD
        if not self.open.weight:
            self.open.first_scan_at = time.monotonic()
        self.weight += weight
        self.open.weight += weight
        self.open.records.append(scan)

    def add_event(self, event: Event) -> None:
        if self._events >= MAX_EVENTS:
            self.count_drop(event)
            return
        self._events += 1
        self.open.events += 1
        self.open.records.append(event)

    def count_drop(self, record: Scan | Event) -> None:
        readings, events = (len(record.values), 0) if isinstance(record, Scan) else (0, 1)
        self.unreported.add(readings, events, record.time, record.time)
        self.dropped += readings + events

    def seal(self, cursors: list[CursorRow]) -> None:
        self.open.cursors = cursors
        self.sealed.append(self.open)
        self.open = Commit()

    def put_losses_first(self, state: dict[str, bytes | None], cursors: list[CursorRow]) -> None:
        """Makes a small commit of the events that tell of a loss, for a disk with no other room."""
        first = Commit(state=state, cursors=cursors)
        for commit in (*self.sealed, self.open):
            if commit.events and (losses := [each for each in commit.records if is_loss(each)]):
                commit.records = [each for each in commit.records if not is_loss(each)]
                commit.events -= len(losses)
                first.records += losses
            commit.cursors = []  # older than these
            commit.state = {key: data for key, data in commit.state.items() if key not in state}
        first.events = len(first.records)
        self.sealed.appendleft(first)

    def abandon(self) -> Loss:
        """Counts what waits as dropped, except the events that tell of a loss."""
        for commit in (*self.sealed, self.open):
            for record in commit.records:
                if not is_loss(record):
                    self.count_drop(record)
        loss, self.unreported = self.unreported, Loss()
        return loss

    def release_oldest(self) -> None:
        commit = self.sealed.popleft()
        self.weight -= commit.weight
        self._events -= commit.events

    def waiting(self) -> int:
        return sum(len(commit.records) for commit in (*self.sealed, self.open))
