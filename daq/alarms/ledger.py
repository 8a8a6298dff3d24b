"""The life of an alarm: its edges, acknowledgement, latch, shelving and chatter, as stored."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

from daq.errors import DaqError, UsageError
from daq.model import Event, Severity, Value, iso_time

PREFIX = "alarm/"
SERVICE = ""  # in place of a device, for an alarm about daq itself. It is shown as null
SERVICE_NAME = "daq"  # what a person calls it
MAX_SHELVING_DAYS = 7
MAX_OPERATOR_LENGTH = 100
MAX_COMMENT_LENGTH = 500
CHATTER_RAISES = 3
CHATTER_SECONDS = 60
CHATTER_QUIET_SECONDS = 300
_RANK = {"critical": 0, "warning": 1, "info": 2}

Source = Literal["limit", "condition", "quality"]
Key = tuple[str | None, str]  # a point, or None for the whole device, and a code


class Change(NamedTuple):
    """One source of an alarm began or ceased to hold."""

    key: Key
    source: Source
    holds: bool
    value: Value = None
    message: str = ""
    severity: Severity = "warning"
    latch: bool = False


@dataclass(eq=False)
class Alarm:
    """An alarm that is on the list. The fields' names are stored, so they never change."""

    device: str
    point: str | None
    code: str
    severity: Severity = "warning"
    message: str = ""
    value: Value = None
    since: int = 0
    active: bool = False
    acknowledged: bool = False
    acknowledged_by: str | None = None
    comment: str | None = None  # given with the acknowledgement
    latch: bool = False
    chattering: bool = False
    shelved_until: int | None = None
    # Every source that has had a part in this excursion, and whether it still holds.
    sources: dict[Source, bool] = field(default_factory=dict)
    covers: list[str] = field(default_factory=list)  # the points that a device's alarm stands for

    @property
    def key(self) -> Key:
        return self.point, self.code

    @property
    def name(self) -> str:
        return alarm_name(self.device, self.key)

    @property
    def holds(self) -> bool:
        return any(self.sources.values())

    @property
    def is_listed(self) -> bool:
        shelved = self.shelved_until is not None
        return self.active or not self.acknowledged or self.chattering or shelved

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"sources": dict(self.sources), "covers": list(self.covers)}

    def as_json(self) -> dict[str, Any]:
        return {
            "device": self.device or None,
            "point": self.point,
            "code": self.code,
            "severity": self.severity,
            "message": self.message,
            "value": self.value,
            "since": iso_time(self.since),
            "active": self.active,
            "acknowledged": self.acknowledged,
            "acknowledged_by": self.acknowledged_by,
            "comment": self.comment,
            "latched": self.active and not self.holds,
            "chattering": self.chattering,
            "shelved_until": None if self.shelved_until is None else iso_time(self.shelved_until),
        }

    def event(self, state: str, time: int, value: Value = None, note: str = "") -> Event:
        message = f"{self.message} ({note})" if note else self.message
        device = self.device or None
        return Event(
            time, "alarm", self.code, message, device, self.point, state, self.severity, value
        )

    def notice(self, code: str, time: int, text: str, severity: Severity = "info") -> Event:
        message = f"Alarm {self.name} {text}"
        device = self.device or None
        return Event(time, "system", code, message, device, self.point, severity=severity)


def alarm_name(device: str | None, key: Key) -> str:
    return ".".join(part for part in (device or SERVICE_NAME, *key) if part is not None)


def listed_name(row: Mapping[str, Any]) -> str:
    return alarm_name(row["device"], (row["point"], row["code"]))


def worst_first(alarm: Alarm) -> tuple[Any, ...]:
    shelved = alarm.shelved_until is not None
    rank = _RANK[alarm.severity]
    return shelved, not alarm.active, rank, alarm.acknowledged, -alarm.since, alarm.name


def _operator(by: str) -> str:
    name = by.strip()
    if not name or len(name) > MAX_OPERATOR_LENGTH or not name.isprintable():
        raise DaqError(f"say who does this, in 1 to {MAX_OPERATOR_LENGTH} printable characters")
    return name


def tidy_comment(given: str | None) -> str | None:
    """On one line, however it was typed or pasted."""
    comment = " ".join((given or "").split())
    if len(comment) > MAX_COMMENT_LENGTH or not comment.isprintable():
        raise UsageError(f"a comment may have up to {MAX_COMMENT_LENGTH} printable characters")
    return comment or None


def _with(text: str, comment: str | None) -> str:
    return f"{text}: {comment}" if comment else text


class Ledger:
    """Every listed alarm. An alarm is the OR of its sources, so its edges always alternate."""

    def __init__(self, saved: Mapping[str, Any]) -> None:
        self._alarms: dict[str, dict[Key, Alarm]] = {}
        self.changed: dict[str, Alarm | None] = {}
        # Kept apart from the alarms, since one that is acknowledged and cleared leaves the list.
        self._raised_at: dict[tuple[str, Key], deque[float]] = {}
        known = {each.name for each in fields(Alarm)}
        for name, state in saved.items():
            if name.startswith(PREFIX):
                alarm = Alarm(**{key: state[key] for key in state if key in known})
                alarm.sources, alarm.covers = dict(alarm.sources), list(alarm.covers)
                self._alarms.setdefault(alarm.device, {})[alarm.key] = alarm

    def take_changes(self) -> dict[str, Any]:
        if not self.changed:
            return {}
        changed, self.changed = self.changed, {}
        return {name: alarm.stored() if alarm else None for name, alarm in changed.items()}

    def alarms(self, device: str | None = None) -> list[Alarm]:
        if device is not None:
            return list(self._alarms.get(device, {}).values())
        return [alarm for alarms in self._alarms.values() for alarm in alarms.values()]

    def get(self, device: str, key: Key) -> Alarm | None:
        return self._alarms.get(device, {}).get(key)

    def holding(self, device: str, source: Source) -> set[Key]:
        return {alarm.key for alarm in self.alarms(device) if alarm.sources.get(source)}

    def apply(self, device: str, changes: Iterable[Change], time: int, now: float) -> list[Event]:
        """Takes all changes of one scan at once: one source may hand over to another."""
        by_key: dict[Key, list[Change]] = {}
        for change in changes:
            by_key.setdefault(change.key, []).append(change)
        alarms = self._alarms.setdefault(device, {})
        events = []
        for key, own in by_key.items():
            alarm = alarms.get(key) or alarms.setdefault(key, Alarm(device, *key))
            if begun := [change for change in own if change.holds]:
                worst = min(begun, key=lambda change: _RANK[change.severity])
                if not alarm.active:
                    events += self._raise(alarm, worst, time, now)
                elif _RANK[worst.severity] < _RANK[alarm.severity]:
                    alarm.severity, alarm.message = worst.severity, worst.message
                alarm.latch |= any(change.latch for change in begun)
            alarm.sources.update({change.source: change.holds for change in own})
            events += self._settle(alarm, time, own[0].value)
        return events

    def _raise(self, alarm: Alarm, cause: Change, time: int, now: float) -> list[Event]:
        alarm.active, alarm.since, alarm.sources, alarm.latch = True, time, {}, False
        alarm.acknowledged, alarm.acknowledged_by, alarm.comment = False, None, None
        alarm.severity, alarm.message, alarm.value = cause.severity, cause.message, cause.value
        events = [alarm.event("raised", time, cause.value)]
        times = self._raise_times(alarm)
        times.append(now)
        often = len(times) == CHATTER_RAISES and now - times[0] <= CHATTER_SECONDS
        if often and not alarm.chattering:
            alarm.chattering = True
            text = f"is chattering: raised {CHATTER_RAISES} times within {CHATTER_SECONDS} s"
            events.append(alarm.notice("chattering", time, text, "warning"))
        return events

    def _raise_times(self, alarm: Alarm) -> deque[float]:
        return self._raised_at.setdefault((alarm.device, alarm.key), deque(maxlen=CHATTER_RAISES))

    def _settle(self, alarm: Alarm, time: int, value: Value = None, note: str = "") -> list[Event]:
        """Clears the alarm if nothing keeps it up any more, and has it stored."""
        events = []
        if alarm.active and not alarm.holds and (alarm.acknowledged or not alarm.latch):
            alarm.active = False
            events.append(alarm.event("cleared", time, value, note))
        self._save(alarm)
        return events

    def _save(self, alarm: Alarm) -> None:
        name = f"{PREFIX}{alarm.device}/{alarm.point or ''}/{alarm.code}"
        if alarm.sources and alarm.is_listed:
            self.changed[name] = alarm
        else:
            self.changed[name] = None
            del self._alarms[alarm.device][alarm.key]

    def cover(self, alarm: Alarm, points: Iterable[str]) -> None:
        if (covers := sorted(points)) != alarm.covers:
            alarm.covers = covers
            self._save(alarm)

    def reword(self, alarm: Alarm, message: str, value: Value) -> None:
        if (message, value) != (alarm.message, alarm.value):
            alarm.message, alarm.value = message, value
            self._save(alarm)

    def release(self, alarm: Alarm, time: int, note: str) -> list[Event]:
        alarm.sources = dict.fromkeys(alarm.sources, False)
        return self._settle(alarm, time, note=note)

    def set_latch(self, alarm: Alarm, latch: bool, time: int) -> list[Event]:
        if latch == alarm.latch:
            return []
        alarm.latch = latch
        return self._settle(alarm, time, note="it no longer latches")

    def retire(self, alarm: Alarm, sources: Iterable[Source], time: int, why: str) -> list[Event]:
        """Drops sources that no longer exist. An alarm that has none left leaves the list."""
        gone = alarm.sources.keys() & set(sources)
        if not gone:
            return []
        alarm.sources = {key: holds for key, holds in alarm.sources.items() if key not in gone}
        alarm.latch &= "limit" not in gone
        if "quality" in gone:
            alarm.covers = []
        return self._settle(alarm, time, note=why)

    def _listed(self, device: str, key: Key) -> Alarm:
        if (alarm := self.get(device, key)) is None:
            raise DaqError(f"{alarm_name(device, key)} is not on the alarm list")
        return alarm

    def acknowledge(
        self, device: str, key: Key, by: str, time: int, comment: str | None = None
    ) -> list[Event]:
        alarm, by = self._listed(device, key), _operator(by)
        if alarm.acknowledged:
            raise DaqError(f"{alarm.name} is already acknowledged, by {alarm.acknowledged_by}")
        alarm.acknowledged, alarm.acknowledged_by, alarm.comment = True, by, comment
        event = alarm.event("acknowledged", time, note=_with(f"acknowledged by {by}", comment))
        return [event, *self._settle(alarm, time, note="its latch is released")]

    def shelve(
        self, device: str, key: Key, seconds: float, by: str, time: int, comment: str | None = None
    ) -> list[Event]:
        alarm, by = self._listed(device, key), _operator(by)
        if not 0 <= seconds <= MAX_SHELVING_DAYS * 86_400:
            raise DaqError(f"an alarm can be shelved for up to {MAX_SHELVING_DAYS}d; 0 unshelves")
        if seconds:
            alarm.shelved_until = until = time + round(seconds * 1000)
            text = f"is shelved by {by} until {iso_time(until)}"
            event = alarm.notice("shelved", time, _with(text, comment))
        elif alarm.shelved_until is None:
            raise DaqError(f"{alarm.name} is not shelved")
        else:
            alarm.shelved_until = None
            event = alarm.notice("unshelved", time, _with(f"is unshelved by {by}", comment))
        self._save(alarm)
        return [event]

    def tick(self, time: int, now: float) -> list[Event]:
        events = []
        for alarm in self.alarms():
            ended = []
            if alarm.shelved_until is not None and time >= alarm.shelved_until:
                alarm.shelved_until = None
                ended.append(alarm.notice("unshelved", time, "is unshelved: its time is up"))
            if alarm.chattering and self._quiet_for(alarm, now) >= CHATTER_QUIET_SECONDS:
                alarm.chattering = False
                ended.append(alarm.notice("chatter_ended", time, "has stopped chattering"))
            if ended:
                self._save(alarm)
                events += ended
        self._raised_at = {
            key: times
            for key, times in self._raised_at.items()
            if now - times[-1] < CHATTER_QUIET_SECONDS
        }
        return events

    def _quiet_for(self, alarm: Alarm, now: float) -> float:
        times = self._raise_times(alarm)
        if not times:  # it chattered before a restart, so the quiet time starts again
            times.append(now)
        return now - times[-1]
