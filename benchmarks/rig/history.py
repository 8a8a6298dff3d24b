"""Fills a data folder through the real store, faster than the clock would."""

import asyncio
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from daq.clock import now_ms
from daq.model import Layout, PointInfo, Scan
from daq.store.config import HistorySettings
from daq.store.store import Store

DEVICES, POINTS = 40, 25
SECONDS_AT_ONCE = 900  # the service packs every 15 minutes
NOISE = 0.2  # degrees, standard deviation


class Stored(NamedTuple):
    folder: Path
    start: int  # milliseconds since 1970
    end: int
    values: int

    @property
    def size(self):
        return sum(file.stat().st_size for file in self.folder.iterdir())


def tenths(temperatures):
    return temperatures.round(1).tolist()


def float32(temperatures):
    """With the digits that a poll gives."""
    singles = temperatures.astype(np.float32)
    return orjson.loads(orjson.dumps(singles, option=orjson.OPT_SERIALIZE_NUMPY))


def temperatures(seconds):
    """By second, device and point: ovens that swing by 50 degrees an hour or so, and noise."""
    random = np.random.default_rng(seconds[0])
    point = np.arange(DEVICES * POINTS).reshape(DEVICES, POINTS)
    swing = 25 * np.sin(np.asarray(seconds)[:, None, None] / 1200 + point)
    return 100 + point * 0.8 + swing + random.normal(0, NOISE, swing.shape)


def scans(start, seconds, rounding):
    """Each device once a second, with a few milliseconds of jitter."""
    return chain.from_iterable(_pieces(start, seconds, rounding))


def _pieces(start, seconds, rounding):
    for first in range(0, seconds, SECONDS_AT_ONCE):
        yield _piece(start, range(first, min(first + SECONDS_AT_ONCE, seconds)), rounding)


def _piece(start, seconds, rounding):
    points = tuple(PointInfo(f"input_{n}", f"Input {n}", "°C") for n in range(POINTS))
    layouts, good = [Layout(f"rack_{n}", points) for n in range(DEVICES)], bytes(POINTS)
    jitter = np.random.default_rng(seconds[0]).integers(0, 4, (len(seconds), DEVICES))
    times = start + 1000 * np.asarray(seconds)[:, None] + 25 * np.arange(DEVICES) + jitter
    for row_times, row in zip(times.tolist(), rounding(temperatures(seconds)), strict=True):
        for layout, time, values in zip(layouts, row_times, row, strict=True):
            yield Scan(layout, time, values, good)


def build(folder, seconds, rounding=tenths):
    """The history ends now, and is all packed."""
    start = now_ms() - 1000 * seconds

    async def fill():
        store = Store(folder, HistorySettings(), "plant1")
        await store.open()
        try:
            for piece in _pieces(start, seconds, rounding):
                for scan in piece:
                    store.append(scan)
                await store.pack()
        finally:
            await store.close()

    asyncio.run(fill())
    return Stored(folder, start, start + 1000 * seconds, seconds * DEVICES * POINTS)
