"""What one address has yet to be told, and how soon it may be told more."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import replace

from daq.sinks.notify.notice import RANK, Notice
from daq.sinks.sink import Source

MAX_WAITING = 1000
WINDOW = 60.0
PAUSES = (2.0, 5.0, 15.0)  # after the first, second and third message in a window


class Outbox:
    """It lives in the store's state, which is committed together with the sink's cursor.

    Nothing is kept here, so a send that outlives its sink at a reload still finds the truth.
    """

    def __init__(self, source: Source, key: str) -> None:
        self.key, self._source = key, source

    def read(self) -> tuple[list[Notice], int]:
        """The notices, and how many more there was no room for."""
        saved = self._source.recall(self.key) or {}
        return [Notice(**each) for each in saved.get("notices", ())], saved.get("unlisted", 0)

    def write(self, notices: Sequence[Notice], unlisted: int = 0) -> None:
        saved = {"notices": list(map(vars, notices)), "unlisted": unlisted}
        self._source.remember(self.key, saved if notices else None)

    def add(self, new: Sequence[Notice]) -> list[Notice]:
        """Returns what had to make room: the oldest of the least severe."""
        notices, unlisted = self.read()
        ids, alarms = {each.id for each in notices}, {each.alarm for each in notices}
        notices += [
            each
            for each in new
            if each.id not in ids and not (each.reason == "reminder" and each.alarm in alarms)
        ]
        by_worth = sorted(notices, key=lambda each: (each.reason == "message", RANK[each.severity]))
        out = by_worth[: max(len(notices) - MAX_WAITING, 0)]
        gone = {each.id for each in out}
        self.write([each for each in notices if each.id not in gone], unlisted + len(out))
        return out

    def remove(self, ids: Collection[str], counted: int = 0) -> None:
        notices, unlisted = self.read()
        self.write([each for each in notices if each.id not in ids], max(unlisted - counted, 0))

    def shift(self, step: int) -> None:
        """The clock was set by this many milliseconds."""
        notices, unlisted = self.read()
        self.write([replace(each, due=each.due + step) for each in notices], unlisted)


class FloodGate:
    """Lets four messages a minute through, ever more slowly, and the first critical one at once."""

    def __init__(self) -> None:
        self._sent: deque[float] = deque()
        self._critical_at = -WINDOW

    def wait(self, notices: Sequence[Notice], now: float) -> float:
        while self._sent and now - self._sent[0] >= WINDOW:
            self._sent.popleft()
        if not self._sent or not (news := _news(notices)):
            return 0.0
        if _has_critical(news) and now - self._critical_at >= WINDOW:
            return 0.0
        if len(self._sent) > len(PAUSES):
            return self._sent[0] + WINDOW - now
        return max(self._sent[-1] + PAUSES[len(self._sent) - 1] - now, 0.0)

    def passed(self, notices: Sequence[Notice], now: float) -> None:
        if news := _news(notices):
            self._sent.append(now)
        if _has_critical(news):
            self._critical_at = now


def _news(notices: Sequence[Notice]) -> list[Notice]:
    """Reminders and requested messages have a pace of their own."""
    return [each for each in notices if each.reason not in ("reminder", "message")]


def _has_critical(notices: Sequence[Notice]) -> bool:
    return any(each.severity == "critical" and each.reason != "cleared" for each in notices)
