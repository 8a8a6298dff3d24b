"""One reading of every point: from the devices, or from the service that is polling them."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

from daq import clock
from daq.commissioning.direct import Deaf, own_poller, while_running
from daq.config import Config
from daq.control.channel import call
from daq.model import Condition, PointInfo, Scan

Json = dict[str, Any]
NamedTracer = Callable[[str, str, str], None]  # takes the link's name first
SERVICE_PATIENCE = 30.0


def read_through_service(config: Config) -> tuple[list[Json], bool]:
    """Its latest readings, and whether it runs this very config. Raises NotRunning."""
    deadline = time.monotonic() + SERVICE_PATIENCE
    while True:
        live = call(config.data_dir, "live")
        if all(device["complete"] for device in live["devices"]) or time.monotonic() > deadline:
            return live["devices"], live["config"] == config.fingerprint()
        time.sleep(0.2)


async def read_devices(config: Config, tracer: NamedTracer | None = None) -> list[Json]:
    """In the form that the service gives them."""
    by_link = config.devices_by_link()
    collector = _Collector([name for devices in by_link.values() for name in devices])
    pollers = [
        own_poller(link, config.links[link], devices, config.temperature_unit, collector)
        for link, devices in by_link.items()
    ]
    if tracer:
        for poller in pollers:
            poller.link.tracer = partial(tracer, poller.link.name)
    await while_running(pollers, collector.complete())
    stations = {name: each for poller in pollers for name, each in poller.stations.items()}
    return [
        {
            "device": name,
            "problem": stations[name].problem,
            "complete": True,
            "points": [
                collector.readings[name][point.name]
                for point in stations[name].device.catalog.points
                if point.name in collector.readings[name]
            ],
        }
        for name in config.devices
        if name in stations
    ] + _computed(config, collector.scans)


def _computed(config: Config, scans: Sequence[Scan]) -> list[Json]:
    if not any(device.profile == "computed" for device in config.devices.values()):
        return []
    from daq.computed.engine import Engine

    return [
        {
            "device": scan.layout.device,
            "problem": None,
            "complete": True,
            "points": list(map(_described, scan.layout.points, scan.readings())),
        }
        for scan in Engine.once(config, scans, clock.now_ms())
    ]


class _Collector(Deaf):
    """A poller's listener that stores nothing."""

    def __init__(self, devices: Sequence[str]) -> None:
        self.readings: dict[str, dict[str, Json]] = {device: {} for device in devices}
        self._unread: dict[str, set[str] | None] = dict.fromkeys(devices)  # None until learned
        self.scans: list[Scan] = []
        self._changed = asyncio.Event()

    async def complete(self) -> None:
        while any(unread != set() for unread in self._unread.values()):
            await self._changed.wait()
            self._changed.clear()

    def declared(self, device: str, points: Collection[str], conditions: object) -> None:
        self._unread[device] = set(points)
        self._changed.set()

    def observed(self, scan: Scan, conditions: Sequence[Condition]) -> None:
        device = scan.layout.device
        self.scans.append(scan)
        for point, reading in zip(scan.layout.points, scan.readings(), strict=True):
            self.readings[device][point.name] = _described(point, reading)
        names = {point.name for point in scan.layout.points}
        self._unread[device] = (self._unread[device] or set()) - names
        self._changed.set()


def _described(point: PointInfo, reading: Json) -> Json:
    value = reading["value"]
    names = {"bits": point.set_bits(value), "state_name": point.state_name(value)}
    return {**reading, "label": point.label, **names}
