"""Ten times the workload's points, devices or history.

The larger plants are polled a tenth as often, so that no fixed cost is spread more thinly.
"""

from benchmarks.figures import Figure
from benchmarks.rig import long_history
from benchmarks.rig.bench import copy_into
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import WORKLOAD, Plant

TARGET = ("at most", 1.3)


def measure(bench):
    def trial(load, stored):
        with Plant(load) as plant:
            copy_into(plant, stored)
            # A service's own history has its summaries; to catch up on them costs only once.
            long_history.summarise(stored._replace(folder=plant.folder / "data"))
            found = plant.trial(Daq(plant), bench.scaled(30))  # with one packing of history
        return found, found.start_up / (load.devices * load.points)

    base, base_start = trial(WORKLOAD, bench.tenth_of_a_day)
    yield Figure("Start-up, workload", base.start_up, "s")
    slower = WORKLOAD._replace(interval=10 * WORKLOAD.interval)
    for name, load, stored in (
        ("points", slower._replace(points=10 * WORKLOAD.points), bench.tenth_of_a_day),
        ("devices", slower._replace(devices=10 * WORKLOAD.devices), bench.tenth_of_a_day),
        ("history", WORKLOAD, bench.day),
    ):
        grown, start = trial(load, stored)
        name, note = f"Ten times the {name}", f"{grown.memory:.0f} MB"
        yield Figure(f"{name}: CPU a value", grown.cost / base.cost, "times", TARGET, note)
        note = f"{grown.start_up:.1f} s in all"
        yield Figure(f"{name}: start-up a point", start / base_start, "times", TARGET, note)
        if load != WORKLOAD:  # 60,000 points
            yield Figure(f"{name}: memory", grown.memory, "MB", ("under", 250))
            yield Figure(f"{name}: CPU to start", grown.start_up_cpu, "s", ("under", 5))
