"""Who may use a data folder, and which formats are opened."""

import asyncio
import gzip
import os
import shutil
import sys
from pathlib import Path

import pytest

from daq.errors import DaqError
from daq.history.reader import History
from daq.model import Event, Layout, PointInfo, Quality, Scan
from daq.store.store import store_is_locked
from tests.store.rig import (
    T0,
    drain,
    events,
    exactly,
    layout,
    note,
    only_scans,
    opened,
    oven_scans,
    put,
    scan,
    sql,
    stored,
)


async def test_a_second_service_is_refused(folder):
    async with opened(folder) as store:
        with pytest.raises(DaqError, match=rf"in use by another daq \(pid {os.getpid()}\)"):
            async with opened(folder):
                pass
        assert store_is_locked(folder)
        await put(store, oven_scans(0, 1))
    assert not store_is_locked(folder)
    assert stored(folder) == oven_scans(0, 1)


async def test_a_file_is_no_data_folder(folder):
    folder.touch()
    with pytest.raises(DaqError, match="it is a file"):
        async with opened(folder):
            pass


async def test_a_newer_format_is_refused_and_left_untouched(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 1))
    sql(folder, "PRAGMA user_version = 3")
    before = (folder / "history.db").read_bytes()
    message = "has format version 3, and this daq reads up to 2: upgrade daq"
    with pytest.raises(DaqError, match=message):
        async with opened(folder):
            pass
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == {"history.db": before}
    assert not store_is_locked(folder)
    with pytest.raises(DaqError, match=message):
        stored(folder)


async def test_a_backup_of_a_running_store_can_be_restored(folder, tmp_path):
    async with opened(folder) as store:
        store.feed("influx")
        await put(store, oven_scans(0, 5), pack=True)
        await put(store, oven_scans(5, 5))
        sql(folder, "VACUUM INTO ?", str(tmp_path / "history.db"))
    async with opened(tmp_path) as store:
        await put(store, oven_scans(10, 1), pack=True)
        assert await drain(store.feed("influx")) == stored(tmp_path) == oven_scans(0, 11)


async def test_event_ids_never_repeat(folder, tmp_path):
    """Not after a restart, a restored backup or a replaced folder."""
    ids = []

    async def run():
        async with opened(folder) as store:
            await put(store, [note(T0), note(T0)])
        ids.extend(event.id for event in events(folder)[-2:])

    await run()
    backup = shutil.copytree(folder, tmp_path / "backup")
    await run()
    shutil.rmtree(folder)
    shutil.copytree(backup, folder)
    await run()
    shutil.rmtree(folder)
    await run()
    assert len(set(ids)) == 8
    assert all(one.startswith("plant1-") for one in ids)


# Users have files like this one. Never make it again, nor change what it is said to hold.
FORMAT_1 = Path(__file__).with_name("format-1.db.gz")
METER = Layout(
    "meter",
    (
        *(PointInfo(f"places_{places}", "Zone", "°C") for places in (0, 1, 2, 3, 4, 6, 9)),
        PointInfo("short_float32", "Flow", "m3/h"),
        PointInfo("float32", "Level", "m"),
        PointInfo("float64", "Ratio"),
        PointInfo("counter", "Counter"),
        PointInfo("status", "Status", bits=((0, "run"), (3, "fault"))),
        PointInfo("batch", "Batch", is_text=True),
        PointInfo("flaky", "Flaky"),
    ),
)
WIDE = layout("rack", *(f"input_{n}" for n in range(50)))
ALARM = T0, "alarm", "high", "Above 900 °C", "meter", "places_1", "raised", "warning", 912.5


def format_1_scans():
    scans = [scan(WIDE, T0 - 1, *range(50))]
    for n in range(53):
        quality = Quality(n % 11)
        values = [(n * 7 - 99) / 10**places for places in range(5)]
        values += [(987_654_321_987 + n) / 10**places for places in (6, 9)]
        values += [float(f"{n + 1}.25e-12"), (n + 1) / 2**30, n / 3, 2**64 - 1 - n, n % 9, f"B{n}"]
        values.append(-0.0 if quality.has_value else None)
        scans.append(Scan(METER, T0 + n * 1000 + n % 3, values, bytes(13) + bytes([quality])))
    return scans


async def test_a_store_of_format_1_opens_whole(folder):
    """It has packed blocks with summaries, a journal, an event, state and a sink's cursor."""
    folder.mkdir()
    (folder / "history.db").write_bytes(gzip.decompress(FORMAT_1.read_bytes()))
    scans, history = format_1_scans(), History(folder)
    assert exactly(stored(folder)) == exactly(scans)
    assert events(folder) == [Event(*ALARM, id="plant1-2ae99b699260f17b-1")]
    (series,) = history.trend("meter", "places_1", T0, T0 + 1_000_000, 1)
    assert [(point.time - T0, point.value) for point in series.points] == [(0, -9.9), (52001, 26.5)]
    async with opened(folder) as store:
        assert store.state() == {"alarm/meter": {"active": True}}
        assert exactly(only_scans(await drain(store.feed("influx")))) == exactly(scans[10:])
        await put(store, oven_scans(100, 1), pack=True)
    assert exactly(stored(folder)) == exactly(scans + oven_scans(100, 1))


@pytest.mark.parametrize("size", [0, 1])
async def test_a_history_that_was_emptied_is_reported(folder, size):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 1))
    os.truncate(folder / "history.db", size)
    async with opened(folder) as store:
        await put(store, oven_scans(1, 1))
    (event,) = events(folder, "store_damaged")
    assert "it is empty" in event.message
    assert stored(folder) == oven_scans(1, 1)


@pytest.mark.parametrize("statement", ["PRAGMA page_size", "CREATE TABLE events", "journal_mode"])
async def test_a_kill_during_the_first_start_is_no_damage(folder, statement):
    dying = f"""
import asyncio, os, pathlib, sqlite3
from tests.store.rig import opened
def connect(*arguments, real=sqlite3.connect, **options):
    db = real(*arguments, **options)
    db.set_trace_callback(lambda text: {statement!r} in text and os._exit(9))
    return db
sqlite3.connect = connect
asyncio.run(opened(pathlib.Path({str(folder)!r})).__aenter__())
"""
    run = await asyncio.create_subprocess_exec(
        sys.executable, "-c", dying, cwd=Path(__file__).parents[2]
    )
    assert await run.wait() == 9
    async with opened(folder) as store:
        await put(store, oven_scans(0, 1))
    assert (events(folder), stored(folder)) == ([], oven_scans(0, 1))
    assert not list(folder.glob("*.new*"))
