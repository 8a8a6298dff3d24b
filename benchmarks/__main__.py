"""Measures `daq run` beside its peers, on loopback. Exits 1 if a target is missed."""

import argparse
import compileall
import importlib
import os
import platform
import resource
import sys
import tempfile
import time
from pathlib import Path

import daq
from benchmarks.figures import table
from benchmarks.rig.bench import Bench

MEASURES = (
    "commands",
    "cpu",
    "formulas",
    "capacity",
    "latency",
    "serial_line",
    "modbus_server",
    "footprint",
    "packing",
    "trend",
    "tables",
    "reports",
    "seals",
    "backlog",
    "growth",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "measures", nargs="*", metavar="MEASURE", help=f"{', '.join(MEASURES)}; all by default"
    )
    parser.add_argument(
        "--quick", action="store_true", help="a fifth of each duration and history: only a guide"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.measures if name not in MEASURES]:
        parser.error(f"there is no measure {unknown[0]!r}; there are {', '.join(MEASURES)}")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    compileall.compile_dir(daq.__path__[0], quiet=1)  # as an installation has it

    machine, figures, started = _machine(), [], time.monotonic()
    with tempfile.TemporaryDirectory(prefix="bench-") as folder:
        bench = Bench(Path(folder), 0.2 if arguments.quick else 1.0)
        for name in arguments.measures or MEASURES:
            print(f"{name}, at {time.monotonic() - started:.0f} s", file=sys.stderr)
            for figure in importlib.import_module(f"benchmarks.measures.{name}").measure(bench):
                print("", *filter(None, figure.cells()), sep="  ", file=sys.stderr)
                figures.append(figure)
    kind = "A quick run" if arguments.quick else "A run"
    print(f"{kind} of {time.monotonic() - started:.0f} s on {machine}\n\n{table(figures)}")
    return int(any(figure.is_missed for figure in figures))


def _machine():
    model = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0]
    model = model.strip(": \t") or platform.machine()
    return (
        f"{os.cpu_count()} cores ({model}),"
        f" with Python {platform.python_version()} and a load of {os.getloadavg()[0]:.1f} before"
    )


if __name__ == "__main__":
    sys.exit(main())
