"""The running pollers. A new config restarts only the links and devices that it changes."""

from __future__ import annotations

import asyncio
import copy
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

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

if TYPE_CHECKING:
    from daq.pollers.fallback.idle_way import Seat
    from daq.pollers.fallback.ways import Ways

Devices = dict[str, DeviceSettings]
GOLDEN_RATIO = 0.6180339887  # its multiples spread any number of links' ticks evenly
STALL_GRACE = 10.0
LONGEST_TURN = 0.05  # for which starting links holds the event loop
# The keys that have no bearing on what a reading means.
_DEVICE_ASIDES = {
    "label",
    "points",
    "outputs",
    "priority",
    "timeout",
    "retries",
    "request_delay",
    "fallback",
}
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


class _TwoWays(NamedTuple):
    ways: Ways
    task: asyncio.Task[None]
    matters: Any


class Links:
    def __init__(self, recorder: Recorder, supervisor: Supervisor, linkless: Linkless) -> None:
        self._recorder, self._supervisor, self.linkless = recorder, supervisor, linkless
        self._running: dict[str, _Running] = {}
        self._two_ways: dict[str, _TwoWays] = {}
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
        by_link, paired = _by_link(config)
        lists: dict[int, Any] = {}
        wanted = await asyncio.to_thread(
            lambda: {name: _what_matters(config, each, lists) for name, each in by_link.items()}
        )
        wanted_pairs = _what_matters_of_pairs(config, paired)
        await self._end_changed_pairs(wanted_pairs)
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
        memories, yield_at = self._recorder.memories(), 0.0

        for index, (name, devices) in enumerate(by_link.items()):
            running = self._running.get(name)
            members = [
                _device(config, device, memories)
                for device in devices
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
            if members and (paused := time.monotonic()) >= yield_at:
                await asyncio.sleep(0)  # the links that go on must miss no scan
                # If their polls fill the loop, one link a turn would take minutes.
                now = time.monotonic()
                yield_at = now + min((now - paused) / 2, LONGEST_TURN)
        for name in paired.keys() - self._two_ways.keys():
            self._start_pair(config, _device(config, name, memories), wanted_pairs[name])
        polled = {device: poller for poller in self.pollers for device in poller.stations}
        self._by_device = {name: polled[name] for name in config.devices if name in polled}
        self.stations = {name: poller.stations[name] for name, poller in self._by_device.items()}

    def _start_pair(self, config: Config, device: Device, matters: Any) -> None:
        from daq.pollers.fallback.ways import Way, Ways

        name, recorder = device.name, self._recorder
        primary, fallback = (
            Way(self._running[link].poller, address) for link, address in device.settings.ways
        )
        latest = partial(recorder.latest, name)
        ways = Ways(device, (primary, fallback), config.intervals, recorder, latest, self._moved)
        task = self._supervisor.start(f"the fallback of {name}", ways.run())
        self._two_ways[name] = _TwoWays(ways, task, matters)

    def _moved(self, seat: Seat) -> None:
        name = seat.station.name
        self._by_device[name], self.stations[name] = seat

    async def _end_changed_pairs(self, wanted: Mapping[str, Any]) -> None:
        changed = [
            name for name, each in self._two_ways.items() if wanted.get(name) != each.matters
        ]
        ended = [self._two_ways.pop(name) for name in changed]
        await cancel(each.task for each in ended)
        for each in ended:
            each.ways.dismiss()

    def _remove_changed(self, config: Config, wanted: Mapping[str, Mapping[str, Any]]) -> None:
        """All in one step, so that no reading under the old config meets one under the new."""
        kept = set(self._two_ways)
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
        await cancel(each.task for each in self._two_ways.values())
        await cancel(running.task for running in self._running.values())
        await self.linkless.stop()


def _by_link(config: Config) -> tuple[dict[str, Devices], Devices]:
    """Each link that is needed, with the devices that have only it; and those with a fallback."""
    by_link = config.devices_by_link()
    paired: Devices = {}
    for devices in list(by_link.values()):
        paired |= {name: devices.pop(name) for name, own in list(devices.items()) if own.fallback}
    for own in paired.values():
        for link, _ in own.ways:
            by_link.setdefault(link, {})
    return by_link, paired


def _device(config: Config, name: str, memories: Mapping[str, dict[str, Any]]) -> Device:
    memory = copy.deepcopy(memories.get(name))
    return Device(name, config.devices[name], config.temperature_unit, memory, config.intervals)


def _what_matters_of_pairs(config: Config, paired: Devices) -> dict[str, Any]:
    return {
        name: (matters, [config.links[link] for link, _ in paired[name].ways])
        for name, matters in _what_matters(config, paired).items()
    }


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


def _what_matters(
    config: Config, devices: Mapping[str, DeviceSettings], lists: dict[int, Any] | None = None
) -> dict[str, Any]:
    """`lists` keeps each list of points by its id, since many devices may share one."""
    found, lists = {}, {} if lists is None else lists
    limits = {"points": {"__all__": {"alarms"}}}  # the alarm engine takes these by itself
    common = config.intervals.model_dump(), config.temperature_unit
    for name, device in devices.items():
        if (key := id(device.points)) not in lists:
            lists[key] = device.model_dump(include={"points"}, exclude=limits)
        found[name] = common, device.model_dump(exclude={"points"}) | lists[key]
    return found
