"""What the store's tests share."""

import os
import random
import resource
import sqlite3
from contextlib import asynccontextmanager, closing, contextmanager
from functools import cache

from daq.history.reader import History
from daq.model import Event, Layout, PointInfo, Quality, Scan
from daq.store.config import HistorySettings
from daq.store.store import Store

T0 = 1_767_607_200_000  # 2026-01-05T10:00:00Z
DAY = 86_400
NOBODY = 65_534


def layout(device, *names, unit="°C"):
    return Layout(device, tuple(PointInfo(name, name.title(), unit) for name in names))


OVEN = layout("oven", "top", "bottom")
RACK = layout("rack", *(f"input_{n}" for n in range(100)))


def scan(of, time, *values):
    qualities = bytes(Quality.COMM_ERROR if value is None else Quality.GOOD for value in values)
    return Scan(of, time, list(values), qualities)


def oven_scans(first, count):
    return [scan(OVEN, T0 + n * 1000, n / 10, -n) for n in range(first, first + count)]


@cache
def noise(n):
    """The rack's scan of second `n`: 800 bytes that do not compress."""
    draw = random.Random(n).random
    return scan(RACK, T0 + n * 1000, *(draw() for _ in RACK.points))


def note(time, message="Door opened", **fields):
    return Event(time, "message", "note", message, **fields)


@asynccontextmanager
async def opened(folder, **limits):
    store = Store(folder, HistorySettings(**limits), "plant1")
    await store.open()
    try:
        yield store
    finally:
        await store.close()


async def put(store, records, *, pack=False):
    for record in records:
        store.append(record)
    await (store.pack() if pack else store.committed())


async def drain(feed, *, max_values=500):
    """Reads and acknowledges all that waits for a sink."""
    records = []
    while (batch := await feed.read(feed.position, max_values)).records:
        records += batch.records
        feed.acknowledge(batch.sequences[-1])
    return records


def only_scans(records):
    return [record for record in records if isinstance(record, Scan)]


def stored(folder, *chosen):
    history = History(folder, paced=False)
    scans = list(history.scans(*chosen))
    assert history.skipped == []
    return scans


def events(folder, code=None):
    return [event for event in History(folder).events() if code in (None, event.code)]


def exactly(scans):
    """Tells 1 from 1.0 and 0.0 from -0.0, as `==` does not."""
    return [(s.layout, s.time, repr(s.values), s.qualities) for s in scans]


def sql(folder, statement, *parameters):
    with closing(sqlite3.connect(folder / "history.db", isolation_level=None)) as db:
        return db.execute(statement, parameters).fetchall()


def flip_a_bit(folder, table, row):
    """In the data of a table's n-th row."""
    rowid, data = sql(folder, f"SELECT rowid, data FROM {table} ORDER BY rowid")[row]
    damaged = data[:-1] + bytes([data[-1] ^ 1])
    sql(folder, f"UPDATE {table} SET data = ? WHERE rowid = ?", damaged, rowid)
    return damaged


@contextmanager
def files_limited_to(size):
    """No file of this process can be written past `size`, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def read_only(folder):
    """Root ignores modes, so it becomes another user meanwhile."""
    modes = {path: path.stat().st_mode for path in (folder, *folder.iterdir())}
    is_root = os.geteuid() == 0
    for path in modes:
        path.chmod(0o555 if path.is_dir() else 0o444)
    if is_root:
        os.seteuid(NOBODY)
    try:
        yield
    finally:
        if is_root:
            os.seteuid(0)
        for path, mode in modes.items():
            path.chmod(mode)
