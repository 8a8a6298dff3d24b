"""The real store, alarms and sinks in one process, with readings by hand and a fake clock."""

import asyncio
import time
import types

from daq import clock
from daq.config import load_config
from daq.model import Layout, PointInfo, Scan
from daq.service.notifying import RunningPlant
from daq.service.parts import Parts
from daq.service.tasks import Supervisor, cancel
from daq.sinks.notify import courier, sink
from daq.sinks.sink import Source
from daq.store.store import Store
from tests.sinks.rig import T0, until
from tests.support.command import write_config

LIMITS = {
    "too_hot": {"above": 200, "severity": "critical"},
    "cool": {"below": 10, "message": "Look at the burner"},
}


class Site:
    """An oven with the points z0, z1 and so on, and a kiln with z0. The sink is `night`."""

    def __init__(self, folder, monkeypatch, points=2, label="Zone", **settings):
        self._folder, self._count, self._label, self.settings = folder, points, label, settings
        self.more_sinks = {}
        self._passed = self.step = 0.0
        start = time.monotonic()
        fake = types.SimpleNamespace(monotonic=lambda: time.monotonic() + self._passed)
        for module in (courier, sink):
            monkeypatch.setattr(module, "time", fake)
        monkeypatch.setattr(
            clock, "now_ms", lambda: T0 + round((fake.monotonic() - start + self.step) * 1000)
        )

    def _config(self):
        def device(count, **more):
            points = {f"z{n}": {"register": n, "alarms": LIMITS} for n in range(count)}
            return {"link": "bus", "address": count, "points": points, **more}

        return load_config(
            write_config(
                self._folder,
                timezone="Europe/Berlin",
                web={"listen": 8080},
                links={"bus": {"serial": str(self._folder / "never-opened")}},
                devices={"oven": device(self._count, label="Curing oven"), "kiln": device(1)},
                groups={"top": {"points": ["oven.z1"]}},
                sinks={"night": {"type": "notify", **self.settings}, **self.more_sinks},
            )
        )

    async def __aenter__(self):
        config = self._config()
        self.store = store = Store(config.data_dir, config.history, config.name)
        await store.open()
        self._storing = asyncio.create_task(store.run())
        self.parts = parts = Parts(config, store, Supervisor())
        self.recorder = parts.recorder
        self.recorder.configure(config)
        self._source = Source(
            *(config.name, list, None),
            listed_alarms=self.recorder.alarms.listing,
            remember=store.put_state,
            recall=lambda key: store.state(key).get(key),
            committed=store.committed,
            plant=RunningPlant(parts),
        )
        await parts.sinks.apply(config.sinks, self._source)
        return self

    async def __aexit__(self, *_):
        await self.parts.sinks.stop(5)
        await cancel([self._storing])
        await self.store.close()

    async def reload(self, **changes):
        self.settings |= changes
        self.parts.monitor.config = config = self._config()
        await self.parts.sinks.apply(config.sinks, self._source)

    def read(self, device="oven", **values):
        points = tuple(PointInfo(name, f"{self._label} {name[1:]}", "°C") for name in values)
        scan = Scan(Layout(device, points), clock.now_ms(), [*values.values()], bytes(len(values)))
        self.recorder.observed(scan, [])

    async def acknowledge(self, name):
        await self.parts.alarm_actions.acknowledge(
            self.parts.alarm_actions.find([name]), "Anna", ""
        )

    @property
    def delivery(self):
        return self.parts.sinks.deliveries["night"]

    def count(self, name):
        return self.delivery.health().fields[name]

    async def sorted(self):
        """The sink has seen all that is stored, and has looked at the alarm list since."""
        for _ in range(2):
            self._passed += sink.REVIEW_EVERY
            self.recorder.system_event("mark", "")
            await self.store.committed()
            await until(lambda: not self.store.feed("night").backlog().records)

    async def later(self, seconds):
        await self.sorted()
        self._passed += seconds
        await self.sorted()
        for each in self.delivery._sink._couriers.values():
            each._woken.set()  # its timer runs on the real clock

    async def settled(self, seconds=0):
        await self.later(seconds)
        await until(lambda: not self.count("backlog"))
