"""Computed points on a plant of made-up readings, with fake clocks."""

import json
from datetime import datetime

from daq.computed.engine import Engine
from daq.config import load_config
from daq.model import QUALITY_NAMES, Latest, Layout, PointInfo, Quality, Scan
from tests.support.command import write_config

UNITS = {"t": "°C", "u": "°C", "flow": "l/s", "a": None, "b": None, "c": None, "zone 1-a": None}
START = "2026-03-27T12:00:00+00:00"


def config_with(folder, points, inputs=None, **settings):
    own = {
        name: {"register": n, "type": "uint16", "unit": unit}
        for n, (name, unit) in enumerate(UNITS.items())
    }
    for name, keys in (inputs or {}).items():
        own[name] = own.get(name, {}) | keys
    devices = {
        "m": {"link": "bus", "address": 1, "points": own},
        "calc": {"profile": "computed", "points": points},
    }
    links = {"bus": {"host": "127.0.0.1"}}
    return load_config(write_config(folder, links=links, devices=devices, **settings))


class Bench:
    def __init__(self, folder, points, **settings):
        self.folder, self.units = folder, dict(UNITS)
        self.now, self.time = 1000.0, int(datetime.fromisoformat(START).timestamp() * 1000)
        self.stored, self.events, self.latest = {}, [], {}
        self.engine = Engine({})
        self.reload(points, **settings)

    def reload(self, points, **settings):
        self.config = config_with(self.folder, points, **settings)
        symbol = {"C": "°C", "F": "°F", "K": "K"}[self.config.temperature_unit]
        self.units |= {"t": symbol, "u": symbol}
        self._configure()

    def _configure(self):
        self.engine.configure(self.config, self.latest_of, self.time, self.now)
        self._store()

    def latest_of(self, device):
        return self.latest if device == "m" else {}

    def kill(self, down_for):
        """The monotonic clock starts again, as after a power cut."""
        self.time, self.now, self.latest = self.time + down_for * 1000, 5.0, {}
        self.engine = Engine(json.loads(json.dumps(self.stored)))
        self._configure()

    def wait(self, seconds):
        self.now += seconds
        self.time += round(seconds * 1000)

    def read(self, **given):
        """A value, a quality with no value, or both."""
        pairs = [
            (None, each)
            if isinstance(each, Quality)
            else each
            if type(each) is tuple
            else (each, 0)
            for each in given.values()
        ]
        points = tuple(PointInfo(name, name, self.units[name], interval=1000) for name in given)
        for point, (value, quality) in zip(points, pairs, strict=True):
            self.latest[point.name] = Latest(point, value, quality, self.time, self.now)
        values, qualities = zip(*pairs, strict=True)
        scan = Scan(Layout("m", points), self.time, list(values), bytes(qualities))
        self.engine.observe(scan, self.now)
        self._store()
        return self

    def hold(self, seconds, **given):
        """A reading at the start of each second."""
        for _ in range(seconds):
            self.read(**given)
            self.wait(1)

    def _store(self):
        events, state = self.engine.take_changes(self.time, self.now)
        self.events += events
        self.stored |= state

    def results(self):
        self.engine.reset_those_due(self.time, self.now)
        (scan,) = self.engine.scans(("medium",), self.time, self.now)
        self._store()
        self.shown_units = {point.name: point.unit for point in scan.layout.points}
        return {
            point.name: (value, QUALITY_NAMES[quality])
            for point, value, quality in zip(
                scan.layout.points, scan.values, scan.qualities, strict=True
            )
        }

    def __getitem__(self, name):
        return self.results()[name]
