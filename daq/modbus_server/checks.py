"""What is wrong or doubtful between the `modbus_server` section and the rest of the config."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator

from daq.config_types import Doubt, suggest
from daq.modbus_server.config import Channel, Placed, ServerSettings
from daq.modbus_server.maps.served import Served
from daq.modbus_server.plant import Plant
from daq.points.scaling import temperature_symbol

Keys = tuple[str, ...]
SECTION = "modbus_server"


def _entries(settings: ServerSettings) -> Iterator[tuple[Keys, str, Channel | Placed]]:
    for number, channel in settings.channels.items():
        yield (SECTION, "channels", str(number)), channel.point, channel
    for address, placed in settings.registers.items():
        if name := placed.point or placed.quality:
            yield (SECTION, "registers", str(address)), name, placed


def problems_of(
    settings: ServerSettings, plant: Plant, name_problem: Callable[[str], str | None]
) -> Iterator[tuple[Keys, str]]:
    for keys, name, entry in _entries(settings):
        if problem := name_problem(name) or _misfit(Served(name, None, plant), entry):
            yield keys, problem
    for number, group in (settings.groups or {}).items():
        if problem := _group_problem(plant, group, None):
            yield (SECTION, "groups", str(number)), problem
    for address, placed in settings.registers.items():
        named = placed.note or placed.batch
        if named and (problem := _group_problem(plant, named, placed.field)):
            yield (SECTION, "registers", str(address)), problem
    for link in settings.talk_through:
        if link not in plant.links:
            problem = f"no link is named '{link}'; {suggest(link, plant.links)}"
            yield (SECTION, "talk_through", link), problem
    for link, own in plant.links.items() if settings.serial else ():
        if own.serial and os.path.realpath(own.serial) == os.path.realpath(settings.serial or ""):
            problem = f"is the port of link '{link}', where daq is the master; use another port"
            yield (SECTION, "serial"), problem


def _misfit(served: Served, entry: Channel | Placed) -> str | None:
    if not entry.point:
        return None
    takes_text = isinstance(entry, Placed) and entry.type == "text"
    if served.settings.type == "text" and not takes_text:
        return f"{served.name} is text, so it needs 'type: text' under 'registers'"
    if served.is_pushed and takes_text:
        return "a pushed point is a number; text goes to a 'note', or to a batch's 'field'"
    wanted, own = temperature_symbol(entry.unit) or entry.unit, served.unit
    if not wanted or wanted == (temperature_symbol(own) or own):
        return None
    if served.is_pushed:
        return f"a pushed point is written in its own unit; give {served.name} this 'unit'"
    if own and not (temperature_symbol(own) and temperature_symbol(wanted)):
        return f"{served.name} is in {own}, and only temperatures are converted"
    return None


def _group_problem(plant: Plant, group: str, field: str | None) -> str | None:
    if group not in plant.groups:
        return f"no group is named '{group}'; {suggest(group, plant.groups)}"
    known = batch.fields if (batch := plant.groups[group].batch) else ()
    if field and known and field.casefold() not in map(str.casefold, known):
        return f"a batch of {group} has no field '{field}'; {suggest(field, known)}"
    return None


def doubts_of(plant: Plant) -> Iterator[Doubt]:
    placed = set()
    for keys, name, entry in _entries(plant.modbus_server) if plant.modbus_server else ():
        placed.add(entry.point)
        if Served(name, None, plant).is_off:
            cause = f"{name} is not enabled, so it is served with no value"
            yield Doubt(keys, cause, "enable it, or take it out")
    for name, device in plant.devices.items():
        for point, own in device.points.items() if device.profile == "pushed" else ():
            if device.enabled and own.enabled is not False and f"{name}.{point}" not in placed:
                yield Doubt(
                    ("devices", name, "points", point),
                    f"no master can write {name}.{point}, so it never has a value",
                    f"list it under 'channels' or 'registers' in '{SECTION}'",
                )
