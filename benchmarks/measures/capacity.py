"""The load that daq holds for a minute: more of the workload's devices, and what sets the limit."""

import os
from bisect import bisect

from benchmarks.figures import Figure, cores
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import WORKLOAD, Plant
from tests.support.servers import Influxd

TARGET = ("at least", 100_000)
# Numbers of devices, of which 834 make the target. Three tries bisect seven steps.
WITH_BOTH = range(534, 1135, 100)
WITH_MQTT = range(634, 1835, 200)
MOST_LOST = 0.01
FULL_MACHINE, FULL_CORE = 0.9, 0.8


def measure(bench):
    yield from _search(bench, "both sinks", WITH_BOTH, Influxd)
    yield from _search(bench, "MQTT alone", WITH_MQTT, None)


def _search(bench, sinks, steps, influx):
    trials = {}  # the latest at each step

    def fails(devices, seconds):
        with Plant(_load(devices), influx) as plant:
            trials[devices] = plant.trial(Daq(plant), bench.scaled(seconds))
        return _lost(trials[devices], devices) >= MOST_LOST

    # Short tries find the edge, and only a whole minute counts.
    edge = bisect(steps, False, key=lambda devices: fails(devices, 10))
    held = next((devices for devices in steps[:edge][::-1] if not fails(devices, 60)), 0)
    beyond = min((devices for devices in trials if devices > held), default=None)
    limit = _limit(trials[beyond]) if beyond else "not reached"
    note = f"limit: {limit}; {cores(trials[held].stretch) if held else 'no step was held'}"
    rate, target = _load(held).rate, None if limit == "influxd" else TARGET
    yield Figure(f"Most that is held, {sinks}", rate, "values/s", target, note)
    if beyond:
        trial = trials[beyond]
        name = f"Scans missed or undelivered at {_load(beyond).rate:,.0f} values/s, {sinks}"
        note = f"{trial.punctuality.missed:.1%} missed in {trial.stretch.seconds:.0f} s"
        yield Figure(name, 100 * _lost(trial, beyond), "%", note=f"{note}; {cores(trial.stretch)}")


def _load(devices):
    return WORKLOAD._replace(devices=devices)


def _lost(trial, devices):
    return max(trial.punctuality.missed, 1 - trial.rate / _load(devices).rate)


def _limit(failed):
    """A sink counts as the limit only if it fell behind while daq and the machine had time."""
    used = failed.stretch.cores
    if sum(used.values()) >= FULL_MACHINE * os.cpu_count():
        return f"the machine's {os.cpu_count()} cores"
    if used["collector"] >= FULL_CORE or failed.punctuality.missed >= MOST_LOST:
        return "daq's core"
    return min(failed.arrived_in, key=failed.arrived_in.get)
