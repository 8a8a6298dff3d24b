"""From notices to the message that a person reads on a phone."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from urllib.parse import urlencode

from daq.model import QUALITY_NAMES, PointInfo, Value, iso_time, without_controls
from daq.sinks.notify.address import Message, Tone
from daq.sinks.notify.notice import RANK, Notice
from daq.sinks.sink import Json, Plant
from daq.timezones import local_time

LATE_AFTER = 60_000
MAX_LINES = 100
MAX_TITLE = 200
MAX_TREND_POINTS = 8
TREND_MARGIN = 30 * 60_000
_TONES: dict[str, Tone] = {"info": "info", "warning": "warning", "critical": "failure"}
_STILL = {"reminder": "Reminder", "escalated": "Not acknowledged"}


def quantity(value: Value, info: PointInfo | None) -> str:
    if info and (state := info.state_name(value)):
        return state
    digits = f"{value:.15g}" if isinstance(value, float) else str(value)
    return f"{digits} {info.unit}" if info and info.unit else digits


def span(milliseconds: int) -> str:
    """`40 s`, `12 min`, `3 h 5 min` or `2 d 4 h`."""
    minutes, seconds = divmod(max(milliseconds, 0) // 1000, 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 24:
        return f"{hours // 24} d {hours % 24} h"
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min" if minutes else f"{seconds} s"


def _heading(notice: Notice) -> str:
    if notice.reason == "cleared":
        return "Cleared"
    still = _STILL.get(notice.reason)
    return f"{still}, {notice.severity}" if still else notice.severity.capitalize()


class Wording:
    def __init__(self, collector: str, plant: Plant, viewer_url: str | None) -> None:
        self._collector, self._plant, self._viewer_url = collector, plant, viewer_url

    def message(
        self,
        notices: Sequence[Notice],
        listing: Mapping[str, Json],
        now: int,
        *,
        unlisted: int = 0,
        was_held_up: bool = False,
    ) -> Message:
        """`unlisted` counts further notices, for which the outbox had no room."""
        ranked = sorted(notices, key=lambda each: (each.reason == "cleared", -RANK[each.severity]))
        worst = ranked[0]
        if worst.reason == "message":
            title, lines = worst.text, (worst.detail or worst.text).splitlines()
        elif len(ranked) + unlisted == 1:
            title, lines = self._single(worst, listing, now)
        else:
            title, lines = self._summary(ranked, listing, unlisted)
        late = now - min(notice.due for notice in notices)
        if late >= LATE_AFTER or (was_held_up and late >= 1000):
            lines.insert(1, f"This message is {span(late)} late.")
        if worst.reason != "message":
            lines += self._links(ranked, now)
        ids = " ".join([self._collector, *(notice.id for notice in notices)])
        return Message(
            hashlib.sha256(ids.encode()).hexdigest()[:32],
            without_controls(f"{title[:MAX_TITLE]} ({self._collector})"),
            "\n".join(map(without_controls, lines)),
            "success" if worst.reason == "cleared" else _TONES[worst.severity],
        )

    def _time(self, time: int) -> str:
        return local_time(time, self._plant.zone).strftime("%Y-%m-%d %H:%M:%S %Z")

    def _single(
        self, notice: Notice, listing: Mapping[str, Json], now: int
    ) -> tuple[str, list[str]]:
        facts = {"Alarm": notice.detail, "Value": notice.reading, "Device": notice.place}
        facts["Time"] = self._time(notice.time)
        if notice.reason in _STILL:
            facts["Not acknowledged for"] = span(now - notice.time)
            facts["Latest reading"] = self._latest(notice)
        facts |= {"Since then": _outcome(notice, listing), "Name": notice.alarm}
        lines = [notice.text, *(f"{name}: {fact}" for name, fact in facts.items() if fact)]
        return f"{_heading(notice)}: {notice.text}", lines

    def _latest(self, notice: Notice) -> str:
        device, point = notice.device, notice.point
        if not (device and point and (last := self._plant.latest(device, point))):
            return ""
        quality = QUALITY_NAMES[last.quality].replace("_", " ")
        shown = quality if last.value is None else quantity(last.value, last.point)
        doubt = f" ({quality})" if last.quality and last.value is not None else ""
        return f"{shown}{doubt} at {self._time(last.time)}"

    def _summary(
        self, ranked: list[Notice], listing: Mapping[str, Json], unlisted: int
    ) -> tuple[str, list[str]]:
        total, worst = len(ranked) + unlisted, ranked[0]
        kinds = Counter("cleared" if n.reason == "cleared" else n.severity for n in ranked)
        lines = [f"{total} alarms: " + ", ".join(f"{n} {kind}" for kind, n in kinds.items())]
        for notice in ranked[:MAX_LINES]:
            facts = notice.detail, notice.reading, notice.place, self._time(notice.time)
            told = ", ".join(filter(None, (*facts, _outcome(notice, listing))))
            lines.append(f"{_heading(notice)}: {notice.text} ({told})")
        if more := total - min(len(ranked), MAX_LINES):
            lines.append(f"And {more} more, which are among the events in the history.")
        return f"{_heading(worst)}: {worst.text[:120]}, and {total - 1} more", lines

    def _links(self, ranked: list[Notice], now: int) -> list[str]:
        if not (viewer := self._viewer_url or self._plant.viewer_url):
            return []
        points = list(dict.fromkeys(f"{n.device}/{n.point}" for n in ranked if n.point))
        links = []
        if points:
            # A fixed period, so that it still shows the alarm when it is opened in the morning.
            until = (max(now, *(n.time for n in ranked)) + TREND_MARGIN) // 1000 * 1000
            seconds = (until - min(n.time for n in ranked) + TREND_MARGIN) // 1000
            query = [("point", point) for point in points[:MAX_TREND_POINTS]]
            query += [("span", str(seconds)), ("until", iso_time(until))]
            links.append(f"Trend: {viewer}/#trend?{urlencode(query)}")
        if len(points) != 1:
            page = "alarms" if any(notice.alarm for notice in ranked) else "events"
            links.append(f"{page.capitalize()}: {viewer}/#{page}")
        return links


def _outcome(notice: Notice, listing: Mapping[str, Json]) -> str:
    """What has become of the alarm while its notice waited."""
    if not notice.alarm or notice.reason == "cleared":
        return ""
    row = listing.get(notice.alarm)
    if not (row and row["active"]):
        return "it has cleared"
    if row["since"] != iso_time(notice.time):
        return "it has cleared, and been raised again"
    return f"acknowledged by {row['acknowledged_by']}" if row["acknowledged"] else ""
