"""A real poller on a real link, with what it reported."""

import asyncio
import contextlib
from collections import defaultdict

from daq.modbus.config import LinkSettings
from daq.modbus.link import Link
from daq.pollers.config import Intervals
from daq.pollers.device import Device
from daq.pollers.poller import Poller
from daq.profiles.registry import find_profile


def device(address=1, registers=(100,), **settings):
    points = {f"r{register}": {"register": register} for register in registers}
    return {"link": "l", "address": address, "points": points, "timeout": 2, **settings}


async def until(condition, timeout=40):
    async with asyncio.timeout(timeout):
        while not condition():
            await asyncio.sleep(0.005)


class Heard:
    def __init__(self):
        self.readings = defaultdict(list)  # "device.point" -> [(value, quality)]
        self.conditions = {}

    def declared(self, *_):
        pass

    def noticed(self, *_):
        pass

    async def committed(self):
        pass

    def observed(self, scan, conditions):
        for each in scan.readings():
            name = f"{each['device']}.{each['point']}"
            self.readings[name].append((each["value"], each["quality"]))
        self.conditions |= {(scan.layout.device, each.code): each.active for each in conditions}

    def values(self, name):
        return [value for value, _ in self.readings[name] if value is not None]

    def counts(self, name):
        return next(row.fields for row in self.poller.health() if row.name == name)

    async def next(self, name, quality="good", count=1):
        """Waits for so many more readings of this quality."""
        start = len(self.readings[name])
        await until(lambda: [q for _, q in self.readings[name][start:]].count(quality) >= count)


def _settings(**given):
    return find_profile(given.get("profile", "generic")).settings_model(**given)


@contextlib.asynccontextmanager
async def polling(link, intervals=None, **devices):
    heard = Heard()
    heard.poller = Poller(
        Link("l", LinkSettings(**link)),
        [Device(name, _settings(**settings)) for name, settings in devices.items()],
        Intervals(**(intervals or {"high": 0.01, "medium": 0.02, "low": 0.05})),
        heard,
    )
    task = asyncio.create_task(heard.poller.run())
    try:
        yield heard
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
