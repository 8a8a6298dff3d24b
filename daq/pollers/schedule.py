"""When a scan is due, and whose request goes next. No I/O; the time is an argument."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol, TypeVar

EARLY = 0.001  # timers may fire this much before their time
BEAT = 0.025
SLOWEST = 30.0  # an overload stretches no interval beyond this: such scans cost little


def on_beat(moment: float) -> float:
    """The next beat. Scans that start together cost less than scans that each wake the loop."""
    return math.ceil(moment / BEAT) * BEAT


class Grid:
    """Ticks at `origin + n * interval`. Those that cannot be met are skipped and counted."""

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self.due = math.inf
        self.scans = self.missed = 0
        self._origin = 0.0
        self._tick = 0
        self._stride = 1
        self._finishes: deque[float] = deque(maxlen=33)

    def start(self, origin: float) -> None:
        self._origin = self.due = origin
        self._tick = 0
        self._finishes.clear()

    def hold(self) -> None:
        """No tick is due until `finish` or `start`."""
        self.due = math.inf

    def slow_down(self, stride: int) -> None:
        """From the next scan on, only one tick in `stride` is met. 1 is the full rate."""
        self._stride = max(1, min(stride, int(SLOWEST / self.interval)))

    def finish(self, started: float, finished: float) -> None:
        # A scan that began late is not followed at once by another.
        earliest = max(finished, started + self.interval / 2)
        tick = max(self._tick + 1, math.ceil((earliest - self._origin) / self.interval))
        tick += -tick % self._stride  # multiples, so that priorities still fall due together
        self.scans += 1
        self.missed += tick - self._tick - 1
        self._tick, self.due = tick, self._origin + tick * self.interval
        self._finishes.append(finished)

    @property
    def achieved(self) -> float | None:
        """The mean interval of the latest scans."""
        if len(self._finishes) < 2:
            return None
        return (self._finishes[-1] - self._finishes[0]) / (len(self._finishes) - 1)


class Rank(IntEnum):
    COMMAND = 0
    HIGH = 1
    MEDIUM = 2
    UPKEEP = 3  # learning a device, and probing one that is offline
    LOW = 4


# An overdue rank gets a request after it has been passed over this often.
_PATIENCE = {Rank.MEDIUM: 4, Rank.UPKEEP: 3, Rank.LOW: 8}


class Waiting(Protocol):
    rank: Rank
    overdue_at: float


W = TypeVar("W", bound=Waiting)


class Arbiter:
    """Gives the link to the highest rank, first come first served, but lets no rank starve."""

    def __init__(self) -> None:
        self._passed_over = dict.fromkeys(Rank, 0)

    def choose(self, ready: Sequence[W], now: float) -> W | None:
        """`ready` is in order of arrival."""
        if len(ready) == 1:
            self._passed_over[ready[0].rank] = 0
            return ready[0]
        first: dict[Rank, W] = {}
        for job in ready:
            first.setdefault(job.rank, job)
        if not first:
            return None
        chosen = min(first)
        if len(first) > 1 and chosen is not Rank.COMMAND:
            overdue = [r for r in sorted(first) if r != chosen and first[r].overdue_at <= now]
            starved = [rank for rank in overdue if self._passed_over[rank] >= _PATIENCE[rank]]
            chosen = max(starved, key=self._passed_over.__getitem__, default=chosen)
            for rank in overdue:
                self._passed_over[rank] += 1
        self._passed_over[chosen] = 0
        return first[chosen]


SOONEST_PROBE, USUAL_PROBE, LATEST_PROBE = 0.5, 5.0, 28.5
PROBE_SHARE = 0.02


def probe_delay(failures: int, round_cost: float) -> float:
    """The wait before an offline device is tried again.

    `round_cost` is the link time that probing all of its offline devices takes from healthy ones.
    """
    backoff = min(SOONEST_PROBE * 2.0 ** min(failures, 10), USUAL_PROBE)
    # A unit that returns is polled within 30 s, the wait for the others' probes included.
    latest = max(LATEST_PROBE - round_cost / 2, 24.0)
    return min(max(backoff, round_cost / PROBE_SHARE), latest)
