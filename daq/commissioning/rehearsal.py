"""What a device will be asked, found by running its profile against registers that all hold 0."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

from daq.config import Config
from daq.config_types import Priority
from daq.modbus.framing import COUNTED_FUNCTIONS
from daq.modbus.requests import Conversation, Request, write_register, write_registers
from daq.pollers.device import Device
from daq.pollers.scanplan import Stage
from daq.profiles.config import DeviceSettings

MAX_STEPS = 5000  # zeros may keep a profile's loop going for ever


class Burst(NamedTuple):
    """The requests of one scan."""

    stage: Stage
    requests: list[Request]


class Rehearsal:
    """Its points are those of the profile's `assumed` setup."""

    def __init__(self, device: Device, only_master: bool = False) -> None:
        self.device = device
        device.context.only_master = only_master
        self.refresh_interval = device.profile.refresh_interval
        _requests_of(device.profile.learn())  # what `refresh` reads depends on it
        self.refresh = _requests_of(device.profile.refresh())
        self.housekeeping = _requests_of(device.profile.chore())
        self.outputs: dict[Priority, list[Request]] = {}
        for name, output in device.settings.outputs.items():
            if output.enabled:
                # Only the size matters. A profile's write is taken to be of one register.
                width = device.settings.points[name].width
                write = write_registers(0, bytes(2 * width)) if width > 1 else write_register(0, 0)
                identifying = _requests_of(device.profile.require_identity())
                self.outputs.setdefault(output.priority, []).extend([*identifying, write])
        self._bursts: dict[tuple[Priority, ...], list[Burst]] = {}

    def due_sets(self) -> list[tuple[Priority, ...]]:
        used = self.device.priorities
        return [due for size in range(1, len(used) + 1) for due in combinations(used, size)]

    def bursts(self, due: tuple[Priority, ...]) -> list[Burst]:
        if due not in self._bursts:
            self._bursts[due] = [self._burst(stage) for stage in self.device.stages(due)]
        return self._bursts[due]

    def _burst(self, stage: Stage) -> Burst:
        if self.device.overrides("inspect"):  # which may ask for more
            return Burst(stage, _requests_of(self.device.scan(stage, 0.0)))
        return Burst(stage, self.device.plan(stage).requests)


def rehearse(config: Config) -> dict[str, Rehearsal]:
    """For each polled device. Those that differ only in where they are share one."""
    by_settings: dict[tuple[str, bool], Rehearsal] = {}

    def shared(name: str, settings: DeviceSettings) -> Rehearsal:
        link = config.links.get(settings.link)
        alone = link is not None and link.only_master
        key = settings.model_dump_json(exclude={"link", "address"}, warnings=False), alone
        if key not in by_settings:
            by_settings[key] = Rehearsal(Device(name, settings, config.temperature_unit), alone)
        return by_settings[key]

    return {
        name: shared(name, own)
        for name, own in config.devices.items()
        if own.enabled and own.has_link
    }


def _requests_of(conversation: Conversation[Any]) -> list[Request]:
    requests: list[Request] = []
    # Besides ending, a profile may reject the zeros in any way: then what it asked so far counts.
    with contextlib.closing(conversation), contextlib.suppress(Exception):
        step = next(conversation)
        for _ in range(MAX_STEPS):
            if isinstance(step, Request):
                requests.append(step)
            step = conversation.send(_zeros(step) if isinstance(step, Request) else b"")
    return requests


def _zeros(request: Request) -> bytes:
    if request.function in COUNTED_FUNCTIONS:
        return bytes((request.reply_size or 2) - 2)
    return request.pdu[1:5]


def describe(requests: Sequence[Request]) -> str:
    """Such as 'input 5-64, 65-77; coil 0-3; function 08'."""
    tables = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
    text, before = "", None
    for request in requests:
        table = tables.get(request.function)
        first, size = int.from_bytes(request.pdu[1:3]), int.from_bytes(request.pdu[3:5])
        addresses = f"{first}-{first + size - 1}" if size > 1 else str(first)
        if table is None:
            text += f"; function {request.function:02}"
        else:
            text += f", {addresses}" if table == before else f"; {table} {addresses}"
        before = table
    return text[2:]
