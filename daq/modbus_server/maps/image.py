"""All 65,536 registers of a unit. What has changed is painted just before a read, so a read is a
copy of one moment, and a map that nobody reads costs nothing."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from daq.modbus.requests import ILLEGAL_ADDRESS, Refused
from daq.modbus_server.config import CODE_PAGE
from daq.modbus_server.plant import Live
from daq.model import without_controls
from daq.points.fields import decode_text

REPAINT_WITHIN = 0.25  # for what changes with no scan, such as an acknowledgement
GROUPS = ""  # in place of a device: all that belongs to none


class Inlet(NamedTuple):
    """Registers that can be written. Text may be shorter than its room; a number comes whole."""

    size: int
    take: Callable[[bytes, str, float], bool | None]  # data, by whom, when; true if it stores
    device: str = GROUPS
    is_text: bool = False


class Image:
    def __init__(self, live: Live) -> None:
        self.live = live
        self.data = bytearray(2 * 65_536)
        self.inlets: dict[int, Inlet] = {}
        self.value_ends: dict[int, int] = {}  # for each register of a number but its first
        self._fresh_until: dict[str, float] = {GROUPS: -math.inf}
        self._due = -math.inf

    def paint(self, device: str, now: float) -> float:
        """Puts what belongs to a device into `data`, and tells until when that holds."""
        raise NotImplementedError

    def has(self, address: int, count: int) -> bool:
        raise NotImplementedError

    def watch(self, device: str, address: int, size: int) -> None:
        self._fresh_until[device] = -math.inf
        self.value_ends |= dict.fromkeys(range(address + 1, address + size), address + size)

    def outdate(self, device: str) -> None:
        if device in self._fresh_until:
            self._fresh_until[device] = self._due = -math.inf

    def outdate_writable(self) -> None:
        for device in {inlet.device for inlet in self.inlets.values()}:
            self.outdate(device)

    def put(self, address: int, data: bytes) -> None:
        self.data[2 * address : 2 * address + len(data)] = data

    def get(self, address: int, count: int) -> bytes:
        return bytes(self.data[2 * address : 2 * (address + count)])

    def refresh(self, now: float) -> None:
        if now >= self._due:
            for device, until in self._fresh_until.items():
                if now >= until:
                    self._fresh_until[device] = min(self.paint(device, now), now + REPAINT_WITHIN)
            self._due = min(self._fresh_until.values())

    def read(self, address: int, count: int, now: float) -> bytes:
        if not self.has(address, count):
            raise Refused(ILLEGAL_ADDRESS)
        self.refresh(now)
        return self.get(address, count)

    def write(self, address: int, data: bytes, by: str, now: float) -> bool:
        """True if the reply should wait for the store."""
        raise NotImplementedError

    def inlets_within(self, address: int, data: bytes) -> list[tuple[Inlet, bytes]]:
        found = []
        for at in range(0, len(data), 2):
            if inlet := self.inlets.get(address + at // 2):
                part = data[at : at + 2 * inlet.size]
                if inlet.is_text or len(part) == 2 * inlet.size:
                    found.append((inlet, part))
        return found

    def take(self, parts: list[tuple[Inlet, bytes]], by: str, now: float) -> bool:
        if not parts:
            raise Refused(ILLEGAL_ADDRESS)
        stores = False
        for inlet, data in parts:
            self.outdate(inlet.device)
            stores |= bool(inlet.take(data, by, now))
        return stores

    def note_inlet(self, group: str, size: int) -> Inlet:
        desk = self.live.groups
        return Inlet(size, lambda data, *why: desk.note(group, _text(data), *why), is_text=True)

    def field_inlet(self, group: str, field: str, size: int) -> Inlet:
        desk = self.live.groups
        return Inlet(size, lambda data, *_: desk.set_field(group, field, _text(data)), is_text=True)


def _text(data: bytes) -> str:
    return without_controls(decode_text(data)).strip()


def text_data(text: str, registers: int) -> bytes:
    """One byte a character. Text that is cut short ends in ~, so that it passes for no other."""
    data = text.replace("\N{GREEK CAPITAL LETTER OMEGA}", "ohm").encode(CODE_PAGE, "replace")
    size = 2 * registers
    return data.ljust(size, b"\0") if len(data) <= size else data[: size - 1] + b"~"
