"""How the service is doing, and what it last read."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import structlog

from daq import clock
from daq.config import Config
from daq.model import QUALITY_NAMES, HealthRow, PointInfo, iso_time
from daq.pollers.station import State, Station
from daq.profiles.config import DeviceSettings
from daq.service.links import Links
from daq.service.recorder import Recorder
from daq.service.sinks import Sinks
from daq.store.store import Store

log = structlog.get_logger()

Json = dict[str, Any]
COUNTERS_KEY = "diagnostics"
STORE_STALL = 30.0
NOTHING_TO_POLL = "there is nothing to poll: no enabled device has an enabled point"


class Monitor:
    def __init__(
        self, config: Config, store: Store, recorder: Recorder, links: Links, sinks: Sinks
    ) -> None:
        self.config = config
        self.is_serving = False  # between the start and the stop
        self._store, self._recorder, self._links, self._sinks = store, recorder, links, sinks
        self._started = self._counting_since = clock.now_ms()
        self._idle: set[str] = set()
        self._had_work = True

    def why_not_alive(self) -> str | None:
        """What a restart might mend. A full disk is not that: memory holds what waits for it."""
        if self.is_serving and (stalled := self._links.stalled()):
            return f"polling is stuck on {', '.join(stalled)}"
        if self.is_serving and self._store.status().since_progress > STORE_STALL:
            return "the store is stuck"
        return None

    def why_not_ready(self) -> str | None:
        if not self.is_serving:
            return "the service is starting or stopping"
        problem = self.why_not_alive() or self._store.status().problem
        return problem or (None if self._has_work() else NOTHING_TO_POLL)

    def _has_work(self) -> bool:
        is_polling = not all(map(_is_idle, self._links.stations.values()))
        return is_polling or any(self._links.linkless.points().values())

    def warn_of_idleness(self) -> None:
        """Once for each time that it begins."""
        idle = {name for name, station in self._links.stations.items() if _is_idle(station)}
        for name in sorted(idle - self._idle):
            log.warning("the device has no enabled point, and is not polled", device=name)
        has_work = self._has_work()
        if self._had_work and not has_work:
            log.warning(NOTHING_TO_POLL)
        self._idle, self._had_work = idle, has_work

    def health(self) -> list[HealthRow]:
        rows = [row for poller in self._links.pollers for row in poller.health()]
        return rows + [delivery.health() for delivery in self._sinks.deliveries.values()]

    def diagnostics(self) -> Json:
        facts: dict[tuple[str, str], Json] = {}
        for poller in self._links.pollers:
            link = poller.link
            facts["link", link.name] = {"endpoint": link.settings.endpoint, "problem": link.problem}
            for name, station in poller.stations.items():
                facts["device", name] = {
                    "link": link.name,
                    "address": station.address,
                    "profile": station.device.settings.profile,
                    "state": station.state.value,
                    "problem": station.problem,
                }
        deliveries = self._sinks.deliveries
        for name, sink in self._sinks.settings.items():
            facts["sink", name] = {
                "type": sink.type,
                "endpoint": sink.endpoint,
                "problem": deliveries[name].problem,
            }
        found: Json = {"devices": [], "links": [], "sinks": []}
        for subject, name, fields in self.health():
            found[f"{subject}s"].append({"name": name, **facts[subject, name], "counters": fields})
        return {
            "collector": self.config.name,
            "started": iso_time(self._started),
            "counting_since": iso_time(self._counting_since),
            "problem": self.why_not_ready(),
            "store": self._store.status()._asdict(),
            **found,
        }

    def reset_counters(self, by: str) -> None:
        for station in self._links.stations.values():
            station.diagnostics.reset()
        for delivery in self._sinks.deliveries.values():
            delivery.reset_counters()
        self._counting_since = clock.now_ms()
        self._recorder.system_event("diagnostics_reset", f"The diagnostics were reset by {by}")
        self.save_counters()

    def save_counters(self) -> None:
        saved = None
        if self.config.diagnostics.keep:
            saved = {"since": self._counting_since, "rows": [list(row) for row in self.health()]}
        self._store.put_state(COUNTERS_KEY, saved, routine=True)

    def restore_counters(self) -> None:
        saved = self._store.state(COUNTERS_KEY).get(COUNTERS_KEY)
        if not (saved and self.config.diagnostics.keep):
            return
        self._counting_since = saved["since"]
        stations, deliveries = self._links.stations, self._sinks.deliveries
        for subject, name, fields in saved["rows"]:
            if subject == "device" and name in stations:
                stations[name].diagnostics.add(fields)
            elif subject == "sink" and name in deliveries:
                deliveries[name].restore_counters(fields)

    def live(self) -> list[Json]:
        """Each device, with the last reading of each point that it has read so far."""
        devices = [
            self._live(name, each.device.settings, each.device.catalog.points)
            | {"state": each.state.value, "problem": each.problem}
            for name, each in self._links.stations.items()
        ]
        return devices + [
            self._live(name, self.config.devices[name], points)
            for name, points in self._links.linkless.points().items()
            if name in self.config.devices  # a reload may be under way
        ]

    def limits(self) -> list[Json]:
        """The config's limits that lie at a fixed value, in the unit that is now reported."""
        return [
            {"device": device, "point": point, "code": code, "severity": limit.severity}
            | {"kind": limit.kind, "value": value, "unit": last.point.unit}
            for device, settings in self.config.devices.items()
            if settings.enabled
            for point, last in self._recorder.latest(device).items()
            if point in settings.points
            for code, limit in settings.points[point].alarms.items()
            for value in limit.levels
        ]

    def _live(self, name: str, settings: DeviceSettings, known: Sequence[PointInfo]) -> Json:
        now, latest = time.monotonic(), self._recorder.latest(name)
        points = [
            {
                "point": last.point.name,
                "label": last.point.label,
                "value": last.value,
                "unit": last.point.unit,
                "quality": QUALITY_NAMES[last.quality],
                "time": iso_time(last.time),
                "age": round(now - last.arrived, 3),
                "interval": info.interval / 1000,
                "bits": last.point.set_bits(last.value),
                "state_name": last.point.state_name(last.value),
            }
            for info in known
            if (last := latest.get(info.name))
        ]
        return {
            "device": name,
            "label": settings.label,
            "profile": settings.profile,
            "state": State.ONLINE.value,
            "problem": None,
            "complete": len(points) == len(known),
            "points": points,
        }


def _is_idle(station: Station) -> bool:
    outputs = station.device.settings.outputs.values()
    return station.is_unpolled and not any(output.enabled for output in outputs)
