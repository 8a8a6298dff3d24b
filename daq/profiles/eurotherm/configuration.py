"""Reads what the recorder says of its groups and points, in as few requests as will do."""

from __future__ import annotations

import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from daq.modbus.requests import Conversation
from daq.points.config import PointSettings
from daq.points.scaling import temperature_symbol
from daq.profiles.eurotherm.registers import (
    ALARM_NUMBERS,
    CHANNELS,
    GROUPS,
    Channel,
    Group,
    Reader,
    plain_text,
)

SWITCHED_OFF = 1  # a point's status
OFF, UNLATCHED, LATCHED, TRIGGER = range(4)  # an alarm's enable
ALARM_TYPES = (
    *("absolute low", "absolute high", "deviation in", "deviation out"),
    *("rate of rise", "rate of fall"),
)
# Registers into a point's configuration.
_UNIT, _OPEN_TEXT, _CLOSED_TEXT, _DESCRIPTOR, _ALARM_COUNT, _FORMAT = 7, 12, 20, 28, 48, 49
_DIGITAL = 1  # a format


class AlarmConfig(NamedTuple):
    enable: int
    type: int
    setpoint: float | None

    @property
    def is_absolute(self) -> bool:
        return self.type < 2


class ChannelConfig(NamedTuple):
    label: str | None = None
    unit: str | None = None
    alarms: tuple[AlarmConfig, ...] = ()  # the first few: as many as it has
    refused: bool = False
    states: tuple[tuple[int, str], ...] = ()  # of a digital input

    def alarm(self, number: int) -> AlarmConfig | None:
        return self.alarms[number - 1] if number <= len(self.alarms) else None


class GroupConfig(NamedTuple):
    label: str
    members: int  # bit 0 is the first point


@dataclass
class Configuration:
    counter: int | None = None
    channels: dict[Channel, ChannelConfig] = field(default_factory=dict)
    groups: dict[Group, GroupConfig] = field(default_factory=dict)
    unused: set[Channel] = field(default_factory=set)  # known only for the sake of a write


def setpoint_name(channel: Channel, number: int) -> str:
    return f"{channel.name}_setpoint_{number}"


def acknowledge_name(channel: Channel) -> str:
    return f"{channel.name}_acknowledge"


def normal_unit(text: str) -> str | None:
    """Temperatures in daq's spelling. A bare C or F may be coulombs or farads, and stays."""
    text = text.replace("\N{DEGREE CELSIUS}", "°C").replace("\N{DEGREE FAHRENHEIT}", "°F")
    if match := re.fullmatch(r"(?:[°º']|(?i:deg)\.?) ?([CFKcfk])|o([CF])", text):
        letter = (match[1] or match[2]).upper()
        return "K" if letter == "K" else f"°{letter}"
    return text or None


def read_configuration(
    reader: Reader, counter: int, named: Mapping[str, PointSettings]
) -> Conversation[Configuration]:
    """`named` is the device's `points`: what it disables is not read, and what it names is."""
    found = Configuration(counter)
    members = 0
    for group in GROUPS:
        if data := (yield from reader.read_if_fitted(group.descriptor, 36)):
            bits = sum(word << 16 * n for n, word in enumerate(struct.unpack(">16H", data[40:])))
            found.groups[group] = GroupConfig(
                plain_text(data[:20]) or f"Group {group.number}", bits
            )
            members |= bits

    unnamed = [channel for channel in CHANNELS if channel.name not in named]
    grouped = {channel for channel in unnamed if members >> channel.place & 1}
    running = yield from switched_on(reader, [c for c in unnamed if c not in grouped])
    for channel in CHANNELS:
        settings = named.get(channel.name)
        setpoints = [n for n in ALARM_NUMBERS if setpoint_name(channel, n) in named]
        is_written = bool(setpoints) or acknowledge_name(channel) in named
        if settings is None:
            is_used = channel in grouped or channel in running
        else:
            is_used, is_written = settings.enabled is not False, is_written or settings.writable
        if is_used or is_written:
            config = yield from _read_channel(reader, channel, max(setpoints, default=0))
            # Here a unit is only what somebody typed, and may be a bare C.
            if settings and settings.unit and not temperature_symbol(config.unit):
                config = config._replace(unit=settings.unit)
            found.channels[channel] = config
            if not is_used:
                found.unused.add(channel)
    return found


def switched_on(reader: Reader, channels: list[Channel]) -> Conversation[set[Channel]]:
    found: set[Channel] = set()
    while channels:
        start = channels[0].status.address
        block = [c for c in channels if c.status.address < start + reader.max_block]
        data = yield from reader.read_if_fitted(start, block[-1].status.address + 1 - start)
        if data is not None:
            words = struct.unpack(f">{len(data) // 2}H", data)
            found |= {c for c in block if words[c.status.address - start] != SWITCHED_OFF}
        elif len(block) > 1:
            # Some are not fitted: halve the block to find the rest.
            half = len(block) // 2
            found |= yield from switched_on(reader, block[:half])
            found |= yield from switched_on(reader, block[half:])
        channels = channels[len(block) :]
    return found


def _read_channel(reader: Reader, channel: Channel, alarms: int) -> Conversation[ChannelConfig]:
    data = yield from reader.read_if_fitted(channel.configuration + _UNIT, _FORMAT + 1 - _UNIT)
    if data is None:
        return ChannelConfig(refused=True)

    def part(offset: int, size: int) -> bytes:
        return data[2 * (offset - _UNIT) :][: 2 * size]

    label = plain_text(part(_DESCRIPTOR, 10))
    count = min(max(alarms, int.from_bytes(part(_ALARM_COUNT, 1))), len(ALARM_NUMBERS))
    states: tuple[tuple[int, str], ...] = ()
    if int.from_bytes(part(_FORMAT, 1)) == _DIGITAL:
        opened, closed = plain_text(part(_OPEN_TEXT, 4)), plain_text(part(_CLOSED_TEXT, 4))
        states = (0, opened or "Open"), (1, closed or "Closed")
    return ChannelConfig(
        label or None,
        normal_unit(plain_text(data[:6])),
        (yield from read_alarms(reader, channel, count)),
        states=states,
    )


def read_alarms(
    reader: Reader, channel: Channel, count: int
) -> Conversation[tuple[AlarmConfig, ...]]:
    """The first `count` alarms of a point."""
    if not count:
        return ()
    start = channel.alarm_enable(1)
    data = yield from reader.read_if_fitted(start, channel.alarm_enable(count) + 2 - start)
    if data is None:
        return ()
    numbers = ALARM_NUMBERS[:count]
    kinds = [
        struct.unpack_from(">HH", data, 2 * (channel.alarm_enable(n) - start)) for n in numbers
    ]
    floats = None
    if any(enable != OFF for enable, _ in kinds):
        floats = yield from reader.read_if_fitted(channel.setpoint(1).address, 2 * count)
    return tuple(
        AlarmConfig(
            enable, kind, channel.setpoint(n).unpack(floats[4 * n - 4 :]) if floats else None
        )
        for n, (enable, kind) in zip(numbers, kinds, strict=True)
    )
