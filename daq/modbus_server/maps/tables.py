"""The maps as tables, for the master's programmer."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from daq.modbus_server.config import ServerSettings
from daq.modbus_server.maps import addresses as at
from daq.modbus_server.maps.plain import no_value
from daq.modbus_server.maps.served import Served
from daq.modbus_server.plant import Plant, field_names, numbered_groups

Rows = Iterator[tuple[Any, ...]]


class Table(NamedTuple):
    title: str
    columns: tuple[str, ...]
    rows: list[tuple[Any, ...]]


def tables(settings: ServerSettings, plant: Plant) -> list[Table]:
    server = f"Modbus server on {' and '.join(settings.endpoints)}"
    found = [
        Table(
            f"{server}, unit {settings.address}: channels (wire addresses, from 0)",
            ("Channel", "Point", "Unit", "Float", "Status", "Alarms", "16-bit", "Scale", "Access"),
            list(_channels(settings, plant)),
        ),
        Table(
            f"{server}, unit {settings.address}: groups",
            ("Group", "Name", "Register", "Holds", "Access"),
            list(_groups(settings, plant)) if settings.channels else [],
        ),
        Table(
            f"{server}, unit {settings.registers_address or settings.address}: registers",
            ("Register", "Ref", "Count", "Holds", "Type", "Scale", "Unit", "No value", "Access"),
            list(_registers(settings, plant)),
        ),
        Table(
            f"{server}: talk-through",
            ("Unit", "Link", "Access"),
            [
                (unit, link, _access(passed.writes))
                for link, passed in settings.talk_through.items()
                for unit in passed.addresses
            ],
        ),
    ]
    return [table for table in found if table.rows]


def _both(address: int) -> str:
    return f"{address} (0x{address:04X})"


def _access(is_writable: object) -> str:
    return "read, write" if is_writable else "read"


def _unit(served: Served, plant: Plant) -> str | None:
    is_learned = plant.devices[served.device].has_link and not served.settings.is_generic
    return served.unit or ("as read" if is_learned else None)


def _channels(settings: ServerSettings, plant: Plant) -> Rows:
    for number, channel in sorted(settings.channels.items()):
        served, ieee = Served(channel.point, channel.unit, plant), at.ieee(number)
        places = _both(ieee), ieee + 2, ieee + 3, _both(at.scaled(number))
        scale = f"x {10**channel.decimals}"
        yield number, served.name, _unit(served, plant), *places, scale, _access(served.is_pushed)


def _groups(settings: ServerSettings, plant: Plant) -> Rows:
    for number, name in sorted(numbered_groups(settings, plant).items()):
        rows = [(at.NOTE, "a note", "write")]
        if settings.batch_control:
            rows += [(at.BATCH_START, "1 starts a batch", "write")]
            rows += [(at.BATCH_STOP, "1 stops the batch", "write")]
        rows += [(at.BATCH_RUNNING, "1 while a batch runs", "read")]
        for place, field in enumerate(field_names(plant, name)):
            rows += [(at.FIELDS + at.FIELD_STEP * place, f"the field {field}", _access(True))]
        for offset, *words in rows:
            yield number, name, _both(at.group(number) + offset), *words


def _registers(settings: ServerSettings, plant: Plant) -> Rows:
    for address, placed in sorted(settings.registers.items()):
        kind: str = placed.data_type
        scale = unit = mark = None
        if placed.point:
            served = Served(placed.point, placed.unit, plant)
            holds, access, mark = placed.point, _access(served.is_pushed), "empty"
            if kind != "text":
                unit, mark = _unit(served, plant), str(no_value(kind)).replace("nan", "NaN")
                scale = f"x {10**placed.decimals}" if "int" in kind else None
                kind += f" {placed.order}" if placed.size > 1 or placed.order != "ABCD" else ""
        elif placed.quality:
            holds, access = f"the quality of {placed.quality}", "read"
        elif placed.note:
            holds, access = f"a note on {placed.note}", "write"
        elif placed.field:
            holds, access = f"the field {placed.field} of {placed.batch}", _access(True)
        else:
            holds, access = f"1 while {placed.batch} has a batch", _access(settings.batch_control)
        yield address, f"4{address + 1:04}", placed.size, holds, kind, scale, unit, mark, access
