"""What a sink sees of the store."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from daq.model import Event, Scan


class Batch(NamedTuple):
    """Committed records, in the order in which they were stored."""

    records: list[Scan | Event]
    sequences: list[int]  # each record's sequence number; they rise, and may have gaps


class Backlog(NamedTuple):
    records: int  # scans and events that are stored and not acknowledged
    lag: float  # seconds since the oldest of them was stored; 0 if there is none
    dropped: int  # values and events that the size limit forced out before this sink had them


class Feed(Protocol):
    """One sink's cursor in the store."""

    @property
    def position(self) -> int:
        """The sequence number of the last record that was acknowledged."""

    async def read(self, after: int, max_values: int) -> Batch:
        """The next records: about `max_values` values, or none if there are none. Never waits."""

    async def wait(self, after: int) -> None:
        """Returns once a record later than `after` is committed."""

    def acknowledge(self, sequence: int) -> None:
        """The server has everything up to this record. It is stored with the next commit."""

    def set_aside(self, text: str, reason: str) -> None:
        """Keeps something that the server will never take, so that a person can look at it."""

    def backlog(self) -> Backlog: ...
