"""The workload, while InfluxDB returns to a long backlog, and while the history is exported."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.figures import Figure, cores, lateness
from benchmarks.rig.bench import copy_into
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import Plant
from benchmarks.rig.processes import peak_memory
from daq.model import iso_time
from tests.support.command import DAQ
from tests.support.servers import wait_until


def measure(bench):
    day, tenth = bench.day, bench.tenth_of_a_day
    small = _catch_up(tenth, bench.scaled(30))[-1]
    rate, stretch, punctuality, large = _catch_up(day, bench.scaled(30))
    yield Figure("Catching up", rate, "values/s", ("at least", 100_000), cores(stretch))
    yield lateness("while a backlog drains", punctuality)
    for stored, memory in ((tenth, small), (day, large)):
        name = f"Memory, backlog of {stored.values / 1e6:.0f} million values"
        yield Figure(name, memory, "MB", ("under", 150))
    yield from _exports(day, bench.scaled(10))


def _catch_up(stored, seconds):
    """All that is stored waits for the sink, and its server is down at first."""
    with Plant() as plant:
        copy_into(plant, stored)
        plant.influx.stop()
        with Daq(plant, backfill=True) as daq:
            plant.await_polling()
            plant.influx.start()
            wait_until(lambda: daq.logged("sink is back"), what="the sink to return")
            before = plant.count_in_influx("reading", "time > 0")
            stretch = plant.watch(daq, seconds)
            memory = peak_memory(daq.process)
        arrived = plant.count_in_influx("reading", "time > 0") - before
        return arrived / stretch.seconds, stretch, plant.punctuality(stretch), memory


def _exports(stored, seconds):
    with Plant() as plant:
        copy_into(plant, stored)
        with Daq(plant, web=True) as daq, ThreadPoolExecutor(1) as thread:
            plant.await_polling()
            with subprocess.Popen([DAQ, "export", daq.config], stdout=subprocess.PIPE) as export:
                yield from _export("`daq export`", export.stdout, plant, daq, thread, seconds)
                export.kill()
            with daq.get("/api/export", **{"from": iso_time(stored.start)}) as download:
                yield from _export("a download", download, plant, daq, thread, seconds)


def _export(name, stream, plant, daq, thread, seconds):
    def count_rows():
        rows, end = 0, time.monotonic() + seconds
        while time.monotonic() < end:
            if not (chunk := stream.read(65_536)):
                raise RuntimeError(f"{name} ended early")
            rows += chunk.count(b"\n")
        return rows

    stream.readline()
    rows = thread.submit(count_rows)
    stretch = plant.watch(daq, seconds)
    yield Figure(f"Speed of {name}", rows.result() / seconds, "values/s")
    yield lateness(f"during {name}", plant.punctuality(stretch))
