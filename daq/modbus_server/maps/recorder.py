"""The Eurotherm recorder's map, so that a host that was set up for one reads daq."""

from __future__ import annotations

import math
import struct
from functools import partial

from pymodbus.framer import FramerRTU

from daq.modbus.requests import pack_words
from daq.modbus_server.config import CHANNEL_COUNT, TEXT_REGISTERS, Channel, ServerSettings
from daq.modbus_server.maps import addresses as at
from daq.modbus_server.maps.image import GROUPS, Image, Inlet, text_data
from daq.modbus_server.maps.served import Served, as_count
from daq.modbus_server.plant import Live, Plant, field_names, numbered_groups
from daq.model import PointInfo, Quality, Value
from daq.points.fields import Field

GOOD, OFF, OVER_RANGE, UNDER_RANGE, HARDWARE_ERROR, _, OVERFLOW, BAD_VALUE, NO_DATA = range(9)
STATUSES = {
    Quality.GOOD: GOOD,
    Quality.UNCERTAIN: BAD_VALUE,
    Quality.OVER_RANGE: OVER_RANGE,
    Quality.UNDER_RANGE: UNDER_RANGE,
    Quality.OPEN_CIRCUIT: HARDWARE_ERROR,
    Quality.DEVICE_FAULT: HARDWARE_ERROR,
    Quality.OFF: OFF,
    Quality.NO_DATA: NO_DATA,
    Quality.INVALID: BAD_VALUE,
    Quality.REJECTED: BAD_VALUE,
    Quality.COMM_ERROR: NO_DATA,
}
NO_COUNT, MAX_COUNT = -32_768, 32_767  # the recorder's own values stop at ±32,767
_MARKS = {NO_COUNT: Quality.INVALID, MAX_COUNT: Quality.OVER_RANGE, -MAX_COUNT: Quality.UNDER_RANGE}
_FLOAT32_MAX = 3.4028234e38
_ALARM_TYPES = ("below", "above", "deviation_in", "deviation_out", "rise", "fall")
_LAST_OF_KIND = (75, 175, 225)  # inputs, maths and totalisers; counters follow
_COMPANY_ID, _PRODUCT_ID = 0x0500, 0x5000
_FUNCTIONS = sum(1 << function - 1 for function in (3, 4, 6, 8, 16))
_DISK_FULL, _CHANNEL_FAILURE = 1 << 4, 1 << 9
_FLOAT = Field("holding", 0, "float32")


class RecorderMap(Image):
    def __init__(self, settings: ServerSettings, plant: Plant, live: Live) -> None:
        super().__init__(live)
        self._counter = 0
        self._settings, self._failed = settings, set[int]()
        self._channels: dict[str, dict[int, Served]] = {}
        self._described: dict[int, PointInfo] = {}
        self._groups: dict[int, tuple[str, tuple[str, ...]]] = {}
        self._identify(plant.name)
        for number in range(1, CHANNEL_COUNT + 1):
            self._put_reading(number, None, Quality.OFF, 0, 0)
            self.put(at.configuration(number) + 4, pack_words([_kind(number)]))
        for number, channel in settings.channels.items():
            self._add_channel(number, channel, Served(channel.point, channel.unit, plant))
        for number, name in numbered_groups(settings, plant).items():
            self._add_group(number, name, plant)
        if not self._groups:
            self._describe_group(1, "All channels", list(settings.channels), plant)

    def succeed(self, old: RecorderMap, now: float) -> None:
        """The counter tells a host to read the labels and units again, so it moves only then."""
        self.refresh(now)
        is_same = self._settings.channels == old._settings.channels and (
            self._configuration() == old._configuration()
        )
        self._counter = old._counter + (not is_same)
        self._put_status()

    def _configuration(self) -> list[bytes]:
        areas = [(at.configuration(1), at.scaled(1)), (at.float_configuration(1), at.ieee(1))]
        areas += [(at.group(n), at.group(n) + at.NOTE) for n in range(1, 7)]
        return [self.get(start, end - start) for start, end in areas]

    def has(self, address: int, count: int) -> bool:
        return address > 0 and address + count <= at.END

    def write(self, address: int, data: bytes, by: str, now: float) -> bool:
        """Like the recorder, it takes the parts that can be written and passes over the rest."""
        return self.take(self.inlets_within(address, data), by, now)

    def paint(self, device: str, now: float) -> float:
        until = math.inf
        if device == GROUPS:
            self._paint_groups()
        channels = self._channels.get(device, {})
        has_limits = any(each.settings.alarms for each in channels.values())
        listed = self.live.alarms(device) if has_limits else ()
        bits = {
            (row["point"], row["code"]): bool(row["active"]) | (not row["acknowledged"]) << 1
            for row in listed
        }
        for number, served in channels.items():
            value, quality, holds_until = served.read(self.live, now)
            until, word = min(until, holds_until), 0
            if served.info is not self._described[number]:
                self._counter += self._describe(number, served)
            for place, code in zip(range(4), served.settings.alarms, strict=False) if bits else ():
                word |= bits.get((served.key[1], code), 0) << 4 * place
            self._put_reading(
                number, value, quality, word, self._settings.channels[number].decimals
            )
        self._put_status()
        return until

    def _put_status(self) -> None:
        status = _CHANNEL_FAILURE * bool(self._failed) | _DISK_FULL * self.live.cannot_store()
        self.put(at.STATUS, pack_words([status, self._counter & 0xFFFF]))

    def _put_reading(
        self, number: int, value: Value, quality: Quality, alarms: int, decimals: int
    ) -> None:
        status = short_status = STATUSES[quality]
        (self._failed.add if status == HARDWARE_ERROR else self._failed.discard)(number)
        real, count = math.nan, NO_COUNT
        if isinstance(value, str):
            status = short_status = BAD_VALUE
        elif value is not None and abs(value) > _FLOAT32_MAX:
            status = short_status = OVERFLOW
        elif value is not None:
            real, count = value, _clipped(value, decimals)
            if abs(count) == MAX_COUNT:
                short_status = OVER_RANGE if count > 0 else UNDER_RANGE
        struct.pack_into(">fHH", self.data, 2 * at.ieee(number), real, status, alarms)
        struct.pack_into(">hHH", self.data, 2 * at.scaled(number), count, short_status, alarms)

    def _identify(self, name: str) -> None:
        self.put(at.INSTRUMENT_TYPE, pack_words([_PRODUCT_ID]) + text_data(name, 10))
        self.put(at.CLOCK, struct.pack(">dd", math.nan, math.nan))  # its encoding is not published
        self.put(at.PRODUCT_VERSION, pack_words([1]))
        self.put(at.COMPANY, pack_words([_COMPANY_ID, _PRODUCT_ID]))
        features = [3, 1, at.READ_TABLE, at.WRITE_TABLE, 0, 4, _FUNCTIONS, 0, 0, 9]
        self.put(at.FEATURES, pack_words(features))
        identity = pack_words([_COMPANY_ID, _PRODUCT_ID, 1, at.FEATURES])
        self.put(at.PERMANENT_ID, identity + pack_words([FramerRTU.compute_CRC(identity)]))

    def _add_channel(self, number: int, channel: Channel, served: Served) -> None:
        self._channels.setdefault(served.device, {})[number] = served
        self.watch(served.device, at.ieee(number), 2)
        self._describe(number, served)
        if served.is_pushed:
            take_count = partial(self._take_count, served, channel.decimals)
            self.inlets[at.scaled(number)] = Inlet(1, take_count, served.device)
            self.inlets[at.ieee(number)] = Inlet(2, partial(self._take, served), served.device)

    def _take(self, served: Served, data: bytes, _by: str, now: float) -> None:
        value = _FLOAT.unpack(data)
        served.push(self.live, value, Quality.INVALID if value is None else Quality.GOOD, now)

    def _take_count(self, served: Served, decimals: int, data: bytes, _by: str, now: float) -> None:
        count = int.from_bytes(data, signed=True)
        quality = _MARKS.get(count, Quality.GOOD)
        served.push(self.live, count / 10**decimals if quality.has_value else None, quality, now)

    def _describe(self, number: int, served: Served) -> bool:
        """Whether that changed anything."""
        channel, start = self._settings.channels[number], at.configuration(number)
        before, self._described[number] = self.get(start, 162), served.info
        limits = list(served.settings.alarms.values())[:4]
        states = dict(served.info.states)
        is_digital = states.keys() == {0, 1}
        span = (_clipped(end, channel.decimals) for end in (channel.high, channel.low))
        look = (10_000, 0, _kind(number), channel.decimals, (number - 1) % 56)
        self.put(start, struct.pack(">7h", *span, *look))
        self.put(start + at.UNIT, text_data(served.unit or "", 3))
        self.put(start + at.OPEN_TEXT, text_data(states[0] if is_digital else "", 4))
        self.put(start + at.CLOSED_TEXT, text_data(states[1] if is_digital else "", 4))
        self.put(start + at.LABEL, text_data(channel.label or served.label, 10))
        self.put(start + at.ALARM_COUNT, pack_words([len(limits), is_digital]))
        floats = [channel.high, channel.low, 100, 0]
        for place, limit in enumerate(limits):
            kind = _ALARM_TYPES.index(limit.kind)
            setpoint = served.converted(limit.threshold, is_difference=kind > 1)
            if setpoint is None or abs(setpoint) > _FLOAT32_MAX:
                setpoint, count = math.nan, NO_COUNT
            else:
                count = _clipped(setpoint, channel.decimals)
            floats.append(setpoint)
            alarm = struct.pack(">3h", 1 + limit.latch, kind, count)
            self.put(start + at.ALARMS + at.ALARM_STEP * place, alarm)
        self.put(at.float_configuration(number), struct.pack(f">{len(floats)}f", *floats))
        return self.get(start, 162) != before

    def _add_group(self, number: int, name: str, plant: Plant) -> None:
        group, start, fields = plant.groups[name], at.group(number), field_names(plant, name)
        members = [n for n, each in self._settings.channels.items() if each.point in group.points]
        self._describe_group(number, group.label or name, members, plant)
        self._groups[number] = name, fields
        self.inlets[start + at.NOTE] = self.note_inlet(name, TEXT_REGISTERS)
        for place, field in enumerate(fields):
            address = start + at.FIELDS + at.FIELD_STEP * place
            self.inlets[address] = self.field_inlet(name, field, TEXT_REGISTERS)
        if self._settings.batch_control:
            self.inlets[start + at.BATCH_START] = Inlet(1, partial(self._switch, name, True))
            self.inlets[start + at.BATCH_STOP] = Inlet(1, partial(self._switch, name, False))

    def _switch(self, group: str, to: bool, data: bytes, by: str, now: float) -> bool:
        return data == b"\0\1" and self.live.groups.set_running(group, to, by, now)

    def _describe_group(self, number: int, label: str, members: list[int], plant: Plant) -> None:
        start, rate = at.group(number), min(round(1000 * plant.intervals.medium), 2**32 - 1)
        self.put(start, struct.pack(">HII", 0, rate, rate))
        self.put(start + at.GROUP_LABEL, text_data(label, 10))
        bits = sum(1 << channel - 1 for channel in members)
        self.put(start + at.MEMBERS, pack_words([bits >> 16 * n & 0xFFFF for n in range(16)]))

    def _paint_groups(self) -> None:
        for number, (name, fields) in self._groups.items():
            start, texts = at.group(number), self.live.groups.fields(name)
            self.put(start + at.BATCH_RUNNING, pack_words([self.live.groups.is_running(name)]))
            for place, field in enumerate(fields):
                data = text_data(texts.get(field.casefold(), ""), TEXT_REGISTERS)
                self.put(start + at.FIELDS + at.FIELD_STEP * place, data)


def _kind(number: int) -> int:
    return 1 + sum(number > last for last in _LAST_OF_KIND)


def _clipped(value: float, decimals: int) -> int:
    return max(-MAX_COUNT, min(as_count(value, decimals) or 0, MAX_COUNT))
