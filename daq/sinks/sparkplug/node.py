"""What the edge node says in one session: births, data and deaths, in sequence. No I/O.

A host takes every value that is not marked historical for the present one. So births carry the
plant's latest readings, and a stored reading is live only if it is newer than what the host has.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import orjson

from daq import gaps
from daq.clock import now_ms
from daq.model import Event, Latest, Layout, PointInfo, Quality, Scan
from daq.sinks.mqtt.connection import Message
from daq.sinks.mqtt.payloads import level
from daq.sinks.sink import DeviceInfo, Plant
from daq.sinks.sparkplug.metrics import (
    Definition,
    Meaning,
    Reading,
    add_metric,
    define,
    fits,
    meaning,
)
from daq.sinks.sparkplug.schema import DataType, Payload

NAMESPACE = "spBv1.0"
BD_SEQ = Definition("bdSeq", DataType.INT64)
REBIRTH = Definition("Node Control/Rebirth", DataType.BOOLEAN, is_writable=True)
EVENT = Definition("Last Event", DataType.STRING)
REPLY = Definition("Last Command", DataType.STRING)


class Record(NamedTuple):
    stored: Scan | Event
    columns: Sequence[int] = ()

    @property
    def weight(self) -> int:
        return len(self.columns) or 1


class Topics(NamedTuple):
    group: str
    node: str

    def of(self, kind: str, device: str | None = None) -> str:
        topic = f"{NAMESPACE}/{self.group}/{kind}/{self.node}"
        return topic if device is None else f"{topic}/{device}"


@dataclass
class _Device:
    info: DeviceInfo | None = None
    layouts: dict[Layout, None] = field(default_factory=dict)  # of the stored scans, in order
    definitions: dict[Meaning, Definition] = field(default_factory=dict)
    shown: dict[Meaning, Reading] = field(default_factory=dict)  # the host's present values
    is_alive: bool = False
    was_born: bool = False  # since the node's birth


def death(topics: Topics, bd_seq: int) -> Message:
    payload = Payload(timestamp=now_ms())
    payload.metrics.add(
        name=BD_SEQ.name, timestamp=payload.timestamp, datatype=BD_SEQ.datatype, long_value=bd_seq
    )
    return Message(topics.of("NDEATH"), payload.SerializeToString(), qos=1)


def _present(latest: Latest) -> Reading:
    """A reading that the next should long have followed has no value any more."""
    age = 1000 * (time.monotonic() - latest.arrived)
    if latest.quality.has_value and gaps.is_stale(age, latest.point.interval):
        return Reading(None, None, latest.time + 1)
    return Reading(latest.value, latest.quality, latest.time)


class Node:
    """Each method adds to `messages`, which must all be sent, in order.

    The specification wants the present values of one message in the order of their times.
    """

    def __init__(
        self,
        topics: Topics,
        bd_seq: int,
        plant: Plant,
        takes_commands: bool,
        heartbeat: float,
        on_misfit: Callable[[str], None],
    ) -> None:
        """`heartbeat` is for how many seconds a deadband may hold a point's readings back."""
        self.needs_birth = True
        self.messages: list[Message] = []
        self._topics, self._bd_seq, self._plant = topics, bd_seq, plant
        self._takes_commands, self._on_misfit = takes_commands, on_misfit
        self._heartbeat_ms = 1000 * heartbeat
        self._seq = 0
        self._devices: dict[str, _Device] = {}
        self._own = {EVENT: Reading(None, Quality.GOOD, now_ms())}
        if takes_commands:
            self._own[REPLY] = self._own[EVENT]

    @property
    def device_names(self) -> list[str]:
        return list(dict.fromkeys([*self._plant.devices(), *self._devices]))

    def definition(self, name: str, metric: str) -> Definition | None:
        """As the host knows it. None unless that is also how the device stands now."""
        device = self._devices.get(name)
        if device is None or not device.is_alive:
            return None
        if (info := self._plant.describe(name)) is None:
            return None
        for now in define(info, (), self._takes_commands).values():
            if now.name == metric and now in device.definitions.values():
                is_in_other_unit = not now.is_writable and metric in (p.name for p in info.writable)
                return None if is_in_other_unit else now
        return None

    def birth_if_needed(self) -> None:
        if not self.needs_birth:
            return
        for name, device in self._devices.items():
            if device.is_alive and not self._answers(name):  # or a host may keep its last values
                self._add("DDEATH", name, Payload())
        self._seq, now, payload = 0, now_ms(), Payload()
        fixed = {
            BD_SEQ: Reading(self._bd_seq, Quality.GOOD, now),
            REBIRTH: Reading(0, Quality.GOOD, now),
        }
        for definition, reading in (fixed | self._own).items():
            add_metric(payload, definition, reading, is_birth=True)
        self._add("NBIRTH", None, payload)
        self.needs_birth = False
        for name in self.device_names:
            device = self._devices.setdefault(name, _Device())
            device.is_alive = device.was_born = False
            self._follow_config(name, device)
            if self._answers(name):
                self._birth(name, device)

    def publish(self, records: Sequence[Record], is_backlog: bool) -> None:
        layouts = dict.fromkeys(each.layout for each, _ in records if isinstance(each, Scan))
        latest = {name: self._plant.readings(name) for name in {each.device for each in layouts}}
        for name in latest:
            self._follow_config(name, self._devices.setdefault(name, _Device()))
        for layout in layouts:
            if layout not in (device := self._devices[layout.device]).layouts:
                device.layouts[layout] = None
                self._redefine(device)
        self.birth_if_needed()
        for stored, columns in records:
            if isinstance(stored, Event):
                text = orjson.dumps(stored.as_json()).decode()
                self._node_data(EVENT, Reading(text, Quality.GOOD, stored.time), is_backlog)
            else:
                self._device_data(stored, columns, latest[stored.layout.device])

    def reply(self, text: str) -> None:
        self.birth_if_needed()
        self._node_data(REPLY, Reading(text, Quality.GOOD, now_ms()), False)

    def check(self, names: Sequence[str], is_behind: bool) -> None:
        """Keeps the host's picture true where the stored scans do not, or not soon enough."""
        for name in names:
            self._follow_config(name, self._devices.setdefault(name, _Device()))
        self.birth_if_needed()
        for name in names:
            device = self._devices[name]
            if device.is_alive:
                self._refresh(name, device, is_behind)
                # While a backlog goes out, a dead device stays to carry its part, with no values.
                if not is_behind and self._has_died(name, device):
                    device.is_alive = False
                    self._add("DDEATH", name, Payload())
            elif self._answers(name):
                self._birth(name, device)

    def _answers(self, name: str) -> bool:
        readings = self._plant.readings(name).values()
        return any(each.quality != Quality.COMM_ERROR for each in readings)

    def _has_died(self, name: str, device: _Device) -> bool:
        """By what was published, so that its last scans are not behind its death."""
        is_silent = all(
            each.quality in (None, Quality.COMM_ERROR) for each in device.shown.values()
        )
        return is_silent and not self._answers(name)

    def _follow_config(self, name: str, device: _Device) -> None:
        info = self._plant.describe(name)
        if info is None or info == device.info:
            return
        if device.info and info.points != device.info.points:
            # Scans that are on their way declare theirs again.
            device.layouts = {
                each: None for each in device.layouts if set(each.points) <= set(info.points)
            }
        device.info = info
        self._redefine(device)

    def _redefine(self, device: _Device) -> None:
        stored: list[PointInfo] = [point for layout in device.layouts for point in layout.points]
        definitions = define(device.info, stored, self._takes_commands)
        if device.was_born and definitions != device.definitions:
            self.needs_birth = True  # a birth lists all metrics until the node's next one
        device.definitions = definitions

    def _birth(self, name: str, device: _Device) -> None:
        latest = {meaning(each.point): each for each in self._plant.readings(name).values()}
        device.shown = {
            key: _present(latest[key]) if key in latest else Reading(None, None, now_ms())
            for key in device.definitions
        }
        payload = Payload()
        for key, reading in sorted(device.shown.items(), key=lambda each: each[1].time):
            add_metric(payload, device.definitions[key], reading, is_birth=True)
        device.is_alive = device.was_born = True
        self._add("DBIRTH", name, payload)

    def _refresh(self, name: str, device: _Device, is_behind: bool) -> None:
        latest = {meaning(each.point): each for each in self._plant.readings(name).values()}
        news = []
        for key, shown in device.shown.items():
            if key not in latest:  # a reload has taken it, or changed its meaning
                if shown.quality is not None:
                    news.append((key, Reading(None, None, max(now_ms(), shown.time + 1))))
                continue
            if (reading := _present(latest[key])) == shown:
                continue
            # Outside this span the clock was set back, or the store has stopped taking scans.
            patience = gaps.longest_wait(latest[key].point.interval) + self._heartbeat_ms
            is_on_its_way = 0 <= reading.time - shown.time <= patience
            if is_behind or not is_on_its_way or None in (reading.quality, shown.quality):
                news.append((key, reading))
        if news:
            payload = Payload()
            for key, reading in sorted(news, key=lambda each: each[1].time):
                device.shown[key] = reading
                add_metric(payload, device.definitions[key], reading)
            self._add("DDATA", name, payload)

    def _device_data(
        self, scan: Scan, columns: Sequence[int], latest: Mapping[str, Latest]
    ) -> None:
        name = scan.layout.device
        device = self._devices[name]
        if not device.is_alive:
            if all(quality == Quality.COMM_ERROR for quality in scan.qualities):
                return  # its death says so
            self._birth(name, device)
        payload = Payload()
        for column in columns:
            point = scan.layout.points[column]
            key = meaning(point)
            definition, shown = device.definitions[key], device.shown[key]
            reading = Reading(scan.values[column], scan.qualities[column], scan.time)
            if not fits(definition.datatype, reading.value):
                self._on_misfit(f"{name}.{point.name} = {reading.value} at {scan.time}")
            if reading == shown:
                continue
            newest = latest.get(point.name)
            # One that is older than the newest is live too, if the host has a yet older one.
            is_live = (
                newest is not None
                and meaning(newest.point) == key
                and (
                    (shown.quality is not None and shown.time <= scan.time <= newest.time)
                    or reading == _present(newest)
                )
            )
            if is_live:
                device.shown[key] = reading
            add_metric(payload, definition, reading, is_historical=not is_live)
        if payload.metrics:
            self._add("DDATA", name, payload)

    def _node_data(self, definition: Definition, reading: Reading, is_historical: bool) -> None:
        payload = Payload()
        add_metric(payload, definition, reading, is_historical=is_historical)
        if not is_historical:
            self._own[definition] = reading
        self._add("NDATA", None, payload)

    def _add(self, kind: str, device: str | None, payload: Any) -> None:
        payload.timestamp, payload.seq = now_ms(), self._seq
        self._seq = (self._seq + 1) % 256
        topic = self._topics.of(kind, device and level(device))
        self.messages.append(Message(topic, payload.SerializeToString()))
