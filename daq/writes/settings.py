"""Reads an instrument's settings, on the same line as a write but without holding any up."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

from daq.errors import DaqError, UsageError
from daq.points.scaling import UNIT_SYMBOLS
from daq.pollers.schedule import Rank
from daq.profiles.registry import find_settings_map
from daq.writes.command import Json
from daq.writes.sending import TROUBLE, Line
from daq.writes.writer import PATIENCE, Writer

if TYPE_CHECKING:
    from daq.profiles.settings.contract import Registers, SettingsMap

READ_PATIENCE = 900.0  # a full recorder, at a low priority on a slow line


def map_of(writer: Writer, device: str) -> type[SettingsMap]:
    profile = writer.settings(device).profile
    if found := find_settings_map(profile):
        return found
    raise UsageError(f"daq knows no settings of {device}, whose profile is {profile}")


class Reading:
    """One look at a device's settings."""

    def __init__(self, writer: Writer, device: str, rank: Rank) -> None:
        kind = map_of(writer, device)
        self.line: Line = writer.line(device, rank)
        config, running = writer.config(), self.line.device.settings
        wanted = config.devices[device]
        is_same = (running.link, running.address, running.profile) == (
            (wanted.link, wanted.address, wanted.profile)
        )
        if not (is_same and self.line.follows(config, "")):
            raise DaqError("the service is reloading")
        self.map = kind(self.line.device.profile, UNIT_SYMBOLS[config.temperature_unit])
        self.deadline = time.monotonic() + READ_PATIENCE

    async def identify(self) -> None:
        await self.line.reach(time.monotonic() + 3 * PATIENCE)

    async def registers(self) -> Registers:
        return await self.line.converse(self.map.read(), self.deadline)


async def read_settings(writer: Writer, device: str, *, twice: bool = False) -> Json:
    """`twice` makes sure that no change fell between two of its requests."""
    from daq.profiles.settings.planning import described

    reading = Reading(writer, device, Rank.MEDIUM)
    try:
        await reading.identify()
        registers = await reading.registers()
        shown = described(reading.map, registers)
        if twice and described(reading.map, await reading.registers()) != shown:
            raise DaqError("they changed while they were being read; try again")
        warnings = await reading.line.converse(reading.map.warnings(), reading.deadline)
    except TROUBLE as error:
        raise DaqError(f"the settings of {device} could not be read: {error}") from None
    if unread := [path for path, value in shown.items() if value is None]:
        groups = ", ".join(dict.fromkeys(path[0] for path in unread))
        warnings.append(
            f"{len(unread)} of {len(shown)} settings are left out, under {groups}: "
            f"{reading.map.why_unread}"
        )
    rows = [
        {"setting": ".".join(setting.path), "value": value, "read_only": setting.read_only}
        for setting in reading.map.declare(registers)
        if (value := shown[setting.path]) is not None
    ]
    profile = reading.line.device.settings.profile
    return {"device": device, "profile": profile, "settings": rows, "warnings": warnings}


async def read_backup(writer: Writer, device: str) -> dict[str, Any]:
    """Its registers, if its profile saves those, or else its settings."""
    from daq.profiles.settings.contract import SettingsMap

    if map_of(writer, device).read_image is SettingsMap.read_image:
        return await read_settings(writer, device, twice=True)
    reading = Reading(writer, device, Rank.MEDIUM)
    try:
        await reading.identify()
        return await reading.line.converse(reading.map.read_image(), reading.deadline) or {}
    except TROUBLE as error:
        raise DaqError(f"{device} could not be backed up: {error}") from None
