"""Keeps Home Assistant's retained topics at the present: each device's config and latest values.

Home Assistant records a value at the time when it arrives. So it is not given the `readings`
topic, where a backlog would pass for the present.
"""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Awaitable, Callable

from daq import gaps
from daq.model import QUALITY_NAMES, iso_time, json_to_keep
from daq.sinks.home_assistant.entities import device_config, identifier
from daq.sinks.mqtt.connection import Connection, Message, Received
from daq.sinks.mqtt.payloads import level
from daq.sinks.sink import DeviceInfo, Json, Source

ROOT = "homeassistant"
CHECK_INTERVAL = 1.0
PAUSE_AFTER_REFUSAL = 30.0
STEP = 20  # devices between two turns of the event loop, which the polls share

Send = Callable[[list[Message]], Awaitable[bool]]  # False if the broker does not allow it


def _retained(topic: str, content: Json | None) -> Message:
    return Message(topic, b"" if content is None else json_to_keep(content), retain=True)


def _config_topic(own_id: str) -> str:
    return f"{ROOT}/device/{own_id}/config"


class Discovery:
    def __init__(self, source: Source, key: str, prefix: str, is_wanted: bool) -> None:
        assert source.plant is not None
        self._source, self._plant, self._key = source, source.plant, key
        self._prefix, self._is_wanted = prefix, is_wanted
        # By id: the `latest` topic and each component's platform. It is stored, so that what
        # leaves the config while daq is stopped is cleared too.
        self._announced: dict[str, Json] = dict(source.recall(key) or {})
        self._described: dict[str, DeviceInfo | None] = {}  # by id, on this connection
        self._shown: dict[str, bytes] = {}  # by topic, on this connection
        self._due = self._announce_from = 0.0

    @property
    def seconds_to_next_check(self) -> float:
        return self._due - time.monotonic()

    async def begin(self, connection: Connection) -> None:
        """A broker may lose its retained messages between two connections."""
        self._described, self._shown, self._due, self._announce_from = {}, {}, 0.0, 0.0
        if self._is_wanted:
            await connection.listen(f"{ROOT}/status", self._on_status)

    def _on_status(self, received: Received) -> None:
        if received.payload == b"online":
            self._described, self._shown = {}, {}

    async def update(self, send: Send) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + CHECK_INTERVAL if self._is_wanted or self._announced else math.inf
        names = ["", *self._plant.devices()] if self._is_wanted else []  # first, daq itself
        devices = {identifier("daq", self._source.collector, *filter(None, [n])): n for n in names}
        if now >= self._announce_from and not await self._announce_all(devices, send):
            self._announce_from = now + PAUSE_AFTER_REFUSAL
        for start in range(1, len(names), STEP):
            latest = [self._latest(name) for name in names[start : start + STEP]]
            news = [each for each in latest if each.payload != self._shown.get(each.topic)]
            if await send(news.copy()):
                self._shown |= {each.topic: each.payload for each in news}
            await asyncio.sleep(0)

    async def _announce_all(self, devices: dict[str, str], send: Send) -> bool:
        for own_id in self._announced.keys() - devices.keys():
            topics = filter(None, (_config_topic(own_id), self._announced[own_id]["latest"]))
            if not await send([_retained(topic, None) for topic in topics]):
                return False
            self._described.pop(own_id, None)
            self._shown.pop(self._announced.pop(own_id)["latest"], None)
            self._save()
        for own_id, name in devices.items():
            if not await self._announce(own_id, name, send):
                return False
        return True

    async def _announce(self, own_id: str, name: str, send: Send) -> bool:
        device = self._plant.describe(name) if name else None
        if name and device is None:
            return True
        if own_id in self._described and self._described[own_id] == device:
            return True
        config = device_config(
            self._source.collector, self._prefix, own_id, self._topic(name), device
        )
        platforms = {key: each["platform"] for key, each in config["components"].items()}
        latest = f"{self._topic(name)}/latest" if name else ""
        before = self._announced.get(own_id, {"latest": latest, "platforms": {}})
        if device and not device.is_learned and before["platforms"] and before["latest"] == latest:
            return True  # a guess must not replace what the instrument once said
        # A component that is merely left out lives on. One that has only its platform is removed.
        gone = {
            key: {"platform": platform}
            for key, platform in before["platforms"].items()
            if platforms.get(key) != platform
        }
        topic = _config_topic(own_id)
        messages = [_retained(topic, config)]
        if gone:
            farewell = config | {"components": config["components"] | gone}
            messages.insert(0, _retained(topic, farewell))
        if before["latest"] != latest:
            messages.append(_retained(before["latest"], None))
        if not await send(messages):
            return False
        self._described[own_id] = device
        if self._announced.get(own_id) != (entry := {"latest": latest, "platforms": platforms}):
            self._announced[own_id] = entry
            self._save()
        await asyncio.sleep(0)
        return True

    def _save(self) -> None:
        self._source.remember(self._key, dict(self._announced) or None)

    def _topic(self, name: str) -> str:
        return f"{self._prefix}/{level(name)}" if name else self._prefix

    def _latest(self, name: str) -> Message:
        """In the form of a scan. A reading that the next should long have followed has no value."""
        now, readings = time.monotonic(), {}
        latest = self._plant.readings(name).values()
        for point, value, quality, _, arrived in latest:
            word = QUALITY_NAMES[quality]
            if quality.has_value and gaps.is_stale(1000 * (now - arrived), point.interval):
                value, word = None, "no_data"
            readings[point.name] = {"value": value, "unit": point.unit, "quality": word}
        newest = iso_time(max(latest, key=lambda each: each.arrived).time) if latest else None
        return _retained(f"{self._topic(name)}/latest", {"time": newest, "readings": readings})
