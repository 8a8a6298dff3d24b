"""How fast to publish. A broker confirms for itself, and drops what a subscriber cannot take."""

from __future__ import annotations

import math
import time
from collections import deque

from daq.sinks.ledger import Ledger
from daq.sinks.mqtt.connection import WINDOW

LIVE_LAG = 1.0  # data that has waited longer is a backlog
HEADROOM = 1.25  # over the rate of new data, or a backlog would never end
RATE_SPAN = 10.0  # over which that rate is measured
SLICE_TIME, BATCH_TIME = 0.05, 0.5
CALM_TIME = 2.0  # after a refusal, the window stays at one message for this long
FIRST_PAUSE, LONGEST_PAUSE = 0.02, 0.25


class Pace:
    """A backlog goes with as few messages in flight as reach its rate.

    Only with one in flight can no message overtake another that the broker refuses.
    """

    def __init__(self, max_rate: float, ledger: Ledger) -> None:
        self.rate: float | None = None  # messages a second; None for live data
        self._max_rate, self._ledger = max_rate, ledger
        self._stored: deque[tuple[float, int]] = deque()  # times, and the records stored by then
        self._messages_a_record = self._values_a_message = 1.0
        self._first_live: int | None = None
        self._window = 1
        self._next_at = 0.0
        self._refused_at = -math.inf
        self._pause = FIRST_PAUSE

    @property
    def window(self) -> int:
        has_quota = self._refused_at > -math.inf
        return self._window if self.rate or has_quota else WINDOW

    def is_behind(self) -> bool:
        """What waits at the start is a backlog, though the store may not know its age yet."""
        position, backlog = self._ledger.position, self._ledger.backlog()
        if self._first_live is None:
            self._first_live = position + backlog.records
        return backlog.lag > LIVE_LAG or position < self._first_live

    def batch_values(self, most: int) -> int:
        """Alarms, replies and the cursor wait for a batch, so a paced one is short."""
        if not self.is_behind():
            return most
        rate = self.rate or self._max_rate
        return min(math.ceil(rate * BATCH_TIME * self._values_a_message), most)

    def begin(self, records: int, values: int, messages: int) -> None:
        """Sets the rate for a batch, of which this much has been added since the last call."""
        if records and messages:
            self._messages_a_record = messages / records
            self._values_a_message = max(values, 1) / messages
        backlog, now, stored = self._ledger.backlog(), time.monotonic(), self._stored
        if not self.is_behind():
            self.rate = None
            stored.clear()
            return
        stored.append((now, self._ledger.position + backlog.records))
        while len(stored) > 2 and now - stored[1][0] >= RATE_SPAN:
            stored.popleft()
        live = (stored[-1][1] - stored[0][1]) / max(now - stored[0][0], 1.0)
        self.rate = max(self._max_rate, HEADROOM * live * self._messages_a_record)

    def slice_size(self, waiting: int) -> int:
        return min(math.ceil(self.rate * SLICE_TIME), waiting) if self.rate else waiting

    def wait(self) -> float:
        """Seconds until the next slice may go."""
        return self._next_at - time.monotonic()

    def taken(self, count: int, started: float) -> None:
        now, self._pause = time.monotonic(), FIRST_PAUSE
        if not self.rate:
            return
        allotted = count / self.rate
        self._next_at = max(self._next_at, started - SLICE_TIME) + allotted
        if now - started > max(allotted, SLICE_TIME) and now - self._refused_at > CALM_TIME:
            self._window = min(self._window * 2, WINDOW)
        elif now - started < allotted / 4:
            self._window = max(self._window // 2, 1)

    def slow_down(self, has_taken_some: bool) -> None:
        self._pause = FIRST_PAUSE if has_taken_some else min(self._pause * 2, LONGEST_PAUSE)
        self._refused_at, self._window = time.monotonic(), 1
        self._next_at = self._refused_at + self._pause
