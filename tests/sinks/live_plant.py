"""A plant in memory, for the sinks that show the present beside their feed."""

import asyncio
import time

from daq.clock import now_ms
from daq.model import Latest, Layout, PointInfo, Quality, Scan
from daq.sinks.config import SINK_TYPES
from daq.sinks.delivery import Delivery, Source
from daq.sinks.sink import DeviceInfo
from tests.sinks.rig import MemoryFeed, Rig

HOUR = 3_600_000
ZONE = PointInfo("zone", "Zone 1", "°C", interval=HOUR)


class LivePlant:
    """It outlives a sink, with the feed and what the sink remembers, as the store does."""

    def __init__(self, *points, **more):
        self.feed, self.memory, self.infos, self.latest = MemoryFeed(), {}, {}, {}
        self.time = now_ms() - HOUR
        self.configure(*points or [ZONE], **more)

    def configure(self, *points, device="oven", kinds=None, writable=(), is_learned=True):
        self.infos[device] = DeviceInfo(
            device.title(), "generic", points, is_learned, kinds or {}, writable
        )
        self.latest[device] = {}

    def remove(self, device):
        del self.infos[device], self.latest[device]

    def scan(self, *values, device="oven", age=0, is_stored=True):
        """A value may be a Quality, or a pair of value and Quality."""
        pairs = [
            (None, v)
            if isinstance(v, Quality)
            else v
            if isinstance(v, tuple)
            else (v, Quality.GOOD)
            for v in values
        ]
        self.time += 1000
        points = self.infos[device].points
        for point, (value, quality) in zip(points, pairs, strict=True):
            latest = Latest(point, value, quality, self.time, time.monotonic() - age)
            self.latest[device][point.name] = latest
        if is_stored:
            values, qualities = zip(*pairs, strict=True)
            self.feed.add(Scan(Layout(device, points), self.time, list(values), bytes(qualities)))

    def devices(self):
        return list(self.infos)

    def describe(self, device):
        return self.infos.get(device)

    def readings(self, device):
        return dict(self.latest.get(device, {}))


class LiveRig(Rig):
    def __init__(self, plant, **settings):
        super().__init__(plant.feed, type="mqtt", host="127.0.0.1")
        source = Source(
            "plant1",
            list,
            self._alarms,
            self._command,
            remember=plant.memory.__setitem__,
            recall=plant.memory.get,
            plant=plant,
        )
        section = SINK_TYPES[settings["type"]].model_validate(settings)
        self.delivery = Delivery("out", section, self.feed, source)

    async def stop(self):
        await self.delivery.finish(20)
        await asyncio.wait([self.task])
