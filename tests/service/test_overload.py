"""A modelled processor and sink on a fake clock, around the real guard, grids and alarms."""

import time
from collections import Counter
from types import SimpleNamespace as Fake

import pytest

from daq.model import HealthRow
from daq.pollers.schedule import Grid
from daq.service.overload import OverloadGuard, busy_seconds
from daq.service.recorder import Recorder

TICK = 0.25


class Machine:
    """Polls take the processor first. Delivering a scan costs half as much as making it."""

    def __init__(self, **costs):
        self.costs = costs  # the share of the processor that each priority's polls want
        self.now = self.busy = self.backlog = 0.0
        self.server_takes, self.is_up = 1.0, True
        self.events = []
        store = Fake(append=self.events.append, state=lambda _: {}, put_state=lambda *_: None)
        self.recorder = Recorder(store)
        self.reload()
        self.restart()

    def reload(self):
        self.grids = {priority: Grid(TICK) for priority in ("high", "medium", "low")}
        for grid in self.grids.values():
            grid.start(self.now)

    def restart(self):
        links = Fake(pollers=[Fake(stations={"rack": self})])
        parts = Fake(recorder=self.recorder, links=links, sinks=Fake(deliveries={"db": self}))
        self.guard = OverloadGuard(parts, self.now, lambda: self.busy)

    @property
    def lag(self):
        return self.backlog / (sum(self.costs.values()) / 2)

    def health(self):
        return HealthRow("sink", "db", {"up": self.is_up, "backlog": self.backlog, "lag": self.lag})

    def run(self, seconds):
        """Each priority's share of its scans that were made."""
        scans, self.worst_lag = Counter(), 0.0
        for _ in range(round(seconds / TICK)):
            polling = 0.0
            for priority, grid in self.grids.items():
                if grid.due <= self.now:
                    grid.finish(self.now, self.now)
                    scans[priority] += 1
                    polling += self.costs[priority] * TICK
            self.backlog += polling / 2
            sent = min(self.backlog, TICK - polling, self.server_takes * TICK) * self.is_up
            self.backlog -= sent
            self.busy += polling + sent
            self.now += TICK
            self.worst_lag = max(self.worst_lag, self.lag)
            self.guard.tend(self.now)
        return {priority: count * TICK / seconds for priority, count in scans.items()}

    @property
    def alarms(self):
        return [(event.code, event.state) for event in self.events]


FULL_RATE = {"high": 1, "medium": 1, "low": 1}


def test_low_priority_gives_way_first_and_the_sink_keeps_up():
    machine = Machine(high=0.2, medium=0.2, low=0.5)
    rates = machine.run(3600)
    assert rates["high"] == rates["medium"] == 1
    assert 0.25 <= rates["low"] < 0.6
    assert machine.worst_lag < 20  # at the full rate it would be 2,800 s
    assert machine.alarms == [("overloaded", "raised")]
    assert machine.events[0].message.endswith("fewer scans: 1 in 4 at low priority")


def test_high_priority_gives_way_only_if_nothing_else_is_enough():
    machine = Machine(high=0.2, medium=0.7, low=0.05)
    rates = machine.run(1800)
    assert rates["high"] == 1 > rates["medium"] > rates["low"]
    assert machine.worst_lag < 30
    machine = Machine(high=0.9, medium=0.02, low=0.02)
    assert 0.5 <= machine.run(1800)["high"] < 0.9
    assert machine.worst_lag < 40


@pytest.mark.parametrize("meanwhile", ["reload", "restart"])
def test_the_full_rate_returns_and_the_alarm_clears_when_the_load_goes(meanwhile):
    machine = Machine(high=0.2, medium=0.7, low=0.05)
    machine.run(60)
    machine.reload()
    if meanwhile == "restart":
        machine.restart()
    assert machine.run(120)["medium"] < 0.8
    machine.costs["medium"] = 0.1
    machine.run(180)
    assert machine.run(60) == FULL_RATE
    assert machine.alarms == [("overloaded", "raised"), ("overloaded", "cleared")]


def test_no_scan_is_missed_for_an_outage_its_backlog_or_a_slow_server():
    machine = Machine(high=0.2, medium=0.2, low=0.2)
    machine.is_up = False
    assert machine.run(300) == FULL_RATE
    machine.is_up = True
    assert machine.run(300) == FULL_RATE  # the processor is full, and the backlog shrinks
    machine.server_takes = 0.1
    assert machine.run(300) == FULL_RATE
    assert machine.alarms == []


def test_skipped_ticks_are_counted_and_a_long_interval_is_left_alone():
    quick, hourly = Grid(1.0), Grid(3600.0)
    for grid in (quick, hourly):
        grid.start(0.0)
        grid.slow_down(8)
        grid.finish(0.0, 0.1)
    assert (quick.due, quick.missed) == (8.0, 7)
    assert (hourly.due, hourly.missed) == (3600.0, 0)


def test_time_at_work_counts_as_busy():
    before, until = busy_seconds(), time.thread_time() + 0.02
    while time.thread_time() < until:
        pass
    assert busy_seconds() - before >= 0.02
