"""A feed in memory, and a delivery that runs from it."""

import asyncio
import contextlib
import time

from daq.model import Event, HealthRow, Layout, PointInfo, Scan
from daq.sinks.config import SINK_TYPES
from daq.sinks.delivery import Delivery, Source
from daq.store.backlog.feed import Backlog, Batch

T0 = 1_767_607_200_125  # 2026-01-05T10:00:00.125Z
OVEN = Layout("oven", (PointInfo("zone", "Zone 1", "°C"),))


def scan(value, at=0, quality=0, layout=OVEN):
    return Scan(layout, T0 + at, [value], bytes([quality]))


def reading_of(point, value, at=0):
    return scan(value, at, layout=Layout("oven", (PointInfo(point, point),)))


def ramp(count, start=0):
    return [scan(float(number), at=number) for number in range(start, start + count)]


def alarm(event_id, state="raised", device="oven", **more):
    return Event(
        T0, "alarm", "high", "Too hot", device, "zone", state, "warning", id=event_id, **more
    )


def influx_1(server, database, **more):
    return {"type": "influxdb", "version": "1", "url": server.url, "database": database} | more


def mqtt(server, **more):
    """The tests' broker has room for any backlog, so it need not wait for the default rate."""
    return {"type": "mqtt", "host": server.host, "port": str(server.port), "max_rate": 1e5} | more


async def until(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.005)
    return result


class MemoryFeed:
    def __init__(self):
        self.records = []
        self.position = 0
        self.dropped = 0
        self.refused = []
        self._grown = asyncio.Event()

    def add(self, *records):
        self.records += records
        self._grown.set()

    async def read(self, after, max_values):
        end, values = after, 0
        while end < len(self.records) and values < max_values:
            values += len(getattr(self.records[end], "values", [0]))
            end += 1
        return Batch(self.records[after:end], list(range(after + 1, end + 1)))

    async def wait(self, after):
        while len(self.records) <= after:
            self._grown.clear()
            await self._grown.wait()

    def acknowledge(self, sequence):
        assert self.position < sequence <= len(self.records)
        self.position = sequence

    def set_aside(self, text, reason):
        self.refused.append((text, reason))

    def backlog(self):
        return Backlog(len(self.records) - self.position, 0.0, self.dropped)


class Rig:
    """`async with Rig(type="mqtt", ...) as rig`: the collector is `plant1`, and the sink `out`."""

    def __init__(self, feed=None, **settings):
        self.feed = feed or MemoryFeed()
        self.alarms = {"oven": []}
        self.health = [HealthRow("device", "oven", {"up": 1, "interval": 0.25})]
        self.commands = []
        self.may_write = asyncio.Event()
        self.may_write.set()
        self.may_tell_alarms = asyncio.Event()
        self.may_tell_alarms.set()
        source = Source("plant1", lambda: self.health, self._alarms, self._command)
        section = SINK_TYPES[settings["type"]].model_validate(settings)
        self.delivery = Delivery("out", section, self.feed, source)

    async def _alarms(self):
        await self.may_tell_alarms.wait()
        return self.alarms

    async def _command(self, command):
        self.commands.append(command)
        await self.may_write.wait()
        if command["point"] == "bug":
            raise ZeroDivisionError
        return {"outcome": "written"}

    def count(self, name):
        return self.delivery.health().fields[name]

    async def up(self):
        await until(lambda: self.count("up"))

    async def down(self):
        return await until(lambda: self.delivery.problem)

    async def retried(self, times=3):
        """Returns the problem, once this many more tries have failed."""
        target = self.count("failures") + times
        await until(lambda: self.count("failures") >= target)
        return self.delivery.problem

    async def drained(self):
        await until(lambda: self.count("up") and not self.count("backlog"))

    async def deliver(self, *records):
        self.feed.add(*records)
        await self.drained()

    async def __aenter__(self):
        self.task = asyncio.create_task(self.delivery.run())
        return self

    async def __aexit__(self, *_):
        self.task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self.task
