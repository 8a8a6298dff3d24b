"""What 1,000 formulas of four inputs cost at 1 Hz, with their history."""

import time

from benchmarks.figures import Figure
from benchmarks.rig.processes import cpu_seconds
from benchmarks.rig.slave import Slave
from tests.support.command import Service, write_config
from tests.support.servers import HOST

DEVICES, POINTS, FORMULAS = 20, 50, 1000
SHAPES = (
    "mean({}, {}, {}, {})",
    "max({}, {}) - min({}, {})",
    "({} + {}) * 0.5 - {} / (1 + abs({}))",
    "{} if {} > {} else {}",
    "mean({}, {}, {}, {}, at_least=3)",
)
WARM_UP = 5.0


def measure(bench):
    inputs = [f"device_{d}.point_{p}" for d in range(DEVICES) for p in range(POINTS)]
    formulas = {
        f"formula_{n}": {
            "formula": SHAPES[n % len(SHAPES)].format(
                *(inputs[(n + 251 * k) % len(inputs)] for k in range(4))
            )
        }
        for n in range(FORMULAS)
    }
    seconds = bench.scaled(50)
    without = _share(bench.folder / "no-formulas", {}, seconds)
    calc = {"calc": {"profile": "computed", "points": formulas}}
    cost = _share(bench.folder / "formulas", calc, seconds) - without
    note = f"beyond the {without:.1f}% that their {len(inputs):,} inputs take"
    yield Figure("CPU of 1,000 formulas at 1 Hz", cost, "%", ("under", 3), note)


def _share(folder, computed, seconds):
    folder.mkdir()
    points = {f"point_{n}": {"register": 2 * n, "type": "float32"} for n in range(POINTS)}
    devices = {
        f"device_{n}": {"link": f"link_{n}", "address": 1, "points": points} for n in range(DEVICES)
    }
    with Slave(folder, DEVICES) as slave:
        links = {f"link_{n}": {"host": HOST, "port": port} for n, port in enumerate(slave.ports)}
        with Service(write_config(folder, links=links, devices=devices | computed)) as service:
            time.sleep(WARM_UP)
            before, start = cpu_seconds(service.process), time.monotonic()
            time.sleep(seconds)
            share = 100 * (cpu_seconds(service.process) - before) / (time.monotonic() - start)
            if computed:
                rows = service.export("--device", "calc", "--from", "-5s")
                if sum(row["quality"] == "good" for row in rows) < FORMULAS:
                    raise RuntimeError("the formulas gave no good values")
    return share
