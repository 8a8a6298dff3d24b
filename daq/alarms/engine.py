"""The alarm engine: the one entrance to this package."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from daq.alarms.config import LimitSettings
from daq.alarms.device import DeviceWatch
from daq.alarms.ledger import SERVICE, SERVICE_NAME, Alarm, Change, Key, Ledger, Source, worst_first
from daq.alarms.limits import Limit, Reference
from daq.model import Condition, Event, Scan, Severity, Value

Limits = Mapping[str, Mapping[str, Mapping[str, LimitSettings]]]  # by device, point and code
_OFFLINE: Key = (None, "offline")
_UNCONFIGURED = "removed from the config"
_UNREPORTED = "the device no longer reports it"


class AlarmEngine:
    """Turns scans into events. Store `take_changes()` in one transaction with those events.

    `time` is in milliseconds since 1970, and dates the events. `monotonic` is in seconds, and
    measures delays, rates and chatter.
    """

    def __init__(self, saved: Mapping[str, Any]) -> None:
        self._ledger = Ledger(saved)
        self._watches: dict[str, DeviceWatch] = {}
        self._points: dict[str, frozenset[str]] = {}  # of each device that has been learned
        self._kept_raised: Collection[tuple[str, str, str]] = ()

    @property
    def has_changes(self) -> bool:
        return bool(self._ledger.changed)

    def take_changes(self) -> dict[str, Any]:
        """The state that has changed since the last call, as JSON by key. None deletes a key."""
        return self._ledger.take_changes()

    def configure(self, limits: Limits, time: int) -> list[Event]:
        """Sets the devices and their limits: before the first scan, and at each reload."""
        events = []
        for alarm in self._device_alarms():
            if alarm.device not in limits:
                events += self._ledger.retire(alarm, alarm.sources, time, _UNCONFIGURED)
            elif "limit" in alarm.sources:
                settings = limits[alarm.device].get(alarm.point or "", {}).get(alarm.code)
                if settings is None:
                    events += self._ledger.retire(alarm, ["limit"], time, _UNCONFIGURED)
                else:
                    events += self._ledger.set_latch(alarm, settings.latch, time)

        self._points = {name: points for name, points in self._points.items() if name in limits}
        running: dict[str, dict[Key, Limit]] = {device: {} for device in limits}
        references: dict[str, dict[str, Reference]] = {device: {} for device in limits}
        for device, points in limits.items():
            for point, codes in points.items():
                for code, settings in codes.items():
                    limit = self._limit(device, (point, code), settings)
                    limit.may_clear = (device, point, code) not in self._kept_raised
                    limit.references = [
                        references[owner].setdefault(name, self._reference(owner, name))
                        for owner, name in _meanings(settings.reference, device, limits)
                    ]
                    running[device][point, code] = limit
        self._watches = {
            device: DeviceWatch(device, self._ledger, running[device], references[device])
            for device in limits
        }
        return events

    def keep_raised(self, limits: Collection[tuple[str, str, str]]) -> None:
        """These limits, by device, point and code, are in doubt. They raise, but do not clear."""
        self._kept_raised = limits
        for device, watch in self._watches.items():
            for key, limit in watch.limits.items():
                limit.may_clear = (device, *key) not in limits

    def restart(self, device: str, means_the_same: Callable[[str], bool]) -> None:
        """A reload has changed the device. No later reading is compared with a changed point's."""
        if (watch := self._watches.get(device)) is None:
            return
        for (point, _), limit in watch.limits.items():
            limit.interrupt_trend()
            if not means_the_same(point or ""):
                limit.forget_trend()
        for point, reference in watch.references.items():
            if not means_the_same(point):
                reference.forget()

    def _device_alarms(self) -> list[Alarm]:
        return [alarm for alarm in self._ledger.alarms() if alarm.device != SERVICE]

    def _limit(self, device: str, key: Key, settings: LimitSettings) -> Limit:
        old = self._watches[device].limits.get(key) if device in self._watches else None
        return (
            old if old and old.settings.model_dump() == settings.model_dump() else Limit(settings)
        )

    def _reference(self, device: str, point: str) -> Reference:
        if device in self._watches and point in self._watches[device].references:
            return self._watches[device].references[point]
        reference = Reference()
        if device in self._points:
            reference.declare(point in self._points[device])
        return reference

    def declare(
        self, device: str, points: Collection[str], conditions: Collection[Key], time: int
    ) -> list[Event]:
        """The device has been learned. Its alarms that can no longer occur are cleared."""
        if (watch := self._watches.get(device)) is None:
            return []
        self._points[device] = reported = frozenset(points)
        possible = {*conditions, _OFFLINE} if points else set(conditions)
        events = []
        for alarm in self._ledger.alarms(device):
            gone: list[Source] = [] if alarm.key in possible else ["condition"]
            if alarm.point is not None and alarm.point not in reported:
                gone += ["limit", "quality"]
            elif covered := reported.intersection(alarm.covers):
                self._ledger.cover(alarm, covered)
            elif alarm.covers:
                gone.append("quality")
            events += self._ledger.retire(alarm, gone, time, _UNREPORTED)

        for limit in watch.limits.values():
            limit.relearned()
        for name, reference in watch.references.items():
            reference.declare(name in reported)
        self._rebuild(device)
        return events + self._retire_lost_deviations(time) if watch.references else events

    def _retire_lost_deviations(self, time: int) -> list[Event]:
        events = []
        for alarm in self._device_alarms():
            limit = self._watches[alarm.device].limits.get(alarm.key)
            if limit and limit.has_lost_reference:
                why = f"{limit.settings.reference} is no longer reported"
                events += self._ledger.retire(alarm, ["limit"], time, why)
                self._rebuild(alarm.device)
        return events

    def _rebuild(self, device: str) -> None:
        old = self._watches[device]
        self._watches[device] = DeviceWatch(device, self._ledger, old.limits, old.references)

    def observe(
        self,
        scan: Scan | None,
        device: str,
        conditions: Sequence[Condition],
        time: int,
        monotonic: float,
    ) -> list[Event]:
        """The edges that a scan shows. A last scan of a device that a reload removed has none."""
        watch = self._watches.get(device)
        return watch.observe(scan, conditions, time, monotonic) if watch else []

    def raise_own(
        self, code: str, message: str, severity: Severity, value: Value, time: int, monotonic: float
    ) -> list[Event]:
        """An alarm about the service. One that is active already only takes the new words."""
        change = Change((None, code), "condition", True, value, message, severity)
        alarm = self._ledger.get(SERVICE, change.key)
        if alarm and alarm.active and alarm.severity == severity:
            self._ledger.reword(alarm, message, value)
            return []
        # Another severity is news, so it is raised afresh and has to be acknowledged again.
        events = self.clear_own(code, time, f"it is now {severity}")
        return events + self._ledger.apply(SERVICE, [change], time, monotonic)

    def clear_own(self, code: str, time: int, note: str = "") -> list[Event]:
        alarm = self._ledger.get(SERVICE, (None, code))
        return self._ledger.release(alarm, time, note) if alarm and alarm.active else []

    def own(self, code: str) -> dict[str, Any] | None:
        """The listed alarm about the service that has this code."""
        alarm = self._ledger.get(SERVICE, (None, code))
        return alarm.as_json() if alarm else None

    def acknowledge(
        self,
        device: str | None,
        point: str | None,
        code: str,
        by: str,
        time: int,
        comment: str | None = None,
    ) -> list[Event]:
        """Raises DaqError unless the alarm is listed and unacknowledged."""
        return self._ledger.acknowledge(device or SERVICE, (point, code), by, time, comment)

    def shelve(
        self,
        device: str | None,
        point: str | None,
        code: str,
        seconds: float,
        by: str,
        time: int,
        comment: str | None = None,
    ) -> list[Event]:
        """0 seconds unshelves. Raises DaqError unless the alarm is listed."""
        return self._ledger.shelve(device or SERVICE, (point, code), seconds, by, time, comment)

    def tick(self, time: int, monotonic: float) -> list[Event]:
        """Ends shelving and chatter. Call it about once a second."""
        return self._ledger.tick(time, monotonic)

    def listing(self, device: str | None = None) -> list[dict[str, Any]]:
        """Alarms that are active, unacknowledged, shelved or chattering, worst first."""
        return _rows(self._ledger.alarms(device))

    def active(self, device: str) -> list[dict[str, Any]]:
        """The alarms whose last edge is `raised`, worst first."""
        return _rows(alarm for alarm in self._ledger.alarms(device) if alarm.active)


def _rows(alarms: Iterable[Alarm]) -> list[dict[str, Any]]:
    return [alarm.as_json() for alarm in sorted(alarms, key=worst_first)]


def _meanings(name: str | None, own: str, devices: Iterable[str]) -> list[tuple[str, str]]:
    """Each device and point that a deviation's `from` could mean, its own device first."""
    if name is None:
        return []
    others = [device for device in devices if name.startswith(f"{device}.")]
    return [(own, name), *((device, name[len(device) + 1 :]) for device in others)]


def select(listing: Sequence[dict[str, Any]], pattern: str) -> list[dict[str, Any]]:
    """The rows that `device`, `device.code`, `device.point` or `device.point.code` names.

    Names may hold dots; if that makes several devices fit, the longest name wins. Letter case
    matters only where it tells alarms apart.
    """
    folds: tuple[Callable[[str], str], ...] = (str, str.casefold)
    for fold in folds:
        wanted = fold(pattern.strip())
        if rows := [row for row in listing if wanted in map(fold, _patterns(row))]:
            longest = max(len(_owner(row)) for row in rows)
            return [row for row in rows if len(_owner(row)) == longest]
    return []


def _owner(row: Mapping[str, Any]) -> str:
    return str(row["device"] or SERVICE_NAME)


def _patterns(row: Mapping[str, Any]) -> list[str]:
    device, point, code = _owner(row), row["point"], row["code"]
    patterns = [device, f"{device}.{code}"]
    if row["device"] is None:
        patterns.append(code)
    if point is not None:
        patterns += [f"{device}.{point}", f"{device}.{point}.{code}"]
    return patterns
