"""The load that daq holds with both sinks: the workload's devices, and more of them."""

from benchmarks.figures import Figure, cores
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import WORKLOAD, Plant

TARGET_DEVICES = 400  # 48,000 values/s
STEP = 100
MOST_LOST = 1.0  # per cent


def measure(bench):
    trial, lost = _try(TARGET_DEVICES, bench.scaled(60))
    name = "Scans missed or undelivered at 48,000 values/s"
    yield Figure(name, lost, "%", ("under", MOST_LOST), cores(trial.stretch))
    if lost >= MOST_LOST:
        return

    # Short tries find the edge, and only a whole minute counts.
    devices = TARGET_DEVICES + 2 * STEP
    while (beyond := _try(devices, bench.scaled(10)))[1] < MOST_LOST:
        devices += STEP
    for fewer in range(devices - STEP, TARGET_DEVICES, -STEP):
        if (tried := _try(fewer, bench.scaled(60)))[1] < MOST_LOST:
            trial = tried[0]
            break
        devices, beyond = fewer, tried
    yield Figure("Most that is held", trial.rate, "values/s", note=cores(trial.stretch))
    name = f"Scans missed or undelivered at {_load(devices).rate:,.0f} values/s"
    note = f"{beyond[0].punctuality.missed:.1%} missed; {cores(beyond[0].stretch)}"
    yield Figure(name, beyond[1], "%", note=note)


def _load(devices):
    return WORKLOAD._replace(devices=devices)


def _try(devices, seconds):
    with Plant(_load(devices)) as plant:
        trial = plant.trial(Daq(plant), seconds)
    return trial, 100 * max(trial.punctuality.missed, 1 - trial.rate / plant.load.rate)
