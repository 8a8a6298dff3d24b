"""The one way by which an operator's write, backup or restore reaches a device."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple, Protocol

from daq import clock
from daq.config import Config
from daq.errors import DaqError, UsageError
from daq.pollers.poller import Poller
from daq.pollers.profiles import find_profile, point_names
from daq.pollers.profiles.mtl838c import backup
from daq.pollers.schedule import Rank
from daq.pollers.station import State
from daq.pollers.writing import Target
from daq.pollers.writing_values import Unreadable
from daq.service.write_audit import NO_AUDIT, Audit, Entry, Result
from daq.service.write_line import TROUBLE, Line, described, refusal_for
from daq.settings.base import suggest
from daq.settings.devices import DeviceSettings

PATIENCE = 10.0  # from a command's arrival to its first write
TRANSFER_PATIENCE = 120.0  # for a whole configuration, on a slow line
MAX_WAITING = 32  # for one device
# It has to work while the instrument cannot be learned, and its check identifies the instrument.
_ENDS_UNCONFIRMED = ("mtl838c", "confirm")


class Pollers(Protocol):
    @property
    def pollers(self) -> list[Poller]: ...

    def poller_of(self, device: str) -> Poller: ...


class Command(NamedTuple):
    device: str
    point: str
    value: Any
    by: str
    route: str
    dry_run: bool = False
    id: str | None = None
    expires: int | None = None  # milliseconds since 1970


class WriteDesk:
    def __init__(
        self, config: Callable[[], Config], links: Pollers, audit: Audit, *, scanning: bool = True
    ) -> None:
        """Without `scanning`, nothing else learns the devices."""
        self.is_open = True
        self._config, self._links, self._audit, self._scanning = config, links, audit, scanning
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._waiting: defaultdict[str, int] = defaultdict(int)

    def line(self, device: str, rank: Rank = Rank.COMMAND) -> Line:
        try:
            poller = self._links.poller_of(device)
        except UsageError:
            raise DaqError("the service is starting or reloading") from None
        return Line(poller, device, lambda: self.is_open and poller in self._links.pollers, rank)

    async def close(self) -> None:
        """Cuts short what is under way, and waits until each has its outcome."""
        self.is_open = False
        for turn in list(self._turns.values()):
            async with turn:
                pass

    def split(self, dotted: str) -> tuple[str, str]:
        device, _, point = dotted.partition(".")
        return self._config().split_name(dotted) or (device, point)

    async def write(self, command: Command) -> Result:
        deadline, entry = _deadline(command.expires), self._entry(command)
        if command.dry_run:
            return await self._attempt(command, entry, deadline)
        expires = command.expires or clock.now_ms()
        if command.id and (why := await self._audit.claim(command.id, expires)):
            return await self.conclude(entry, Result("refused", why))
        result = await self._attempt(command, entry, deadline)
        if command.id:
            self._audit.settle(command.id, result.outcome)
        return await self.conclude(entry, result)

    async def conclude(self, entry: Entry, result: Result) -> Result:
        self._audit.record(entry, result)
        if await self._audit.is_stored():
            return result
        return result._replace(message=f"{result.message} (its event is not stored yet)")

    def _entry(self, command: Command) -> Entry:
        route = f"{command.route} (id {command.id})" if command.id else command.route
        what = f"{command.device}.{command.point} = {str(command.value)[:100]}"
        # Names are tags and topic levels downstream, so only those of the config are used.
        device = self._config().devices.get(command.device)
        point = command.point if device and command.point in _names(device) else None
        return Entry(command.device if device else None, point, what, command.by, route)

    async def _attempt(self, command: Command, entry: Entry, deadline: float) -> Result:
        try:
            self._authorise(command.device, command.point)
            async with self._turn(command.device, deadline):
                self._authorise(command.device, command.point)  # a reload may have come between
                return await self._write(command, entry, deadline)
        except (UsageError, Unreadable) as error:
            return Result("refused", str(error), is_bad_usage=True)
        except (ValueError, *TROUBLE) as error:
            return refusal_for(error)

    def _settings(self, name: str) -> DeviceSettings:
        devices = self._config().devices
        if name not in devices:
            raise UsageError(f"no device is named '{name}'; {suggest(name, devices)}")
        if not devices[name].enabled:
            raise DaqError(f"{name} is not enabled")
        return devices[name]

    def _authorise(self, name: str, point: str) -> None:
        device = self._settings(name)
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
        if self._scanning and (output := device.outputs.get(point)) and output.enabled:
            raise DaqError(f"an output channel copies {output.source} to it")

    @contextlib.asynccontextmanager
    async def _turn(self, device: str, deadline: float) -> AsyncIterator[None]:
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
        if not line.follows(self._config(), command.point):
            raise DaqError("the service is reloading")
        if is_learned := (device.settings.profile, command.point) != _ENDS_UNCONFIRMED:
            deadline = await self._learn(line, deadline)
        setup = device.catalog.setup
        target = Target(command.point, device.settings, setup, device.temperature_unit)
        plan = target.plan(command.value)
        await line.converse(target.check(plan), deadline)
        await line.hail(plan, deadline)
        if command.dry_run:
            frames = ", ".join(request.pdu.hex(" ") for request in plan.requests)
            message = f"would write {described(target, plan)}, with the request {frames}"
            return Result("dry_run", message, plan.value, target.unit)
        with self._audit.intent(entry, plan.value):
            if not await self._audit.is_stored():
                return Result("refused", NO_AUDIT)
            if not line.follows(self._config(), command.point):
                return Result("refused", "the service is reloading")
            is_relearning = self._scanning and line.station.state is State.LEARNING
            if device.catalog.setup is not setup or (is_learned and is_relearning):
                return Result("refused", "the device's configuration has just changed; try again")
            may_reconfigure = target.is_generic and device.overrides("learn")
            return await line.deliver(target, plan, deadline, relearn=may_reconfigure)

    async def _learn(self, line: Line, deadline: float) -> float:
        """Gives the deadline that then applies."""
        if self._scanning:
            await line.learned(deadline)
            return deadline
        # Nothing is queued here, and learning a device on a slow line takes its time.
        began = time.monotonic()
        await line.converse(line.device.learn(), began + TRANSFER_PATIENCE)
        return deadline + time.monotonic() - began

    async def backup(self, device: str) -> dict[str, Any]:
        self._multiplexer(device)
        deadline = time.monotonic() + TRANSFER_PATIENCE
        try:
            async with self._turn(device, deadline):
                return await self.line(device).converse(backup.read_configuration(), deadline)
        except TROUBLE as error:
            raise DaqError(f"{device} could not be backed up: {error}") from None

    async def restore(
        self, device: str, saved: Any, source: str, by: str, expires: int | None = None
    ) -> Result:
        deadline = _deadline(expires)
        known = device if device in self._config().devices else None
        entry = Entry(known, None, f"restore of {device} from {source}", by, "cli")
        try:
            backup.saved_registers(saved)
            self.check_restore(device)
            async with self._turn(device, deadline):
                self.check_restore(device)
                result = await self._restore(self.line(device), saved, entry, deadline)
        except DaqError as error:
            result = Result("refused", str(error), is_bad_usage=isinstance(error, UsageError))
        return await self.conclude(entry, result)

    def check_restore(self, device: str) -> None:
        confirm = self._multiplexer(device).points.get("confirm")
        if not (confirm and confirm.writable):
            raise DaqError(
                f"a restore needs 'confirm: {{writable: true}}' under the points of {device}"
            )

    def _multiplexer(self, name: str) -> DeviceSettings:
        if (device := self._settings(name)).profile != "mtl838c":
            raise UsageError(f"only an mtl838c has a backup, and {name} is {device.profile}")
        return device

    async def _restore(self, line: Line, saved: Any, entry: Entry, deadline: float) -> Result:
        conversation = line.then_relearn(backup.restore_configuration(saved))
        with self._audit.intent(entry, None):
            if not await self._audit.is_stored():
                return Result("refused", NO_AUDIT)
            try:
                await line.converse(conversation, deadline, TRANSFER_PATIENCE)
            except backup.RestoreMismatch as error:
                return Result("mismatch", str(error))
            except backup.RestoreFailed as error:
                return Result("failed", str(error))
            except TROUBLE as error:
                if not line.may_have_written:
                    return refusal_for(error)
                advice = "" if error.__cause__ else "; it may be partly restored, so do it again"
                return Result("unknown", f"{error}{advice}")
            return Result("written", "the configuration was written, read back and confirmed")


def _names(device: DeviceSettings) -> list[str]:
    return list(dict.fromkeys([*point_names(device), *find_profile(device.profile).write_names]))


def _deadline(expires: int | None) -> float:
    left = PATIENCE if expires is None else (expires - clock.now_ms()) / 1000
    return time.monotonic() + min(left, PATIENCE)
