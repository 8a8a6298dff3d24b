"""The recorder's points, alarms and groups, and the block of registers that shows each."""

import struct
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from ipaddress import IPv4Address
from itertools import cycle

from daq.sim import words
from daq.sim.instrument import numbered

POINTS = (
    *numbered("input", 1, 75),
    *numbered("maths", 1, 100),
    *numbered("totaliser", 1, 50),
    *numbered("counter", 1, 30),
)
GOOD, OFF, OVER_RANGE, HARDWARE_ERROR, RANGING_ERROR = 0, 1, 2, 4, 5
UNLATCHED, LATCHED, TRIGGER = 1, 2, 3
ALARM_TYPES = ("low", "high", "deviation_in", "deviation_out", "rise", "fall")
CONFIG_SIZE, FLOAT_CONFIG_SIZE, GROUP_SIZE = 162, 36, 629
ALARM_SETPOINTS = (112, 125, 138, 151)
TEXT_LENGTH, WRITE_TEXT, BATCH_START, BATCH_STOP, FIELDS = 41, 106, 166, 167, 169
TEXT_REGISTERS, PART_LENGTH, MAX_QUEUED_PARTS = 30, 60, 1000
_PV_TYPES = {"input": 1, "maths": 2, "totaliser": 3, "counter": 4}


def password_digest(password: str, host: str) -> int:
    octets = IPv4Address(host).packed
    keys = cycle((octets[0] ^ octets[3], octets[1] ^ octets[2]))
    keyed = [byte ^ next(keys) for byte in words.encode_text(password)]
    return sum(a ^ b for a, b in zip(keyed, [*keyed[1:], 0], strict=False)) & 0xFFFF


def time_stamp(seconds: float) -> list[int]:
    # The manual calls it a double and gives no epoch.
    return words.from_bytes(struct.pack(">d", seconds))


@dataclass(slots=True)
class Alarm:
    """A deviation is measured from `reference`, and a rate is in units a second."""

    enable: int = 0
    type: int = 0
    setpoint: float = 0.0
    reference: float = 0.0
    active: bool = False
    unacknowledged: bool = False

    def check(self, value: float, rate: float) -> None:
        limit, distance = self.setpoint, abs(value - self.reference)
        tests = (value < limit, value > limit, distance < limit, distance > limit)
        holds = bool(self.enable) and (*tests, rate > limit, -rate > limit)[self.type]
        if holds and not self.active and self.enable != TRIGGER:
            self.unacknowledged = True
        self.active = holds or (self.enable == LATCHED and self.unacknowledged)


@dataclass(slots=True)
class Channel:
    name: str
    label: str | bytes = ""
    unit: str | bytes = ""
    decimals: int = 1
    span: tuple[float, float] = (0, 300)
    status: int = OFF
    written: float | None = None  # a number makes this a point that a master may write
    alarms: list[Alarm] = field(default_factory=lambda: [Alarm() for _ in range(4)])
    digital: tuple[str, str] | None = None  # the texts of a digital input: open, closed
    rate: float = 0.0
    rate_from: tuple[float, float] | None = None

    @property
    def alarm_word(self) -> int:
        nibbles = (alarm.active | alarm.unacknowledged << 1 for alarm in self.alarms)
        return sum(nibble << 4 * place for place, nibble in enumerate(nibbles))

    def track_rate(self, now: float, value: float) -> None:
        if self.rate_from is None:
            self.rate_from = (now, value)
        elif (interval := now - self.rate_from[0]) >= 1:
            self.rate = (value - self.rate_from[1]) / interval
            self.rate_from = (now, value)

    def scaled(self, value: float) -> int:
        return words.clamp(value * 10**self.decimals, -32767, 32767) & 0xFFFF

    def unscaled(self, word: int) -> float:
        return words.to_signed(word) / 10.0**self.decimals

    def config_block(self) -> list[int]:
        pv_type = _PV_TYPES[self.name.partition("_")[0]]
        block = [self.scaled(self.span[1]), self.scaled(self.span[0]), 10000, 0, pv_type]
        block += [self.decimals, POINTS.index(self.name) % 56]
        block += words.from_text(words.encode_text(self.unit)[:5], 5)
        for text in self.digital or ("Open", "Closed"):
            block += words.from_text(text[:8], 8)
        block += words.from_text(words.encode_text(self.label)[:20], 20)
        block += [len(self.alarms), int(self.digital is not None)] + [0] * 60
        for alarm in self.alarms:
            block += [alarm.enable, alarm.type, self.scaled(alarm.setpoint)] + [0] * 10
        return block

    def float_config_block(self) -> list[int]:
        values = (self.span[1], self.span[0], 100, 0, *(alarm.setpoint for alarm in self.alarms))
        return [word for value in values for word in words.from_float(value)] + [0] * 20


@dataclass(slots=True)
class Group:
    label: str
    members: set[str] = field(default_factory=set)
    batch_running: bool = False
    fields: list[str] = field(default_factory=lambda: [""] * 6)
    parts: deque[tuple[float, bytes]] = field(default_factory=deque)

    def post(self, text: str | bytes, when: float) -> None:
        """Queue a message in parts. A full queue drops the new message whole."""
        stamp = datetime.fromtimestamp(when, UTC).strftime("%d/%m/%y %H:%M:%S ")
        message = stamp.encode() + words.encode_text(text)
        if len(message) % PART_LENGTH == 0:
            message += b" "  # the last part must have room for a NUL, and may not be empty
        parts = [message[at : at + PART_LENGTH] for at in range(0, len(message), PART_LENGTH)]
        if len(self.parts) + len(parts) <= MAX_QUEUED_PARTS:
            self.parts.extend((when, part) for part in parts)

    def block(self) -> list[int]:
        when, part = self.parts[0] if self.parts else (0.0, b"")
        block = [0, 0, 1000, 0, 10000, *words.from_text(self.label[:20], 20)]
        block += _bit_map(point in self.members for point in POINTS)
        block += [len(part), *time_stamp(when), *words.from_text(part, 4 * TEXT_REGISTERS)]
        block += [0, 0, int(self.batch_running)]
        for text in self.fields:
            block += words.from_text(text[:PART_LENGTH], 2 * TEXT_REGISTERS)
        return block + [0] * (GROUP_SIZE - len(block))


def _bit_map(bits: Iterable[bool]) -> list[int]:
    packed = words.from_bits(bits)
    return [packed >> 16 * place & 0xFFFF for place in range(16)]
