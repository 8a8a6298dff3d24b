"""The workload: its cost beside the peers', its lateness and its memory."""

import sqlite3
from contextlib import closing

from benchmarks.figures import Figure, lateness
from benchmarks.peers.collectors import Collectd, InfluxdWithUdp, PlainScript
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import WORKLOAD, Plant

LIMITS = {"too_hot": {"above": 900, "hysteresis": 2, "delay": 5}}


def measure(bench):
    with Plant() as plant:
        script = plant.trial(PlainScript(plant), bench.scaled(20))
    with Plant() as plant:
        daq = plant.trial(Daq(plant), bench.scaled(60))
        packings = _packings(plant.folder / "data")
    # More is beyond collectd: it makes a request and a message for each value.
    with Plant(WORKLOAD._replace(devices=WORKLOAD.devices // 4), InfluxdWithUdp) as plant:
        collectd = plant.trial(Collectd(plant), bench.scaled(20))
    with Plant() as plant:
        limited = plant.trial(Daq(plant, alarms=LIMITS), bench.scaled(30))

    for name, trial in (
        ("daq", daq),
        ("daq, a limit alarm on every point", limited),
        ("plain script", script),
        ("collectd", collectd),
    ):
        note = f"{trial.rate:,.0f} values/s arrived"
        yield Figure(f"CPU a value: {name}", trial.cost, "µs", note=note)
    yield Figure("Less CPU than the script", script.cost / daq.cost, "times", ("at least", 5))
    yield Figure("Less CPU than collectd", collectd.cost / daq.cost, "times", ("at least", 4))
    yield lateness(f"with {packings} packings of history", daq.punctuality)
    yield Figure("Memory, workload", daq.memory, "MB", ("under", 150))


def _packings(data_dir):
    with closing(sqlite3.connect(data_dir / "history.db")) as db:
        return db.execute("SELECT count(*) FROM segments").fetchone()[0]
