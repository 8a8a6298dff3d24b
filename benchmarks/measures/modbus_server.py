"""Ten libmodbus masters read 250 channels, while 1,000 values/s are polled and delivered."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, cores, lateness
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import Load, Plant
from tests.support.servers import free_port, program

LOAD = Load(devices=10, points=25, interval=0.25)
CLIENTS, RATE = 10, 510  # a little above the target, which is then met only by keeping up


def measure(bench):
    binary, source = bench.folder / "masters", Path(__file__).parents[1] / "rig/masters.c"
    subprocess.run(
        [program("gcc"), "-O2", "-o", binary, source, "-lmodbus", "-pthread"], check=True
    )
    port, seconds = free_port(), bench.scaled(20)
    channels = [f"device_{d}.point_{p}" for d in range(LOAD.devices) for p in range(LOAD.points)]
    with Plant(LOAD) as plant, tempfile.TemporaryFile() as output:
        daq = Daq(plant)
        with daq.config.open("a") as config:
            print("modbus_server:", json.dumps({"listen": port, "channels": channels}), file=config)
        with daq:
            plant.await_polling()
            command = [binary, *map(str, (port, CLIENTS, RATE, seconds))]
            with subprocess.Popen(command, stdout=output) as masters:
                stretch = plant.watch(daq, seconds)
            if masters.returncode:
                raise RuntimeError(f"the masters failed with {masters.returncode}")
            punctuality = plant.punctuality(stretch)
        output.seek(0)
        took, *delays = map(float, output)
    rate, note = len(delays) / took, f"median {1000 * np.median(delays):.2f} ms"
    yield Figure(
        "Modbus server, 10 masters", rate, "requests/s", ("at least", 5000), cores(stretch)
    )
    yield Figure("Its replies, p99", 1000 * np.quantile(delays, 0.99), "ms", ("under", 10), note)
    yield lateness("while serving Modbus", punctuality)
