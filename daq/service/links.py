"""The running pollers. A new config restarts only those that it changes."""

from __future__ import annotations

import asyncio
import copy
import time
from collections.abc import Mapping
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
    settings: Any


class Links:
    def __init__(self, recorder: Recorder, supervisor: Supervisor, linkless: Linkless) -> None:
        self._recorder, self._supervisor, self.linkless = recorder, supervisor, linkless
        self._running: dict[str, _Running] = {}
        self._by_device: dict[str, Poller] = {}

    @property
    def pollers(self) -> list[Poller]:
        return [running.poller for running in self._running.values()]

    @property
    def stations(self) -> dict[str, Station]:
        return {name: poller.stations[name] for name, poller in self._by_device.items()}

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
            lambda: {name: _what_matters(config, name, each) for name, each in by_link.items()}
        )
        old = [each for name, each in self._running.items() if wanted.get(name) != each.settings]
        await cancel(each.task for each in old)
        for each in old:
            del self._running[each.poller.link.name]
        replaced = {each.poller.link.settings.endpoint: each.poller.link for each in old}
        self._recorder.configure(config)
        self.linkless.apply(config)
        memories = self._recorder.memories()

        for index, (name, devices) in enumerate(by_link.items()):
            if name in self._running:
                continue
            link = _ClaimedLink(name, config.links[name])
            if predecessor := replaced.pop(link.settings.endpoint, None):
                link.succeed(predecessor)
            members = [
                Device(
                    device,
                    own,
                    config.temperature_unit,
                    copy.deepcopy(memories.get(device)),
                    config.intervals,
                )
                for device, own in devices.items()
            ]
            phase = index * GOLDEN_RATIO % 1
            poller = Poller(link, members, config.intervals, self._recorder, phase=phase)
            task = self._supervisor.start(f"link {name}", poller.run())
            task.add_done_callback(link.release)
            self._running[name] = _Running(poller, task, wanted[name])
            await asyncio.sleep(0)  # the links that go on must miss no scan
        polled = {device: poller for poller in self.pollers for device in poller.stations}
        self._by_device = {name: polled[name] for name in config.devices if name in polled}

    async def stop(self) -> None:
        await cancel(running.task for running in self._running.values())
        await self.linkless.stop()


def _what_matters(config: Config, link: str, devices: Mapping[str, DeviceSettings]) -> Any:
    limits = {"points": {"__all__": {"alarms"}}}  # the alarm engine takes these by itself
    return (
        config.links[link].model_dump(),
        config.intervals.model_dump(),
        config.temperature_unit,
        {name: device.model_dump(exclude=limits) for name, device in devices.items()},
    )
