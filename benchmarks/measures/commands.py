"""How long the quick commands take."""

import statistics
import time
from pathlib import Path

from benchmarks.figures import Figure
from tests.support.command import daq

EXAMPLE = Path(__file__).parents[2] / "config" / "plant.yaml"


def measure(bench):
    yield Figure("`daq --help`", _median_time("--help"), "s", ("under", 0.5))
    yield Figure("`daq check config/plant.yaml`", _median_time("check", EXAMPLE), "s", ("under", 1))


def _median_time(*arguments):
    times = []
    for _ in range(5):
        started = time.monotonic()
        daq(*arguments)
        times.append(time.monotonic() - started)
    return statistics.median(times)
