"""The running pollers. A new config restarts only the links and devices that it changes."""

from __future__ import annotations

import asyncio
import copy
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from daq.config import Config
from daq.config_types import suggest
from daq.control.claims import Claim
from daq.errors import UsageError
from daq.modbus.config import LinkSettings
from daq.modbus.link import Link
from daq.pollers.device import Device
from daq.pollers.poller import Poller
from daq.pollers.station import Station
from daq.profiles.config import DeviceSettings
from daq.service.linkless import Linkless
from daq.service.recorder import Recorder
from daq.service.tasks import Supervisor, cancel

GOLDEN_RATIO = 0.6180339887  # its multiples spread any number of links' ticks evenly
STALL_GRACE = 10.0
# The keys that have no bearing on what a reading means.
_DEVICE_ASIDES = {"label", "points", "outputs", "priority", "timeout", "retries", "request_delay"}
_POINT_ASIDES = {"label", "alarms", "priority", "writable", "min", "max"}


class _ClaimedLink(Link):
    """The claim lasts while the link is down or closed between scans, too."""

    def __init__(self, name: str, settings: LinkSettings) -> None:
        super().__init__(name, settings)
        self.claim = Claim(settings)

    async def open(self) -> None:
        if not self.is_open:
            if self.settings.serial:
                self.claim.renew(None)  # an unplugged adapter's number may go to another
            await super().open()
            self.claim.renew(self.peer)

    def release(self, _: asyncio.Task[None]) -> None:
        self.claim.release()


class _Running(NamedTuple):
    poller: Poller
    task: asyncio.Task[None]
    devices: dict[str, Any]  # what matters of each


class Links:
    def __init__(self, recorder: Recorder, supervisor: Supervisor, linkless: Linkless) -> None:
        self._recorder, self._supervisor, self.linkless = recorder, supervisor, linkless
        self._running: dict[str, _Running] = {}
        self._by_device: dict[str, Poller] = {}
        self.stations: dict[str, Station] = {}

    @property
    def pollers(self) -> list[Poller]:
        return [running.poller for running in self._running.values()]

    def poller_of(self, device: str) -> Poller:
        if device not in self._by_device:
            raise UsageError(f"no device '{device}' is polled; {suggest(device, self._by_device)}")
        return self._by_device[device]

    def stalled(self) -> list[str]:
        late = time.monotonic() - STALL_GRACE
        return [poller.link.name for poller in self.pollers if poller.progress_due < late]

    async def apply(self, config: Config) -> None:
        by_link = config.devices_by_link()
        wanted = await asyncio.to_thread(
            lambda: {name: _what_matters(config, each) for name, each in by_link.items()}
        )
        old = [
            each
            for name, each in self._running.items()
            if name not in wanted or each.poller.link.settings != config.links[name]
        ]
        await cancel(each.task for each in old)
        for each in old:
            del self._running[each.poller.link.name]
        replaced = {each.poller.link.settings.endpoint: each.poller.link for each in old}
        self._remove_changed(config, wanted)
        self._recorder.configure(config)
        self.linkless.apply(config)
        memories = self._recorder.memories()

        for index, (name, devices) in enumerate(by_link.items()):
            running = self._running.get(name)
            members = [
                Device(
                    device,
                    own,
                    config.temperature_unit,
                    copy.deepcopy(memories.get(device)),
                    config.intervals,
                )
                for device, own in devices.items()
                if not running or device not in running.poller.stations
            ]
            phase = index * GOLDEN_RATIO % 1
            if running:
                running.poller.admit(members, config.intervals, phase)
                self._running[name] = running._replace(devices=wanted[name])
            else:
                link = _ClaimedLink(name, config.links[name])
                if predecessor := replaced.pop(link.settings.endpoint, None):
                    link.succeed(predecessor)
                poller = Poller(link, members, config.intervals, self._recorder, phase=phase)
                task = self._supervisor.start(f"link {name}", poller.run())
                task.add_done_callback(link.release)
                self._running[name] = _Running(poller, task, wanted[name])
            if members:
                await asyncio.sleep(0)  # the links that go on must miss no scan
        polled = {device: poller for poller in self.pollers for device in poller.stations}
        self._by_device = {name: polled[name] for name in config.devices if name in polled}
        self.stations = {name: poller.stations[name] for name, poller in self._by_device.items()}

    def _remove_changed(self, config: Config, wanted: Mapping[str, Mapping[str, Any]]) -> None:
        """All in one step, so that no reading under the old config meets one under the new."""
        kept = set()
        for link, running in self._running.items():
            for name, matters in running.devices.items():
                if wanted[link].get(name) == matters:
                    kept.add(name)
                else:
                    running.poller.dismiss(name)
        for name in self.stations.keys() - kept:
            del self._by_device[name]
            self._recorder.restarted(name, _same_meaning(self.stations[name].device, config))

    async def stop(self) -> None:
        await cancel(running.task for running in self._running.values())
        await self.linkless.stop()


def _same_meaning(old: Device, config: Config) -> Callable[[str], bool]:
    """Tells whether a point of the device gives the same readings under the new config."""
    before, after = old.settings, config.devices.get(old.name)
    if (
        after is None
        or old.temperature_unit != config.temperature_unit
        or before.model_dump(exclude=_DEVICE_ASIDES) != after.model_dump(exclude=_DEVICE_ASIDES)
    ):
        return lambda _: False

    def meaning(device: DeviceSettings, point: str) -> Any:
        given = device.points.get(point)
        return given.model_dump(exclude=_POINT_ASIDES, exclude_defaults=True) if given else {}

    return lambda point: meaning(before, point) == meaning(after, point)


def _what_matters(config: Config, devices: Mapping[str, DeviceSettings]) -> dict[str, Any]:
    limits = {"points": {"__all__": {"alarms"}}}  # the alarm engine takes these by itself
    common = config.intervals.model_dump(), config.temperature_unit
    return {name: (common, device.model_dump(exclude=limits)) for name, device in devices.items()}
