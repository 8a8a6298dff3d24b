"""From a device's reply to an MQTT subscriber, at 1,000 values/s."""

import numpy as np

from benchmarks.figures import Figure
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import Load, Plant

LOAD = Load(devices=10, points=25, interval=0.25)


def measure(bench):
    with Plant(LOAD) as plant:
        start, end, _ = plant.trial(Daq(plant), bench.scaled(15)).stretch
        delays = []
        for device, asked in enumerate(plant.slave.scan_times()):
            topic = f"daq/plant1/device_{device}/readings".encode()
            # The slave answers at once, and each of its answers is one message.
            arrived = np.array([each.arrived for each in plant.messages() if each.topic == topic])
            chosen = np.flatnonzero((asked >= start) & (asked < end))
            delays.extend(1000 * (arrived[chosen] - asked[chosen]))
    note = f"median {np.median(delays):.0f} ms"
    yield Figure("Reply to subscriber, p99", np.quantile(delays, 0.99), "ms", ("under", 400), note)
