"""How long the quick commands take."""

import resource
import statistics
import time
from pathlib import Path

from benchmarks.figures import Figure
from tests.support.command import daq

EXAMPLE = Path(__file__).parents[2] / "config" / "plant.yaml"


def measure(bench):
    yield _timed("daq --help", ("under", 0.5), "--help")
    yield _timed("daq check config/plant.yaml", ("under", 1), "check", EXAMPLE)


def _timed(name, target, *arguments):
    times, cpu_times = [], []
    for _ in range(5):
        started, used = time.monotonic(), _cpu_of_children()
        daq(*arguments)
        times.append(time.monotonic() - started)
        cpu_times.append(_cpu_of_children() - used)
    note = f"{statistics.median(cpu_times):.2f} s of CPU"
    return Figure(f"`{name}`", statistics.median(times), "s", target, note)


def _cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
