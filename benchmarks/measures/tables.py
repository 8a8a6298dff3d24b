"""Trends, tables and workbooks from a year of 32 points at 1 Hz, and InfluxDB beside them."""

import os
import sqlite3
import statistics
import subprocess
import time
from contextlib import closing
from pathlib import Path

from benchmarks.figures import Figure
from benchmarks.rig import long_history
from daq.history.intervals import DAY
from daq.model import iso_time
from tests.support.command import DAQ
from tests.support.servers import Influxd
from tests.web.rig import running

LINES_AT_ONCE = 14_400


def measure(bench):
    days, folder = bench.scaled(365), bench.folder / "year"
    year = long_history.build(folder / "data", days)
    plain, began = year.size, time.process_time()
    long_history.summarise(year)
    yield Figure(f"Summarising {days} days", time.process_time() - began, "s", note="of CPU")
    with closing(sqlite3.connect(year.folder / "history.db")) as db:
        ((brief,),) = db.execute("SELECT total(length(summary)) FROM blocks")
    share, note = 100 * (year.size - plain + brief) / year.size, f"of {year.size / 1e6:.0f} MB"
    yield Figure("Summaries' share of the disk", share, "%", ("under", 15), note)

    def since(days):
        return iso_time(year.end - days * DAY)

    with running(folder, history=long_history.KEPT, timezone="Europe/Berlin") as site:
        chosen = f"device=rack&to={since(0)}"
        seconds, trends = _median(lambda: site.api(f"trends?{chosen}&from={since(days)}"))
        assert len(trends["series"]) == long_history.POINTS
        yield Figure(f"Trend of {days} days, 32 points", seconds, "s", ("under", 1))

        export = site.service.config, "--device", "rack", "--wide", "--to", since(0)
        seconds, _, note = _export(*export, "--every", "1h", "--output", folder / "year.csv")
        yield Figure(f"Hourly wide table of {days} days", seconds, "s", ("under", 3), note)
        week = "--from", since(7), "--every", "1m", "--output", folder / "week.xlsx"
        seconds, megabytes, note = _export(*export, *week)
        yield Figure("Workbook of a week by the minute", seconds, "s", ("under", 10), note)
        yield Figure("Its peak memory", megabytes, "MB", ("under", 150))

        month = bench.scaled(30)
        hourly = f"/api/export?{chosen}&from={since(month)}&every=1h&wide=true"
        ours, reply = _median(lambda: site.get(hourly))
        assert reply.text.count("\n") == 1 + 24 * month
    theirs = _ask_influxdb(year.end - month * DAY, month)
    name, note = (
        f"Hourly means of {month} days, beside InfluxDB",
        f"{ours:.3f} s and {theirs:.2f} s",
    )
    yield Figure(name, theirs / ours, "times faster", ("at least", 10), note)


def _median(ask):
    times = []
    for _ in range(5):
        began, answer = time.monotonic(), ask()
        times.append(time.monotonic() - began)
    return statistics.median(times), answer


def _export(*arguments):
    """The seconds and peak megabytes of the whole command, and a note of its CPU time."""
    began, peak = time.monotonic(), 0
    process = subprocess.Popen([DAQ, "export", *arguments])
    # Not the peak that wait4 gives: that begins at the size of this process.
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with Path(f"/proc/{process.pid}/status").open() as status:
            peak = next((int(line.split()[1]) for line in status if "VmHWM" in line), peak)
        time.sleep(0.01)
    _, process.returncode, used = ended
    assert process.returncode == 0
    return (
        time.monotonic() - began,
        peak * 1024 / 1e6,
        f"{used.ru_utime + used.ru_stime:.1f} s of CPU",
    )


def _ask_influxdb(start, days):
    """It has the same scans, as one line each with a field for each point."""
    times, values = long_history.one_day()
    fields = [",".join(f"input_{n}={v}" for n, v in enumerate(row)) for row in values.tolist()]
    with Influxd() as influx:
        influx.query("", "CREATE DATABASE year")
        for day in range(days):
            stamps = (start + day * DAY + times).tolist()
            lines = [f"rack {f} {t}000000" for f, t in zip(fields, stamps, strict=True)]
            for first in range(0, len(lines), LINES_AT_ONCE):
                influx.write("year", "\n".join(lines[first : first + LINES_AT_ONCE]))
        period = f"time >= {start}ms AND time < {start + days * DAY}ms"
        query = f"SELECT mean(*) FROM rack WHERE {period} GROUP BY time(1h)"
        seconds, rows = _median(lambda: influx.query("year", query))
    assert len(rows) == 24 * days
    return seconds
