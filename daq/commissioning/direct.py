"""Links that a command opens for itself, when no service has them."""

from __future__ import annotations

import asyncio
from collections.abc import Collection, Coroutine, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from daq.config_types import KeyProblem
from daq.control.claims import refuse_if_claimed
from daq.errors import UsageError
from daq.hosts import SERIAL_CURE, is_broken_address, is_foreign_port, without_padding
from daq.modbus.config import LinkSettings
from daq.modbus.link import Link
from daq.model import Condition, Scan
from daq.points.scaling import TemperatureUnit
from daq.pollers.config import Intervals
from daq.pollers.device import Device
from daq.pollers.poller import Poller
from daq.pollers.station import Listener
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Notice
from daq.service.tasks import cancel

ONCE = Intervals(high=86_400, medium=86_400, low=86_400)
SLOWEST_REPLY = 1.25  # seconds; the Despatch controller's
SERVICE_TIMEOUT = 120.0  # for a conversation with a silent device, with all its retries
Result = TypeVar("Result")
Model = TypeVar("Model", bound=BaseModel)


class Deaf:
    """A poller's listener that keeps nothing."""

    def declared(self, device: str, points: Collection[str], conditions: object) -> None:
        pass

    def observed(self, scan: Scan, conditions: Sequence[Condition]) -> None:
        pass

    def noticed(self, device: str, notices: Sequence[Notice], memory: dict[str, Any]) -> None:
        pass

    async def committed(self) -> None:
        pass


def own_poller(
    link: str,
    settings: LinkSettings,
    devices: Mapping[str, DeviceSettings],
    unit: TemperatureUnit = "C",
    listener: Listener | None = None,
) -> Poller:
    """With a listener it scans once; without, it sends only what it is given. Raises Claimed."""
    refuse_if_claimed(settings)
    members = [Device(name, own, unit) for name, own in devices.items()]
    scanning = listener is not None
    return Poller(Link(link, settings), members, ONCE, listener or Deaf(), scanning=scanning)


async def while_running(pollers: Sequence[Poller], work: Coroutine[Any, Any, Result]) -> Result:
    working = asyncio.create_task(work)
    tasks: list[asyncio.Task[Any]] = [asyncio.create_task(poller.run()) for poller in pollers]
    try:
        for task in (await asyncio.wait([working, *tasks], return_when="FIRST_COMPLETED"))[0]:
            task.result()
        return working.result()
    finally:
        await cancel([working, *tasks])


def run(work: Coroutine[Any, Any, Result]) -> Result:
    """Unlike `asyncio.run`, it does not wait for a thread that hangs in a name lookup."""
    return asyncio.new_event_loop().run_until_complete(work)


def from_flags(model: type[Model], **flags: Any) -> Model:
    """Settings from the flags that were given, which are named like their keys."""
    try:
        return model(**{key: value for key, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        keys = cause.path if isinstance(cause, KeyProblem) else first["loc"]
        flag = f"--{str(keys[0]).replace('_', '-')}: " if keys else ""
        raise UsageError(flag + str(cause or first["msg"]).removeprefix("Input ")) from None


def link_from_flags(
    host: str | None, serial: str | None, stop_bits: int | None, **flags: Any
) -> LinkSettings:
    if (host is None) == (serial is None):
        raise UsageError("give either --host or --serial")
    if serial and is_foreign_port(serial) and not Path(serial).exists():
        raise UsageError(f"--serial: {serial} is no serial port on this system; {SERIAL_CURE}")
    if host and is_broken_address(host := without_padding(host)):
        raise UsageError(f"--host: {host} should be four numbers from 0 to 255, or a name")
    link = from_flags(LinkSettings, host=host, serial=serial, stop_bits=stop_bits, **flags)
    # As the specification asks. A unit that is set to one stop bit takes two as well.
    if link.serial and link.parity == "none" and stop_bits is None:
        return link.model_copy(update={"stop_bits": 2})
    return link


def check_address(link: LinkSettings, address: int) -> None:
    if address == 0 and link.framing != "tcp":
        raise UsageError("address 0 is the broadcast on this link; a unit's own is from 1")
