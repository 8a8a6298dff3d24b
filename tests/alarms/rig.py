"""An engine with a fake clock and a store of JSON text."""

import json

from daq.alarms.config import LimitSettings
from daq.alarms.engine import AlarmEngine
from daq.model import Condition, Layout, PointInfo, Quality, Scan

START = 1_767_607_200_000  # 2026-01-05T10:00:00Z


def edges(events):
    """Events as short text, like 'z1.hot raised' or 'z1.chattering'."""
    return [
        " ".join(filter(None, [".".join(filter(None, [e.point, e.code])), e.state])) for e in events
    ]


def bit(point, code, active, severity="warning"):
    return Condition(point, code, active, f"{code} says the instrument", severity)


class Rig:
    """The device `oven`, with limits on its point `z1`, and the device `hall`."""

    def __init__(self, **limits):
        self.time, self.monotonic = START, 5000.0
        self.stored = {"cursor/broker": "17"}
        self.engine = AlarmEngine({})
        self.configure(**limits)

    def configure(self, devices=("oven", "hall"), **limits):
        self._config = {device: {} for device in devices}
        if limits:
            self._config["oven"]["z1"] = {
                code: LimitSettings.model_validate(given) for code, given in limits.items()
            }
        return self.engine.configure(self._config, self.time)

    def commit(self):
        for key, state in self.engine.take_changes().items():
            if state is None:
                self.stored.pop(key, None)
            else:
                self.stored[key] = json.dumps(state)

    def restart(self):
        self.commit()
        self.monotonic = 3.0
        self.engine = AlarmEngine({key: json.loads(text) for key, text in self.stored.items()})
        return self.engine.configure(self._config, self.time)

    def wait(self, seconds):
        self.time += round(seconds * 1000)
        self.monotonic += seconds

    def tick(self, after):
        self.wait(after)
        return self.engine.tick(self.time, self.monotonic)

    def scan(self, *conditions, after=1, device="oven", **readings):
        """A reading is a number, or a Quality that has no value."""
        self.wait(after)
        points = tuple(PointInfo(name, name.replace("z", "Zone "), "°C") for name in readings)
        values = [None if isinstance(each, Quality) else each for each in readings.values()]
        qualities = bytes(each if isinstance(each, Quality) else 0 for each in readings.values())
        scan = Scan(Layout(device, points), self.time, values, qualities) if readings else None
        return self.engine.observe(scan, device, conditions, self.time, self.monotonic)

    def states(self, *values, after=1, **others):
        """For each value of z1 in turn: R if it raises, C if it clears, and otherwise a dot."""
        scans = [self.scan(z1=value, after=after, **others) for value in values]
        return "".join(
            "".join(e.state[0].upper() for e in events if e.kind == "alarm" and e.code == "hot")
            or "."
            for events in scans
        )

    def ack(self, code="hot", point="z1", by="shift A"):
        return self.engine.acknowledge("oven", point, code, by, self.time)

    def shelve(self, seconds, code="hot"):
        return self.engine.shelve("oven", "z1", code, seconds, "shift A", self.time)

    def declare(self, points, conditions=(), device="oven"):
        return self.engine.declare(device, points, conditions, self.time)

    def flags(self, *names):
        return [tuple(row[name] for name in names) for row in self.engine.listing()]
