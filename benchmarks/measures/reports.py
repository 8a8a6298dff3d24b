"""The report of a batch of 24 hours, with 32 points at 1 Hz."""

import resource
import statistics
import subprocess
import time

from benchmarks.figures import Figure
from benchmarks.rig import long_history
from daq.model import iso_time
from tests.support.command import DAQ, daq, json_lines, write_config


def measure(bench):
    folder = bench.folder / "report"
    day = long_history.build(folder / "data", 1)
    points = {f"input_{n}": {"register": n, "unit": "°C"} for n in range(long_history.POINTS)}
    soak = {"target": 225, "tolerance": 160, "at_least": "20h"}
    config = write_config(
        folder,
        history=long_history.KEPT,
        links={"bus": {"host": "127.0.0.1", "port": 1}},
        devices={"rack": {"link": "bus", "address": 1, "points": points}},
        groups={"oven": {"points": [f"rack.{name}" for name in points], "batch": {"spec": "long"}}},
        specs={"long": {"soak": soak, "max": 400}},
        reports={"at_batch_end": False},
    )
    period = "--from", iso_time(day.start + 1000), "--to", iso_time(day.end - 1000)
    marked = daq("batch", "mark", config, "oven", *period, "--why", "a benchmark", "--json")
    (batch,), output = json_lines(marked.stdout), folder / "day.pdf"
    assert batch["verdict"] == "pass"
    runs = [_timed("report", config, "--batch", batch["id"], "--output", output) for _ in range(3)]
    seconds, cpu = map(statistics.median, zip(*runs, strict=True))
    note = f"{cpu:.1f} s of CPU; {output.stat().st_size / 1000:.0f} kB"
    yield Figure("Report of 24 hours, 32 points", seconds, "s", ("under", 3), note)


def _timed(*arguments):
    """The seconds of the whole command, by the clock and of CPU."""
    began, before = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([DAQ, *arguments], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.monotonic() - began, sum(after[:2]) - sum(before[:2])
