"""Cures that go through the real store and keeper, and poppler to read their reports."""

import math
import subprocess
from contextlib import asynccontextmanager
from unittest.mock import patch

from daq import clock
from daq.batches.keeper import Keeper
from daq.config import load_config
from daq.model import Event, Layout, PointInfo, Quality, Scan
from daq.reports.make import write_report
from daq.reports.subject import Site
from tests.store.rig import T0, opened
from tests.support.command import write_config

SPEC = {"soak": {"target": 180, "tolerance": 5, "at_least": "45m"}, "max": 190}
STEP = 10_000


def configured(folder, zones=2, spec=SPEC, label="Curing oven 1", **more):
    points = {f"z{n}": {"register": n, "unit": "°C"} for n in range(1, zones + 1)}
    names = [f"oven.{name}" for name in points]
    points["bar"] = {"register": 0, "unit": "bar"}
    group = {"label": label, "points": [*names, "oven.bar"], "batch": {"spec": "cure"}}
    settings = {
        "timezone": "Europe/Berlin",
        "links": {"bus": {"host": "127.0.0.1", "port": 1}},
        "devices": {"oven": {"link": "bus", "address": 1, "points": points}},
        "groups": {"oven1": group},
        "specs": {"cure": {"points": names, **spec}},
    }
    return load_config(write_config(folder, **settings | more))


class Oven:
    """Its zones and a pressure, which are read every ten seconds."""

    def __init__(self, store, config):
        self.store, self.config, self.now, self.unit = store, config, T0, "°C"
        self.keeper = Keeper(store, lambda: self.config, paced=False)
        self.zones = len(config.groups["oven1"].points) - 1
        self.label = "Zone {}".format

    def info(self, device, point):
        if point == "bar":
            return PointInfo(point, "Pressure", "bar", interval=STEP)
        correction = ((100, 0.5), (300, -1.5)) if point == "z1" else ()
        label = self.label(point[1:])
        return PointInfo(point, label, self.unit, correction=correction, interval=STEP)

    def run(self, minutes, start=180, end=None, broken=(), ripple=0):
        """Zone n reads n - 1 tenths of a degree more than the first."""
        names = [*(f"z{n}" for n in range(1, self.zones + 1)), "bar"]
        layout = Layout("oven", tuple(self.info("oven", name) for name in names))
        steps = round(minutes * 60_000 / STEP)
        for step in range(steps):
            level = start + ((start if end is None else end) - start) * step / steps
            values = [
                round(level + n / 10 + ripple * math.sin(self.now / 2e5 + n), 1)
                for n in range(self.zones)
            ]
            values = [None if n in broken else v for n, v in enumerate(values, 1)] + [6.25]
            qualities = bytes(Quality.OPEN_CIRCUIT if v is None else 0 for v in values)
            self.store.append(Scan(layout, self.now, values, qualities))
            self.now += STEP

    def event(self, kind, code, message, *more, **named):
        self.store.append(Event(self.now, kind, code, message, *more, **named))

    def start(self, **fields):
        return self.keeper.start("oven1", fields, "Ana", self.info)

    async def finish(self):
        batch = self.keeper.stop("oven1", "Ben")
        await self.keeper.conclude(batch, may_wait=False)
        await self.keeper.stored()
        return batch

    async def report(self, subject):
        await self.keeper.stored()
        return write_report(Site.of(self.config), subject)


@asynccontextmanager
async def running(folder, **settings):
    config = configured(folder, **settings)
    async with opened(config.data_dir) as store:
        oven = Oven(store, config)
        with patch.object(clock, "now_ms", lambda: oven.now):
            yield oven


def poppler(*command):
    done = subprocess.run(command, capture_output=True, check=True)
    assert not done.stderr
    return done.stdout


def text_of(path):
    """In the order of drawing, with single spaces."""
    return " ".join(poppler("pdftotext", "-raw", path, "-").decode().split())
