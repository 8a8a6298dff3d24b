"""A retention that is shorter than the last run's may be a slip, so it waits before it removes."""

from __future__ import annotations

import math
import sqlite3
from typing import Any, NamedTuple

from daq.store import retention
from daq.store.buffer import Loss
from daq.store.config import DAY, HistorySettings
from daq.store.format.damage import period
from daq.store.space.wording import duration_text, size_text

STATE_KEY = "retention"
WAIT = DAY  # of running
RECOUNT_EVERY = 60.0


class Retention(NamedTuple):
    """Infinity is no limit."""

    max_age: float = math.inf
    max_size: float = math.inf

    @classmethod
    def of(cls, history: HistorySettings) -> Retention:
        return cls(history.max_age or math.inf, history.max_size)

    @classmethod
    def from_json(cls, stored: list[float | None]) -> Retention:
        return cls(*(limit or math.inf for limit in stored))

    def as_json(self) -> list[float | None]:
        return [None if math.isinf(limit) else limit for limit in self]

    def shorter_than(self, other: Retention) -> Retention:
        """Only those of its limits that are."""
        pairs = zip(self, other, strict=True)
        return Retention(*(own if own < theirs else math.inf for own, theirs in pairs))

    def __str__(self) -> str:
        age = f"history.max_age of {duration_text(self.max_age)}" if self[0] < math.inf else ""
        size = f"history.max_size of {size_text(self.max_size)}" if self[1] < math.inf else ""
        return " and ".join(filter(None, (age, size)))


class Threat(NamedTuple):
    """What a shortened retention would remove."""

    limits: Retention
    loss: Loss

    @property
    def what(self) -> str:
        return f"{self.loss}{period(self.loss.first, self.loss.last)}"


def threat_of(db: sqlite3.Connection, limits: Retention, running: float) -> Threat | None:
    aged, journal_bytes = db.execute(
        "SELECT (SELECT max(last_seq) FROM (SELECT last_seq, running FROM segments"
        " UNION ALL SELECT last_seq, running FROM journal) WHERE running < ?),"
        " (SELECT total(bytes) FROM journal)",
        (running - limits.max_age,),
    ).fetchall()[0]
    forced = retention.oversize(db, retention.Limits.of(*limits), int(journal_bytes))
    if not (aged or forced):
        return None
    loss = retention.measure(db, 0, max(aged or 0, forced))
    cause = Retention(limits.max_age if aged else math.inf, limits.max_size if forced else math.inf)
    return Threat(cause, loss) if loss.total else None


class Shortening:
    """Decides which retention is in force. Times are the store's running time."""

    def __init__(self) -> None:
        self.in_force = Retention()
        self.threat: Threat | None = None
        self.due: float | None = None  # when the threat is carried out
        self.is_known = False  # a history from before this was stored does not say what it ran on
        self.is_loaded = self.is_reviewed = False
        self._waiting: Retention | None = None
        self._since = self._counted_at = -math.inf

    def restore(self, stored: dict[str, Any] | None) -> None:
        self.is_loaded = True
        if stored:
            self.in_force, self.is_known = Retention.from_json(stored["in_force"]), True
            if stored.get("waiting"):
                self._waiting = Retention.from_json(stored["waiting"])
                self._since, self.due = stored["since"], stored["due"]

    def stored(self) -> dict[str, Any]:
        state: dict[str, Any] = {"in_force": self.in_force.as_json()}
        if self._waiting:
            state |= {"waiting": self._waiting.as_json(), "since": self._since, "due": self.due}
        return state

    def adopt(self, wanted: Retention) -> None:
        self.in_force, self.is_known, self.is_loaded = wanted, True, True
        self._waiting = self.threat = self.due = None

    def review(
        self, db: sqlite3.Connection, wanted: Retention, running: float, disk_is_full: bool
    ) -> tuple[Threat, str] | None:
        """Returns what has now been let through, and why."""
        decision = self._decide(db, wanted, running, disk_is_full)
        self.is_reviewed = True
        return decision

    def _decide(
        self, db: sqlite3.Connection, wanted: Retention, running: float, disk_is_full: bool
    ) -> tuple[Threat, str] | None:
        if not self.is_known:
            self._guess_last_run(db, wanted, running)
        self.in_force = Retention(*map(max, self.in_force, wanted))
        shorter = wanted.shorter_than(self.in_force)
        if shorter == Retention():
            self.adopt(wanted)
            return None
        if disk_is_full and shorter.max_size < math.inf:
            threat = threat_of(db, Retention(max_size=shorter.max_size), running)
            self.in_force, self.threat = self.in_force._replace(max_size=wanted.max_size), None
            return (threat, "the disk is full") if threat else None
        if shorter != self._waiting:
            self._waiting, self._since, self.due, self.threat = shorter, running, None, None
        is_due = self.due is not None and running >= self.due
        if self.threat is None or is_due or running - self._counted_at >= RECOUNT_EVERY:
            self.threat, self._counted_at = threat_of(db, shorter, running), running
        if (threat := self.threat) is None:
            self.due = None
            if running - self._since >= WAIT:
                self.adopt(wanted)
        elif is_due:
            self.adopt(wanted)
            return threat, "it has waited for 24 hours"
        elif self.due is None:
            self.due = running + WAIT
        return None

    def _guess_last_run(self, db: sqlite3.Connection, wanted: Retention, running: float) -> None:
        """A plausible limit that leaves the history whole is taken to be the one that it ran on."""
        threat = threat_of(db, wanted, running)
        cause = threat.limits if threat else Retention()
        self.in_force = Retention(
            wanted.max_age if math.isinf(cause.max_age) and wanted.max_age >= DAY else math.inf,
            wanted.max_size if math.isinf(cause.max_size) else math.inf,
        )
        self.is_known = True
