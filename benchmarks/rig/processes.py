"""What Linux knows of a running process."""

import os
from pathlib import Path


def cpu_seconds(process):
    """User and system time, of all its threads."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def machine_cpu_seconds():
    """The time for which the cores have not been idle."""
    user, nice, system, _, _, irq, softirq = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + irq + softirq) / os.sysconf("SC_CLK_TCK")


def bytes_written(process):
    """What it has sent, or is bound to send, to the disk."""
    counters = Path(f"/proc/{process.pid}/io").read_text()
    return int(counters.partition("\nwrite_bytes:")[2].split()[0])


def peak_memory(process):
    """The most that has been resident since its start, in MB."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
