"""Decides whether a command may write, and carries it out with its audit. Every route ends here."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable

from daq import clock
from daq.config_types import suggest
from daq.errors import DaqError, UsageError
from daq.pollers.schedule import Rank
from daq.pollers.station import State
from daq.profiles.config import DeviceSettings
from daq.profiles.registry import find_profile, point_names
from daq.writes.audit import NO_AUDIT, Audit, Entry, Result
from daq.writes.command import Command
from daq.writes.output_checks import unit_conflict
from daq.writes.plant import PlantConfig, Pollers
from daq.writes.sending import TROUBLE, Line, described, refusal_for
from daq.writes.target import Target
from daq.writes.values import Unreadable

PATIENCE = 10.0  # from a command's arrival to its first write
TRANSFER_PATIENCE = 120.0  # for a whole configuration, on a slow line
MAX_WAITING = 32  # for one device


class Writer:
    def __init__(
        self,
        config: Callable[[], PlantConfig],
        links: Pollers,
        audit: Audit,
        *,
        scanning: bool = True,
        why_held: Callable[[tuple[str, ...]], str | None] = lambda _: None,
    ) -> None:
        """Without `scanning`, nothing else learns the devices."""
        self.is_open = True
        self._why_held = why_held
        self.config, self._links, self.audit, self._scanning = config, links, audit, scanning
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._waiting: defaultdict[str, int] = defaultdict(int)

    def line(self, device: str, rank: Rank = Rank.COMMAND) -> Line:
        try:
            poller = self._links.poller_of(device)
        except UsageError:
            raise DaqError("the service is starting or reloading") from None
        station = poller.stations[device]

        def is_running() -> bool:
            is_polled = poller.stations.get(device) is station and poller in self._links.pollers
            return self.is_open and is_polled

        return Line(poller, device, is_running, rank)

    def check_not_held(self, *keys: str) -> None:
        """Raises ValueError if a number under these keys of the config waits to be confirmed."""
        if why := self._why_held(keys):
            raise ValueError(why)

    async def close(self) -> None:
        """Cuts short what is under way, and waits until each has its outcome."""
        self.is_open = False
        for turn in list(self._turns.values()):
            async with turn:
                pass

    def split(self, dotted: str) -> tuple[str, str]:
        device, _, point = dotted.partition(".")
        return self.config().split_name(dotted) or (device, point)

    async def write(self, command: Command) -> Result:
        deadline, entry = deadline_for(command.expires), self._entry(command)
        if command.dry_run:
            return await self._attempt(command, entry, deadline)
        expires = command.expires or clock.now_ms()
        if command.id and (why := await self.audit.claim(command.id, expires)):
            return await self.conclude(entry, Result("refused", why))
        result = await self._attempt(command, entry, deadline)
        if command.id:
            self.audit.settle(command.id, result.outcome)
        return await self.conclude(entry, result)

    async def conclude(self, entry: Entry, result: Result) -> Result:
        self.audit.record(entry, result)
        if await self.audit.is_stored():
            return result
        return result._replace(message=f"{result.message} (its event is not stored yet)")

    def _entry(self, command: Command) -> Entry:
        route = f"{command.route} (id {command.id})" if command.id else command.route
        what = f"{command.device}.{command.point} = {str(command.value)[:100]}"
        # Names are tags and topic levels downstream, so only those of the config are used.
        device = self.config().devices.get(command.device)
        point = command.point if device and command.point in _names(device) else None
        return Entry(command.device if device else None, point, what, command.by, route)

    async def _attempt(self, command: Command, entry: Entry, deadline: float) -> Result:
        try:
            self._authorise(command.device, command.point)
            command.check()
            async with self.turn(command.device, deadline):
                self._authorise(command.device, command.point)  # a reload may have come between
                return await self._write(command, entry, deadline)
        except (UsageError, Unreadable) as error:
            return Result("refused", str(error), is_bad_usage=True)
        except (ValueError, *TROUBLE) as error:
            return refusal_for(error)

    def settings(self, name: str) -> DeviceSettings:
        devices = self.config().devices
        if name not in devices:
            raise UsageError(f"no device is named '{name}'; {suggest(name, devices)}")
        if not devices[name].enabled:
            raise DaqError(f"{name} is not enabled")
        return devices[name]

    def _authorise(self, name: str, point: str) -> None:
        device = self.settings(name)
        if point not in (known := _names(device)):
            raise UsageError(f"{name} has no point '{point}'; {suggest(point, known)}")
        given = device.points.get(point)
        if given and given.is_generic:
            if given.location[0] not in ("holding", "coil") or given.bit is not None:
                raise DaqError("only a coil or whole holding registers can be written")
        elif point not in find_profile(device.profile).write_names:
            raise DaqError(f"{device.profile} cannot write this point")
        if not (given and given.writable):
            raise DaqError(f"it is not writable: that needs 'writable: true' under '{point}'")
        self.check_not_held("devices", name, "points", point)
        if self._scanning and (output := device.outputs.get(point)) and output.enabled:
            raise DaqError(f"an output channel copies {output.source} to it")

    @contextlib.asynccontextmanager
    async def turn(self, device: str, deadline: float) -> AsyncIterator[None]:
        """One command at a time, or two could both pass their check, and both press one key."""
        if self._waiting[device] >= MAX_WAITING:
            raise DaqError(f"{MAX_WAITING} commands are already waiting for this device")
        if deadline <= time.monotonic():
            raise DaqError("it has expired")
        self._waiting[device] += 1
        try:
            async with asyncio.timeout(deadline - time.monotonic()):
                await self._turns[device].acquire()
        except TimeoutError:
            raise DaqError("its time ran out while it waited behind other commands") from None
        finally:
            self._waiting[device] -= 1
        try:
            yield
        finally:
            self._turns[device].release()

    async def _write(self, command: Command, entry: Entry, deadline: float) -> Result:
        line = self.line(command.device)
        device = line.device
        if not line.follows(self.config(), command.point):
            raise DaqError("the service is reloading")
        await line.reach(deadline)
        if is_learned := command.point not in device.profile.unlearned_writes:
            deadline = await self._learn(line, deadline)
        setup = device.catalog.setup
        target = Target(command.point, device.settings, setup, device.temperature_unit)
        if conflict := unit_conflict(command.unit, target.unit):
            raise ValueError(conflict)
        plan = target.plan(command.value)
        await line.converse(target.check(plan, device.profile), deadline)
        await line.require_rest(target, deadline)
        await line.hail(plan, deadline)
        if command.dry_run:
            frames = ", ".join(request.pdu.hex(" ") for request in plan.requests)
            message = f"would write {described(target, plan)}, with the request {frames}"
            return _warned(Result("dry_run", message, plan.value, target.unit), target)
        with self.audit.intent(entry, plan.value):
            if not await self.audit.is_stored():
                return Result("refused", NO_AUDIT)
            if not line.follows(self.config(), command.point):
                return Result("refused", "the service is reloading")
            is_relearning = self._scanning and line.station.state is State.LEARNING
            if is_learned and (device.catalog.setup is not setup or is_relearning):
                return Result("refused", "the device's configuration has just changed; try again")
            try:
                command.check()
            except ValueError as error:
                return refusal_for(error)
            may_reconfigure = target.is_generic and device.overrides("learn")
            result = await line.deliver(target, plan, deadline, relearn=may_reconfigure)
            return result if result.outcome == "refused" else _warned(result, target)

    async def _learn(self, line: Line, deadline: float) -> float:
        """Gives the deadline that then applies."""
        if self._scanning:
            await line.learned(deadline)
            return deadline
        # Nothing is queued here, and learning a device on a slow line takes its time.
        began = time.monotonic()
        await line.converse(line.device.learn(), began + TRANSFER_PATIENCE)
        return deadline + time.monotonic() - began


def _warned(result: Result, target: Target) -> Result:
    return result._replace(message="; ".join(filter(None, (result.message, target.warning))))


def _names(device: DeviceSettings) -> list[str]:
    return list(dict.fromkeys([*point_names(device), *find_profile(device.profile).write_names]))


def deadline_for(expires: int | None) -> float:
    left = PATIENCE if expires is None else (expires - clock.now_ms()) / 1000
    return time.monotonic() + min(left, PATIENCE)
