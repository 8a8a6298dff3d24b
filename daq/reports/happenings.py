"""The events that bear on a report's points: alarms, writes, and what else explains a curve."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from daq.history.reader import History
from daq.history.settings import CHANGED, READ
from daq.model import Event
from daq.reports.document import Column, Span, Table
from daq.reports.wording import Times, words

MAX_ROWS = 500  # of each table
LOOKED_BACK = 2000  # events, for the alarms that were active at the start
# Of the service's own. The rest, such as a sink's trouble, is no customer's concern.
OF_THE_RECORDER = ("started", "stopped", "unclean_stop", "clock_step", "reloaded", "store_dropped")
CANNOT_PASS = "batch_cannot_pass:"


class Happenings:
    def __init__(
        self, history: History, group: str, points: Sequence[tuple[str, str]], period: Span
    ) -> None:
        self._group, self._points, self._devices = group, set(points), set(dict(points))
        self._listed: dict[str, list[Event]] = {"alarm": [], "write": [], "other": []}
        self._counts: Counter[str] = Counter()
        latest: dict[object, Event] = {}
        for event in history.latest_events(LOOKED_BACK, None, period[0], self._devices):
            if self._section(event) == "alarm" and event.state in ("raised", "cleared"):
                latest.setdefault((event.device, event.point, event.code), event)
        self._standing = [event for event in latest.values() if event.state == "raised"][::-1]
        for event in history.events(period[0], period[1] + 1):
            if section := self._section(event):
                self._counts[section] += 1
                if self._counts[section] <= MAX_ROWS:
                    self._listed[section].append(event)

    def _section(self, event: Event) -> str | None:
        if event.kind == "message" and event.group:  # from a text input
            return "other" if event.group == self._group else None
        if not event.device:
            if event.kind == "alarm":
                return "alarm" if event.code == CANNOT_PASS + self._group else None
            return "other" if event.kind == "system" and event.code in OF_THE_RECORDER else None
        if event.device not in self._devices or event.code in (CHANGED, READ):  # see `recipes`
            return None
        if event.kind == "write":  # a setpoint bears on a load even if the group lacks it
            return None if event.code == "sending" else "write"
        if event.point and (event.device, event.point) not in self._points:
            return None
        return "alarm" if event.kind == "alarm" else "other"

    def tables(self, times: Times, may_lack_some: bool) -> Iterator[Table]:
        def alarm(event: Event, state: str) -> list[str]:
            return [times.short(event.time), state, words(event.severity or ""), _message(event)]

        def others(section: str) -> list[list[str]]:
            return [[times.short(each.time), _message(each)] for each in self._listed[section]]

        def remark(section: str, is_empty: bool) -> str:
            if (more := self._counts[section] - MAX_ROWS) > 0:
                return f"These are the first {MAX_ROWS}. The history has {more:,} more."
            if may_lack_some:
                return "Any from before the oldest reading in the history cannot be shown."
            return "None." * is_empty

        rows = [alarm(each, "Active at the start") for each in self._standing]
        rows += [alarm(each, words(each.state or "")) for each in self._listed["alarm"]]
        columns = [Column(name) for name in ("Time", "State", "Severity", "Alarm")]
        yield Table("Alarms", columns, rows, remark("alarm", not rows))
        rows, columns = others("write"), [Column("Time"), Column("Write")]
        yield Table("Writes to the instruments", columns, rows, remark("write", not rows))
        if rows := others("other"):
            yield Table(
                "Other events", [Column("Time"), Column("Event")], rows, remark("other", False)
            )


def _message(event: Event) -> str:
    if not event.device or event.device in event.message:
        return event.message
    return f"{event.device}: {event.message}"
