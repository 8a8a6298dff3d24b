"""One sink's state and counters, and what the log says of them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import structlog

from daq.model import HealthRow
from daq.store.backlog.feed import Backlog, Feed

# Trouble that can come with every batch is logged once in this many seconds.
REPEAT_AFTER = 600.0
# A sink is flapping from the second time in a row that it fails sooner than this after coming up.
STEADY_AFTER = 15.0


class Held(NamedTuple):
    """What a sink has taken from its feed into stored queues of its own."""

    records: int = 0
    lag: float = 0.0
    problem: str | None = None


class Ledger:
    def __init__(self, name: str, endpoint: str, feed: Feed) -> None:
        self.name = name
        self.log = structlog.get_logger().bind(sink=name)
        self.is_up = False
        self.problem: str | None = None
        self.delivered = 0  # values and events
        self.set_aside_count = 0  # lines or messages
        self.failures = 0
        self.held: Callable[[], Held] = Held
        self._endpoint = endpoint
        self._feed = feed
        self._dropped_before = 0
        self._down_since = self._up_since = 0.0
        self._short_spells = 0
        self._logged_problems: set[str] = set()
        self._warned_at: dict[str, float] = {}

    @property
    def _is_flapping(self) -> bool:
        return self._short_spells >= 2

    @property
    def position(self) -> int:
        return self._feed.position

    def backlog(self) -> Backlog:
        return self._feed.backlog()

    def works(self) -> None:
        if self.is_up:
            self._note_steadiness()
            return
        self._up_since = time.monotonic()
        if self.problem is None:
            self.log.info("sink is connected", endpoint=self._endpoint)
        elif not self._is_flapping:
            self._log_recovery()
        self.is_up, self.problem = True, None

    def _note_steadiness(self) -> None:
        if self._short_spells and time.monotonic() - self._up_since >= STEADY_AFTER:
            if self._is_flapping:
                self._log_recovery()
            self._short_spells = 0

    def _log_recovery(self) -> None:
        seconds = round(self._up_since - self._down_since, 1)
        self.log.info("sink is back", down_for=seconds, backlog=self._feed.backlog().records)
        self._logged_problems.clear()

    def fails(self, problem: str, bug: Exception | None = None, if_flapping: str = "") -> None:
        """An outage logs its first few causes: 'wrong password' may follow 'no connection'."""
        if self.is_up:
            self._note_steadiness()
        was_flapping = self._is_flapping
        if self.problem is None and not was_flapping:
            self._down_since = time.monotonic()
        if self.is_up and time.monotonic() - self._up_since < STEADY_AFTER:
            self._short_spells += 1
        if self._is_flapping and if_flapping:
            problem += f"; {if_flapping}"
        self.is_up, self.problem = False, problem
        self.failures += 1
        if problem not in self._logged_problems and len(self._logged_problems) < 5:
            self._logged_problems.add(problem)
            state = "keeps failing" if self._is_flapping and not was_flapping else "is down"
            self.log.error(
                f"sink {state}; its data is kept",
                endpoint=self._endpoint,
                problem=problem,
                **({"exc_info": bug} if bug else {}),
            )

    def set_aside(self, text: str, reason: str, count: int = 1) -> None:
        self._feed.set_aside(text, reason)
        self.set_aside_count += count
        self.warn("data that the sink cannot take is set aside", reason=reason, count=count)

    def warn(self, sentence: str, **facts: object) -> None:
        now = time.monotonic()
        if now - self._warned_at.get(sentence, -math.inf) >= REPEAT_AFTER:
            self._warned_at[sentence] = now
            self.log.warning(sentence, **facts)

    def health(self) -> HealthRow:
        backlog, held = self._feed.backlog(), self.held()
        fields = {
            "up": self.is_up and not held.problem,
            "backlog": backlog.records + held.records,
            "lag": max(backlog.lag, held.lag),
            "dropped": backlog.dropped - self._dropped_before,
            "delivered": self.delivered,
            "set_aside": self.set_aside_count,
            "failures": self.failures,
        }
        return HealthRow("sink", self.name, {key: float(value) for key, value in fields.items()})

    def set_counters(self, fields: Mapping[str, float]) -> None:
        self.delivered = int(fields.get("delivered", 0))
        self.set_aside_count = int(fields.get("set_aside", 0))
        self.failures = int(fields.get("failures", 0))
        if "dropped" in fields:
            self._dropped_before = self._feed.backlog().dropped - int(fields["dropped"])
