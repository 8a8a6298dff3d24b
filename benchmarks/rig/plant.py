"""The devices and both sinks, around one collector, and a measured stretch of its work."""

import math
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from benchmarks.rig.processes import cpu_seconds, machine_cpu_seconds, peak_memory
from benchmarks.rig.slave import LOG_DELAY, Punctuality, Slave
from tests.support.servers import Influxd, Mosquitto, program, wait_until

DATABASE = "daq"
WARM_UP = 3.0
GRACE = 2.0  # for the last values of a stretch to arrive


class Load(NamedTuple):
    devices: int = 200
    points: int = 30
    interval: float = 0.25

    @property
    def rate(self):
        return self.devices * self.points / self.interval


WORKLOAD = Load()


class Message(NamedTuple):
    arrived: float
    topic: bytes
    payload: bytes


class Stretch(NamedTuple):
    start: float
    end: float
    cores: dict[str, float]  # the share of a core that each process took, and all others

    @property
    def seconds(self):
        return self.end - self.start


class Trial(NamedTuple):
    stretch: Stretch
    arrived_in: dict[str, int]  # values of the stretch, by the sink's server
    punctuality: Punctuality
    memory: float
    start_up: float
    start_up_cpu: float

    @property
    def arrived(self):
        return min(self.arrived_in.values())

    @property
    def rate(self):
        return self.arrived / self.stretch.seconds

    @property
    def cost(self):
        """The collector's CPU for each value that arrived, in µs."""
        return self.stretch.cores["collector"] / self.rate * 1e6 if self.arrived else math.inf


class Plant:
    def __init__(self, load=WORKLOAD, influx=Influxd):
        """With None for `influx`, the broker is the only sink."""
        self.load = load
        with ExitStack() as stack:
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))
            self.influx = influx and stack.enter_context(influx())
            if self.influx:
                self.influx.query("", f"CREATE DATABASE {DATABASE}")
            self.broker = stack.enter_context(Mosquitto())
            self.slave = stack.enter_context(Slave(self.folder, load.devices))
            self._subscribe(stack)
            self._stack = stack.pop_all()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _subscribe(self, stack):
        """Into a file, so that nothing of the benchmark's own competes with the collector."""
        self._messages = self.folder / "messages"
        self.broker.publish("subscribed", "yes", retain=True)
        command = [program("mosquitto_sub"), *self.broker.client_arguments()]
        with self._messages.open("wb") as file:
            self._subscriber = subprocess.Popen(
                [*command, "-t", "#", "-F", "%U %t %p"], stdout=file
            )
        stack.callback(self._subscriber.wait)
        stack.callback(self._subscriber.kill)
        wait_until(lambda: self._messages.stat().st_size, what="the subscription")

    def messages(self):
        with self._messages.open("rb") as file:
            for line in file:
                if line.endswith(b"\n"):
                    arrived, topic, payload = line.split(b" ", 2)
                    yield Message(float(arrived), topic, payload)

    def count_in_influx(self, measurement, where):
        rows = self.influx.query(DATABASE, f"SELECT count(value) FROM {measurement} WHERE {where}")
        return rows[0]["count"] if rows else 0

    def watch(self, collector, seconds):
        processes = {
            "collector": collector.process,
            "influxd": self.influx and self.influx.process,
            "mosquitto": self.broker.process,
            "subscriber": self._subscriber,
            "slave": self.slave.process,
        }
        before = {name: cpu_seconds(each) for name, each in processes.items() if each}
        start, machine_before = time.time(), machine_cpu_seconds()
        time.sleep(seconds)
        end = time.time()
        if collector.process.poll() is not None:
            raise RuntimeError(f"the collector has ended:\n{collector.log()[-2000:]}")
        used = {name: cpu_seconds(processes[name]) - cpu for name, cpu in before.items()}
        used["others"] = max(0, machine_cpu_seconds() - machine_before - sum(used.values()))
        return Stretch(start, end, {name: cpu / (end - start) for name, cpu in used.items()})

    def punctuality(self, stretch):
        time.sleep(max(0, stretch.end + self.load.interval + LOG_DELAY - time.time()))
        return self.slave.punctuality(self.load.interval, stretch.start, stretch.end)

    def await_polling(self, collector=None):
        """Returns when every device had been asked, and the CPU that the collector had used."""

        def all_asked():
            time.sleep(0.25)
            return all(map(len, self.slave.scan_times()))

        wait_until(all_asked, 60, "every device to be polled")
        used = cpu_seconds(collector.process) if collector else None
        polling = max(times[0] for times in self.slave.scan_times())
        time.sleep(max(0, polling + max(WARM_UP, self.load.interval) - time.time()))
        return polling, used

    def trial(self, collector, seconds):
        """The collector is killed before the count, so that one which lags gains nothing."""
        launched = time.time()
        with collector:
            polling, start_up_cpu = self.await_polling(collector)
            stretch = self.watch(collector, seconds)
            time.sleep(GRACE)
            punctuality, memory = self.punctuality(stretch), peak_memory(collector.process)
        start, end = stretch.start, stretch.end
        carried = map(collector.values_in, self.messages())
        arrived = {"mosquitto": sum(count for stamp, count in carried if start <= stamp < end)}
        if self.influx:
            period = f"time >= {start * 1e9:.0f} AND time < {end * 1e9:.0f}"
            arrived["influxd"] = self.count_in_influx(collector.measurement, period)
        return Trial(stretch, arrived, punctuality, memory, polling - launched, start_up_cpu)
