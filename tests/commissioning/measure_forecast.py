"""What `daq check` forecasts, beside what `daq run` achieves on the paced simulator.

    python -m tests.commissioning.measure_forecast [SECONDS]

It goes by the machine's clock, so it is no test: a busy machine makes the intervals longer.
"""

import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from statistics import fmean

from daq.sim import PtyServer, create
from tests.support.background import in_background
from tests.support.command import Service, daq, write_config

# The instruments, the baud rate, and the priority of their inputs.
LINES = {
    "1 MTL838C": (["mtl838c"], 9600, "high"),
    "MTL838C, Acromag, Despatch": (["mtl838c", "acromag924", "despatch"], 19200, "high"),
    "8 Acromags": (["acromag924"] * 8, 9600, "high"),
    "8 MTL838Cs": (["mtl838c"] * 8, 9600, "medium"),
    "31 MTL838Cs": (["mtl838c"] * 31, 19200, "medium"),
}
POINTS = {"mtl838c": "input_1", "acromag924": "input_0", "despatch": "pv"}


def scan_times(service, device, point):
    rows = service.export("--device", device, "--point", point)
    return [datetime.fromisoformat(row["time"]).timestamp() for row in rows]


def measure(kinds, baud, priority, seconds):
    units = {f"d{n}": create(kind, n) for n, kind in enumerate(kinds, start=1)}
    with (
        tempfile.TemporaryDirectory() as folder,
        in_background(PtyServer(units.values(), baud=baud)) as line,
    ):
        own = {"priority": priority, "timeout": 2}
        devices = {name: unit.device_config("bus") | own for name, unit in units.items()}
        config = write_config(folder, links={"bus": line.link_config()}, devices=devices)
        warning = daq("check", config).stderr
        forecast = float(re.search(rf"It can carry {priority} ([\d.]+) s", warning)[1])
        with Service(config) as service:
            time.sleep(seconds)
            service.stop()
        points = [POINTS[kind] for kind in kinds]
        times = [scan_times(service, *each) for each in zip(units, points, strict=True)]
    all_learned = max(each[0] for each in times)
    steady = [[moment for moment in each if moment > all_learned] for each in times]
    return forecast, fmean((each[-1] - each[0]) / (len(each) - 1) for each in steady)


if __name__ == "__main__":
    seconds = float(sys.argv[1]) if sys.argv[1:] else 180
    with ThreadPoolExecutor(len(LINES)) as pool:
        results = pool.map(lambda line: measure(*line, seconds), LINES.values())
        for (name, (_, baud, priority)), (said, shown) in zip(LINES.items(), results, strict=True):
            cells = (
                name,
                baud,
                priority,
                f"{said:g} s",
                f"{shown:.3g} s",
                f"{said / shown - 1:+.1%}",
            )
            print("|", " | ".join(map(str, cells)), "|", flush=True)
