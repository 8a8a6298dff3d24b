"""Months of one rack, in the real format: a day goes through the store, and is then copied."""

import asyncio
import sqlite3
from contextlib import closing

import numpy as np

from benchmarks.rig.history import NOISE, SECONDS_AT_ONCE, Stored
from daq.clock import now_ms
from daq.history.intervals import DAY
from daq.history.summaries.summariser import Summariser
from daq.model import Layout, PointInfo, Scan
from daq.store.config import HistorySettings
from daq.store.format import blocks
from daq.store.format.database import checked, insert
from daq.store.seals import chain
from daq.store.store import Store

POINTS = 32
SCANS = 86_400  # a day
KEPT = {"max_age": "10y", "max_size": "100GB"}
RACK = Layout(
    "rack", tuple(PointInfo(f"input_{n}", f"Zone {n}", "°C", interval=1000) for n in range(POINTS))
)


def one_day():
    """Each scan's time in the day, and its values in tenths of a degree."""
    random, seconds, point = np.random.default_rng(1), np.arange(SCANS), np.arange(POINTS)
    swing = 100 + point * 8 + 25 * np.sin(seconds[:, None] * 2 * np.pi / 7200 + point)
    values = swing + random.normal(0, NOISE, swing.shape)
    return 1000 * seconds + random.integers(0, 4, SCANS), values.round(1)


def build(folder, days):
    """It ends at the last midnight, UTC, and has no summaries yet."""
    start = (now_ms() // DAY - days) * DAY

    async def fill(store):
        times, values = one_day()
        for n, (time, row) in enumerate(zip(times.tolist(), values.tolist(), strict=True), 1):
            store.append(Scan(RACK, start + time, row, bytes(POINTS)))
            if n % SECONDS_AT_ONCE == 0:
                await store.pack()

    _with_store(folder, fill)
    with closing(sqlite3.connect(folder / "history.db")) as db:
        packed, segments = (
            db.execute(f"SELECT * FROM {t}").fetchall() for t in ("blocks", "segments")
        )
        for day in range(1, days):
            with db:
                insert(db, "blocks", [_block_later(blocks.BlockRow(*row), day) for row in packed])
                insert(db, "segments", [_segment_later(*row, day=day) for row in segments])
        with db:
            _seal_copies(db)
            db.execute(
                "UPDATE progress SET last_seq = ?, running = ?, newest_time = ?, crc = ?",
                checked(days * SCANS, days * 86_400.0, start + days * DAY),
            )
    return Stored(folder, start, start + days * DAY, days * SCANS * POINTS)


def _seal_copies(db):
    link = chain.last_link(db)
    for segment in db.execute("SELECT * FROM segments WHERE last_seq > ?", (SCANS,)).fetchall():
        query = "SELECT * FROM blocks WHERE first_seq BETWEEN ?2 AND ?1 ORDER BY first_seq, part"
        link = link._replace(
            last_seq=segment[0],
            after=link.last_seq,
            min_time=segment[2],
            max_time=segment[3],
            running=segment[6],
            previous=link.digest,
            content=chain.digest([segment, *db.execute(query, segment[:2])]),
        )
        insert(db, "seals", [link])


def summarise(stored):
    """As the service does it, but without its rests."""
    _with_store(
        stored.folder, lambda store: Summariser(store, stored.folder, paced=False).catch_up()
    )


def _with_store(folder, work):
    async def run():
        store = Store(folder, HistorySettings(**KEPT), "plant1")
        await store.open()
        try:
            await work(store)
        finally:
            await store.close()

    asyncio.run(run())


def _block_later(row, day):
    sequence, time = row.first_seq + day * SCANS, row.min_time + day * DAY

    def moved(sealed):
        data = bytearray(blocks.decompress(sealed))
        layout, _, _, *rest = blocks._HEAD.unpack_from(data)
        blocks._HEAD.pack_into(data, 0, layout, sequence, time, *rest)
        return blocks.compress([bytes(data)])

    return row._replace(
        first_seq=sequence,
        min_time=time,
        max_time=row.max_time + day * DAY,
        summary=moved(row.summary),
        data=moved(row.data),
    )


def _segment_later(last, first, min_time, max_time, readings, began, ended, size, day):
    scans, time, seconds = day * SCANS, day * DAY, day * 86_400
    times = min_time + time, max_time + time
    return last + scans, first + scans, *times, readings, began + seconds, ended + seconds, size
