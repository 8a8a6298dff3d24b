"""The map that a user lays out under `registers`."""

from __future__ import annotations

import math
from functools import partial

from daq.modbus.requests import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Refused, pack_words
from daq.modbus_server.config import Placed, ServerSettings
from daq.modbus_server.maps.image import GROUPS, Image, Inlet, text_data
from daq.modbus_server.maps.served import Served, as_count
from daq.modbus_server.plant import Live, Plant
from daq.model import Quality, Value
from daq.points.fields import Field


def _limits(kind: str) -> tuple[int, int]:
    bits = int(kind[-2:])
    return (0, 2**bits - 1) if kind.startswith("u") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def no_value(kind: str) -> float:
    """What a number of this type holds when there is no value, or the value does not fit."""
    if "float" in kind:
        return math.nan
    least, most = _limits(kind)
    return least or most


def _field(placed: Placed) -> Field:
    assert placed.data_type != "text"
    return Field("holding", 0, placed.data_type, placed.order)


def _encoded(placed: Placed, value: Value) -> bytes:
    kind = placed.data_type
    if kind == "text":
        return text_data("" if value is None else str(value), placed.length)
    raw = None if isinstance(value, str) else value
    if raw is not None and "int" in kind:
        raw, (least, most) = as_count(raw, placed.decimals), _limits(kind)
        if raw is not None and not least <= raw <= most:
            raw = None
    try:
        return _field(placed).pack(no_value(kind) if raw is None else raw)
    except OverflowError:
        return _field(placed).pack(math.nan)


class PlainMap(Image):
    def __init__(self, settings: ServerSettings, plant: Plant, live: Live) -> None:
        super().__init__(live)
        self._points: dict[str, list[tuple[int, Placed, Served]]] = {}
        self._batches: list[tuple[int, Placed, str]] = []
        self._used = bytearray(65_536)
        self.put(0, b"\xff" * len(self.data))  # NaN as a float, where 0 would pass for a value
        for address, placed in settings.registers.items():
            self._used[address : address + placed.size] = b"\1" * placed.size
            if name := placed.point or placed.quality:
                self._add_point(address, placed, Served(name, placed.unit, plant))
            elif placed.note:
                self.put(address, text_data("", placed.size))
                self.inlets[address] = self.note_inlet(placed.note, placed.size)
            elif group := placed.batch:
                self._batches.append((address, placed, group))
                if placed.field:
                    self.inlets[address] = self.field_inlet(group, placed.field, placed.size)
                elif settings.batch_control:
                    self.inlets[address] = Inlet(1, partial(self._switch, group))

    def _add_point(self, address: int, placed: Placed, served: Served) -> None:
        self._points.setdefault(served.device, []).append((address, placed, served))
        self.watch(served.device, address, placed.size)
        if served.is_pushed and placed.point:
            take = partial(self._take, placed, served)
            self.inlets[address] = Inlet(placed.size, take, served.device)

    def has(self, address: int, count: int) -> bool:
        """A read may run over unused registers, but one that starts in them is a slip."""
        return bool(self._used[address])

    def write(self, address: int, data: bytes, by: str, now: float) -> bool:
        """All or nothing."""
        parts = self.inlets_within(address, data)
        if sum(len(part) for _, part in parts) != len(data):
            raise Refused(ILLEGAL_ADDRESS)
        return self.take(parts, by, now)

    def paint(self, device: str, now: float) -> float:
        until, desk = math.inf, self.live.groups
        for address, placed, served in self._points.get(device, ()):
            value, quality, holds_until = served.read(self.live, now)
            until = min(until, holds_until)
            self.put(address, _encoded(placed, value) if placed.point else pack_words([quality]))
        for address, placed, group in self._batches if device == GROUPS else ():
            if placed.field:
                self.put(address, _encoded(placed, desk.fields(group).get(placed.field.casefold())))
            else:
                self.put(address, pack_words([desk.is_running(group)]))
        return until

    def _take(self, placed: Placed, served: Served, data: bytes, _by: str, now: float) -> None:
        raw = _field(placed).unpack(data)
        if raw is None or raw == no_value(placed.data_type):
            served.push(self.live, None, Quality.INVALID, now)
        else:
            value = raw / 10**placed.decimals if placed.decimals else raw
            served.push(self.live, value, Quality.GOOD, now)

    def _switch(self, group: str, data: bytes, by: str, now: float) -> bool:
        if (wanted := int.from_bytes(data)) > 1:
            raise Refused(ILLEGAL_VALUE)
        return self.live.groups.set_running(group, bool(wanted), by, now)
