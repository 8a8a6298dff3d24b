"""Which alarms and troubles people are told of, and when again. It does no I/O."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, NamedTuple

from daq.alarms.ledger import alarm_name, listed_name
from daq.model import Event, PointInfo, Severity, Value
from daq.sinks.config import NotifySettings
from daq.sinks.notify.notice import RANK, SEND, Notice, Reason, requested
from daq.sinks.notify.wording import quantity
from daq.sinks.sink import Json, Plant

# A listed alarm whose event has not come after this long is sent without it. It was shelved or
# chattering, or is older than the sink, or the disk is too full to store it.
EVENT_PATIENCE = 1500
MAX_AHEAD = 5000
Listing = Mapping[str, Json]  # the alarm list, by name


class Page(NamedTuple):
    notice: Notice
    first_list: bool = True
    second_list: bool = False


def by_name(rows: Sequence[Json]) -> Listing:
    return {listed_name(row): row for row in rows}


def since(row: Json) -> int:
    return round(datetime.fromisoformat(row["since"]).timestamp() * 1000)


def _is_muted(row: Json | None) -> bool:
    return bool(row and (row["shelved_until"] or row["chattering"]))


def needs_somebody(row: Json | None) -> bool:
    return bool(row and row["active"] and not row["acknowledged"] and not _is_muted(row))


class Pager:
    def __init__(self, name: str, settings: NotifySettings, plant: Plant, saved: Any) -> None:
        self._name, self._settings, self._plant = name, settings, plant
        saved = saved or {}
        # The active alarms that were sent: the `notice`, when `first` and `last`, and `escalated`.
        self._told: dict[str, Json] = saved.get("told", {})
        self._ahead: list[str] = saved.get("ahead", [])  # ids that were sent before their event
        self._untold_since: dict[str, int] = {}

    def stored(self) -> Json:
        return {"told": self._told, "ahead": self._ahead}

    def shift(self, step: int) -> None:
        """The clock was set by this many milliseconds."""
        for told in self._told.values():
            told["first"] += step
            told["last"] += step

    def _wants(self, device: str | None, point: str | None, severity: Severity | None) -> bool:
        settings = self._settings
        if RANK[severity or "info"] < RANK[settings.severity]:
            return False
        is_choosy = bool(settings.devices or settings.groups)
        if device is None:
            return not is_choosy if settings.troubles is None else settings.troubles
        if not is_choosy or device in settings.devices:
            return True
        members = (each for group in settings.groups for each in self._plant.group_points(group))
        return any(owner == device and point in (None, name) for owner, name in members)

    def take(self, event: Event, info: PointInfo | None, listing: Listing, now: int) -> list[Page]:
        """`info` describes the event's point, as the scan before the event had it."""
        if event.kind == "alarm":
            return self._take_edge(event, info, listing, now)
        if event.kind != "system":
            return []
        if event.code == SEND:
            return [Page(notice)] if (notice := requested(event, self._name)) else []
        if event.code == "chattering":
            # Or the last word would be 'cleared', of an alarm that is on again.
            is_told = self._settings.cleared
            event = replace(event, message=f"{event.message}. It is not sent until it settles")
        else:
            is_told = event.device is None and event.severity in ("warning", "critical")
            is_told = is_told and not self._is_an_alarm_too(event, listing)
        severity = event.severity or "info"
        chosen_as = self._chatter_severity(event, listing) or severity
        if is_told and self._wants(event.device, event.point, chosen_as):
            time = event.time
            return [Page(Notice(event.id, "trouble", severity, time, time, event.message))]
        return []

    def _is_an_alarm_too(self, event: Event, listing: Listing) -> bool:
        """As a job's failure is. People are told once."""
        return any(
            row["message"] == event.message and self._wants(None, None, row["severity"])
            for row in listing.values()
            if row["device"] is None and row["active"]
        )

    def _chatter_severity(self, event: Event, listing: Listing) -> Severity | None:
        if event.code != "chattering":
            return None
        own: list[Severity] = [
            row["severity"]
            for row in listing.values()
            if row["chattering"] and (row["device"], row["point"]) == (event.device, event.point)
        ]
        return max(own, key=RANK.__getitem__, default=None)

    def _take_edge(
        self, event: Event, info: PointInfo | None, listing: Listing, now: int
    ) -> list[Page]:
        name = alarm_name(event.device, (event.point, event.code))
        if event.state == "raised":
            if (key := f"{name}@{event.time}") in self._ahead:
                self._ahead.remove(key)
            elif self._wants(event.device, event.point, event.severity):
                raised = event.as_json() | {"since": event.as_json()["time"]}
                if not _is_muted(listing.get(name)):
                    return [self._raise(raised, info, event.time, now)]
        elif event.state == "cleared" and (told := self._told.get(name)):
            row = listing.get(name)
            if row and row["active"] and since(row) == told["notice"]["time"]:
                return []  # the end of an earlier excursion than the one that was sent
            del self._told[name]
            if self._settings.cleared and not _is_muted(row):
                notice = replace(
                    self._again(told, "cleared", event.time),
                    time=event.time,
                    text=event.message,
                    reading=self._reading(event.value, info),
                )
                return [Page(notice, second_list=told["escalated"])]
        return []

    def _reading(self, value: Value, info: PointInfo | None) -> str:
        return "" if value is None else quantity(value, info)

    def _raise(self, row: Json, info: PointInfo | None, due: int, now: int) -> Page:
        name, device, point, time = listed_name(row), row["device"], row["point"], since(row)
        if info is None and device and point and (latest := self._plant.latest(device, point)):
            info = latest.point
        limit = self._plant.limit(device, info, row["code"]) if device and info else ""
        if info and not limit and info.label not in row["message"]:
            limit = info.label
        notice = Notice(
            *(f"{name}@{time}", "raised", row["severity"], time, due, row["message"], name),
            device=device,
            point=point,
            place=self._plant.label(device) if device else "",
            reading=self._reading(row["value"], info),
            detail="" if limit == row["message"] else limit,
        )
        self._told[name] = {"notice": vars(notice), "first": now, "last": now, "escalated": False}
        return Page(notice)

    def _again(self, told: Json, reason: Reason, now: int) -> Notice:
        notice = Notice(**told["notice"])
        return replace(notice, id=f"{notice.id} {reason}@{now}", reason=reason, due=now)

    def review(self, listing: Listing, now: int) -> list[Page]:
        """What is due by the alarm list and the clock."""
        calling = {
            name: row
            for name, row in listing.items()
            if needs_somebody(row) and self._wants(row["device"], row["point"], row["severity"])
        }
        untold = [
            name
            for name, row in calling.items()
            if name not in self._told or self._told[name]["notice"]["time"] != since(row)
        ]
        self._untold_since = {name: min(self._untold_since.get(name, now), now) for name in untold}
        pages = self._follow_up(
            [self._told[n] for n in calling if n not in self._untold_since], now
        )
        for name in untold:
            if now - self._untold_since[name] >= EVENT_PATIENCE:
                pages.append(self._raise(calling[name], None, now, now))
                self._ahead = [*self._ahead[-MAX_AHEAD:], pages[-1].notice.id]
        return pages

    def _follow_up(self, unanswered: list[Json], now: int) -> list[Page]:
        pages, escalate, repeat = [], self._settings.escalate, self._settings.repeat
        for told in unanswered:
            told["first"], told["last"] = min(told["first"], now), min(told["last"], now)
        if repeat and any(now - told["last"] >= repeat * 1000 for told in unanswered):
            # Those that are nearly due go along, so that a flood is repeated as one message.
            for told in unanswered:
                if now - told["last"] >= repeat * 500:
                    told["last"] = now
                    pages.append(Page(self._again(told, "reminder", now), True, told["escalated"]))
        for told in unanswered:
            if escalate and not told["escalated"] and now - told["first"] >= escalate.after * 1000:
                told["escalated"] = True
                pages.append(Page(self._again(told, "escalated", now), False, True))
        return pages
