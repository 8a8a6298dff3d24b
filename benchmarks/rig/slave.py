"""Runs slave.c, and works out from its log when the scans came."""

import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.support.servers import program

LOG_DELAY = 1.3  # the slave flushes its log once a second


class Punctuality(NamedTuple):
    missed: float  # the share of ticks without a scan
    p99: float  # of the lateness, in seconds. A missed tick is a whole interval late
    worst: float


class Slave:
    def __init__(self, folder, devices):
        binary, source = folder / "slave", Path(__file__).with_suffix(".c")
        subprocess.run([program("gcc"), "-O2", "-Wall", "-o", binary, source], check=True)
        self._log_fd = os.memfd_create("scans")  # a busy disk must not hold up the replies
        self._log = f"/proc/self/fd/{self._log_fd}"
        self.process = subprocess.Popen(
            [binary, str(devices), self._log], stdout=subprocess.PIPE, pass_fds=[self._log_fd]
        )
        self.ports = [int(port) for port in self.process.stdout.readline().split()]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        os.close(self._log_fd)

    def scan_times(self):
        """For each device, when its scans' first requests arrived, in seconds since 1970."""
        numbers = np.fromfile(self._log)
        devices, times = numbers[: len(numbers) // 2 * 2].reshape(-1, 2).T
        order = np.argsort(devices, kind="stable")
        return np.split(times[order], np.searchsorted(devices[order], range(1, len(self.ports))))

    def punctuality(self, interval, start, end):
        each = [lateness(times, interval, start, end) for times in self.scan_times()]
        late = np.concatenate(each)
        return Punctuality(np.mean(late >= interval), np.quantile(late, 0.99), late.max())


def lateness(times, interval, start, end):
    """How late one device's scan was at each of its ticks from `start` to `end`.

    A collector chooses the phase of a device's ticks, so that is taken from its earliest scan:
    the one that leaves all of the run's scans the least late.
    """
    if not len(times):
        return np.full(round((end - start) / interval), interval)
    phases = np.sort((times - start) % interval)
    totals = len(phases) * -phases + np.arange(len(phases)) * interval
    first_tick = start + phases[totals.argmin()] - 1e-6
    ticks, late = np.divmod(times - first_tick, interval)
    found = np.full(int(np.ceil((end - first_tick) / interval)), interval)
    inside = (ticks >= 0) & (ticks < len(found))
    np.minimum.at(found, ticks[inside].astype(int), late[inside])
    return found
