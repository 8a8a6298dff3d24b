"""Takes what the pollers report, through the alarms, into the store."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any

import structlog

from daq import clock
from daq.alarms.engine import AlarmEngine
from daq.config import Config
from daq.errors import DaqError
from daq.model import Condition, Event, Latest, Layout, Quality, Scan, Severity, Value
from daq.profiles.contract import Notice
from daq.store.store import Store

log = structlog.get_logger()

AT_THE_PANEL = "somebody at the instrument"


@lru_cache(maxsize=4096)
def _column(layout: Layout, point: str) -> int | None:
    return next((at for at, each in enumerate(layout.points) if each.name == point), None)


class Recorder:
    def __init__(self, store: Store) -> None:
        self.alarms = AlarmEngine(store.state("alarm/"))
        # Told of each scan, and when it arrived. What they store is in the scan's transaction.
        self.followers: list[Callable[[Scan, float], None]] = []
        # Told of each `record`, but not of an alarm that ends because its source has gone.
        self.event_followers: list[Callable[[Sequence[Event]], None]] = []
        self.resumed: dict[str, float] = {}  # when a point of each device last had a first reading
        self._store = store
        self._latest: dict[str, dict[Layout, tuple[float, Scan]]] = {}

    def configure(self, config: Config) -> None:
        limits = {
            name: {point: settings.alarms for point, settings in device.points.items()}
            for name, device in config.devices.items()
            if device.enabled
        }
        self._keep(self.alarms.configure(limits, clock.now_ms()))
        self._latest = {name: self._latest.get(name, {}) for name in limits}

    def restarted(self, device: str, means_the_same: Callable[[str], bool]) -> None:
        """A reload has changed the device, so its last readings may be in another unit or scale."""
        self._latest[device] = {
            layout: last
            for layout, last in self._latest.get(device, {}).items()
            if all(means_the_same(point.name) for point in layout.points)
        }
        self.alarms.restart(device, means_the_same)

    def record(self, events: Iterable[Event]) -> None:
        """Stores events in one transaction with the alarm state that they leave."""
        self._keep(kept := list(events))
        for follow in self.event_followers if kept else ():
            follow(kept)

    def _keep(self, events: Iterable[Event]) -> None:
        for event in events:
            self._store.append(event)
        for key, state in self.alarms.take_changes().items():
            self._store.put_state(key, state)

    def system_event(
        self, code: str, message: str, severity: Severity = "info", value: Value = None
    ) -> None:
        self.record(
            [Event(clock.now_ms(), "system", code, message, severity=severity, value=value)]
        )

    def raise_alarm(
        self, code: str, message: str, severity: Severity = "warning", value: Value = None
    ) -> None:
        """An alarm about the service itself. It stays, across restarts too, until `clear_alarm`.

        Raising it again changes only its words, and keeps its acknowledgement.
        """
        now = clock.now_ms()
        if events := self.alarms.raise_own(code, message, severity, value, now, time.monotonic()):
            log.warning(message, alarm=code)
        self.record(events)

    def clear_alarm(self, code: str, note: str = "") -> None:
        self.record(self.alarms.clear_own(code, clock.now_ms(), note))

    def retire_alarm(self, code: str) -> None:
        self._keep(self.alarms.clear_own(code, clock.now_ms(), "removed from the config"))

    def is_raised(self, code: str) -> bool:
        return bool((alarm := self.alarms.own(code)) and alarm["active"])

    def is_acknowledged(self, code: str) -> bool:
        """Whether that alarm about the service is raised, and somebody has acknowledged it."""
        return bool((alarm := self.alarms.own(code)) and alarm["active"] and alarm["acknowledged"])

    def declared(
        self, device: str, points: Collection[str], conditions: Collection[tuple[str | None, str]]
    ) -> None:
        self._latest[device] = {}
        self._keep(self.alarms.declare(device, points, conditions, clock.now_ms()))

    def observed(self, scan: Scan, conditions: Sequence[Condition]) -> None:
        now, device = time.monotonic(), scan.layout.device
        if scan.values:
            self._store.append(scan)
            latest = self._latest[device]
            if scan.layout not in latest:
                self.resumed[device] = now
            latest[scan.layout] = now, scan
            for follow in self.followers:
                follow(scan, now)
        events = self.alarms.observe(scan, device, conditions, scan.time, now)
        if events or self.alarms.has_changes:
            self.record(events)

    def noticed(self, device: str, notices: Sequence[Notice], memory: dict[str, Any]) -> None:
        for notice in notices:
            self.record(self._events_of(device, notice))
        self._store.put_state(f"memory/{device}", memory)

    def _events_of(self, device: str, notice: Notice) -> list[Event]:
        now = clock.now_ms()
        if notice.state == "acknowledged":
            try:
                return self.alarms.acknowledge(device, notice.point, notice.code, AT_THE_PANEL, now)
            except DaqError:  # it is not listed here, or already acknowledged
                notice = notice._replace(kind="message", state=None)
        return [Event(now, device=device, **notice._asdict())]

    def memories(self) -> dict[str, dict[str, Any]]:
        saved = self._store.state("memory/")
        return {key.removeprefix("memory/"): memory for key, memory in saved.items()}

    async def committed(self) -> None:
        await self._store.committed()

    def last_reading(self, device: str, point: str) -> Latest | None:
        found = None
        for layout, (arrived, scan) in self._latest.get(device, {}).items():
            if (at := _column(layout, point)) is not None and not (
                found and found.arrived > arrived
            ):
                quality = Quality(scan.qualities[at])
                found = Latest(layout.points[at], scan.values[at], quality, scan.time, arrived)
        return found

    def latest(self, device: str) -> dict[str, Latest]:
        """Each point's last reading."""
        scans = sorted(self._latest.get(device, {}).values(), key=lambda entry: entry[0])
        return {
            point.name: Latest(point, value, Quality(quality), scan.time, arrived)
            for arrived, scan in scans
            for point, value, quality in zip(
                scan.layout.points, scan.values, scan.qualities, strict=True
            )
        }
