"""What the sinks that show the present need of the running service."""

from __future__ import annotations

import socket
from datetime import tzinfo

from daq.alarms.ledger import SERVICE
from daq.alarms.limits import Limit
from daq.model import Latest, PointInfo
from daq.service.device_info import describe
from daq.service.parts import Parts
from daq.sinks.config import NotifySettings
from daq.sinks.sink import DeviceInfo

BEHIND = "sink_behind."


class RunningPlant:
    """The sinks' `Plant`. It follows a reload, so that a new label or group restarts no sink."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    @property
    def zone(self) -> tzinfo:
        return self._parts.config.zone

    @property
    def viewer_url(self) -> str | None:
        if (web := self._parts.config.web) is None:
            return None
        if web.host in ("0.0.0.0", "::"):
            return f"http://{web.hosts[0] if web.hosts else socket.gethostname()}:{web.port}"
        return f"http://{web.listen}"

    def problem(self) -> str | None:
        return self._parts.monitor.why_not_ready()

    def devices(self) -> list[str]:
        return [name for name, each in self._parts.config.devices.items() if each.enabled]

    def describe(self, device: str) -> DeviceInfo | None:
        return describe(self._parts, device)

    def readings(self, device: str) -> dict[str, Latest]:
        return self._parts.recorder.latest(device)

    def label(self, device: str) -> str:
        settings = self._parts.config.devices.get(device)
        return (settings and settings.label) or device

    def group_points(self, group: str) -> list[tuple[str, str]]:
        config = self._parts.config
        return config.group_points(group) if group in config.groups else []

    def latest(self, device: str, point: str) -> Latest | None:
        return self._parts.recorder.last_reading(device, point)

    def limit(self, device: str, point: PointInfo, code: str) -> str:
        owner = self._parts.config.devices.get(device)
        own = owner.points.get(point.name) if owner else None
        if not (own and (limit := own.alarms.get(code)) and limit.message):
            return ""
        return Limit(limit.model_copy(update={"message": None})).message(point)


def watch_lag(parts: Parts) -> None:
    """Raises an alarm for each sink that is far behind, if a notify sink could tell of it."""
    recorder, sinks = parts.recorder, parts.config.sinks
    limits = [each.behind for each in sinks.values() if isinstance(each, NotifySettings)]
    for alarm in recorder.alarms.active(SERVICE):
        code = alarm["code"]
        if code.startswith(BEHIND) and not (limits and code.removeprefix(BEHIND) in sinks):
            recorder.clear_alarm(code, "removed from the config")
    for name, delivery in parts.sinks.deliveries.items() if limits else ():
        lag, limit = delivery.health().fields["lag"], min(limits)
        if lag >= limit and name in sinks:
            amount = f"{limit / 60:g} min" if limit >= 60 else f"{limit:g} s"
            cause = f": {delivery.problem}" if delivery.problem else ""
            recorder.raise_alarm(BEHIND + name, f"Sink {name} is more than {amount} behind{cause}")
        elif lag < limit / 2 and delivery.problem is None:
            recorder.clear_alarm(BEHIND + name)
