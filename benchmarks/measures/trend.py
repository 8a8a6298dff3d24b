"""The viewer's trend of one point over a day, from a running service with 1,000 points."""

import json
import statistics
import time

from benchmarks.figures import Figure
from benchmarks.rig import history
from benchmarks.rig.bench import copy_into
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import Load, Plant
from daq.model import iso_time

LOAD = Load(history.DEVICES, history.POINTS, interval=1.0)


def measure(bench):
    day, times = bench.day, []
    period = {"from": iso_time(day.start), "to": iso_time(day.end)}
    with Plant(LOAD) as plant:
        copy_into(plant, day)
        with Daq(plant, web=True) as daq:
            plant.await_polling()
            for n in range(0, history.DEVICES, 5):  # another device each time
                started = time.monotonic()
                with daq.get("/api/trend", device=f"rack_{n}", point="input_7", **period) as reply:
                    (series,) = json.load(reply)["series"]
                times.append(1000 * (time.monotonic() - started))
    note = f"worst of {len(times)}: {max(times):.0f} ms; {len(series['points']):,} points drawn"
    yield Figure("Trend of a day, median", statistics.median(times), "ms", ("under", 300), note)
