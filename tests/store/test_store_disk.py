"""A full disk, a read-only one, and damage."""

import asyncio
import shutil
from contextlib import AsyncExitStack, suppress

import pytest

from daq.errors import DaqError
from daq.history.reader import History
from daq.model import iso_time
from daq.store.format.database import DamagedFile
from tests.store.rig import (
    T0,
    drain,
    events,
    files_limited_to,
    flip_a_bit,
    noise,
    note,
    only_scans,
    opened,
    oven_scans,
    put,
    read_only,
    sql,
    stored,
)


async def failing(store):
    """Starts a commit, and returns it once it has failed."""
    commit = asyncio.create_task(store.committed())
    while store.status().healthy:
        assert not commit.done()
        await asyncio.sleep(0.005)
    return commit


def errors(logs):
    return [entry["event"] for entry in logs if entry["log_level"] == "error"]


async def test_a_full_disk_is_said_once_and_loses_nothing_when_it_is_brief(folder, logs):
    async with opened(folder) as store:
        feed = store.feed("influx")
        await put(store, oven_scans(0, 5))
        with files_limited_to(0):
            store.append(*oven_scans(5, 1))
            commit = await failing(store)
            await asyncio.wait([commit], timeout=0.5)  # more tries
            assert f"cannot write to {folder}" in store.status().problem
            assert await drain(feed) == stored(folder) == oven_scans(0, 5)
        await commit
        assert store.status().healthy
        assert only_scans(await drain(feed)) == oven_scans(5, 1)
    assert stored(folder) == oven_scans(0, 6)
    assert len(errors(logs)) == 1
    (event,) = events(folder)
    assert (event.code, event.message.endswith("Nothing was lost.")) == ("store_recovered", True)


async def test_a_long_full_disk_drops_the_newest_scans_and_says_which(folder, monkeypatch):
    monkeypatch.setattr("daq.store.buffer.MAX_WEIGHT_IN_TROUBLE", 1200)
    async with opened(folder) as store:
        with files_limited_to(0):
            store.append(*oven_scans(0, 1))
            commit = await failing(store)
            for record in [*oven_scans(1, 299), note(T0)]:
                store.append(record)
            assert (store.status().buffered, store.status().dropped) == (101, 400)
        await commit
    assert stored(folder) == oven_scans(0, 100)
    assert len(events(folder, "note")) == 1
    (event,) = events(folder, "store_dropped")
    assert event.message.endswith(
        f"400 readings and 0 events from {iso_time(T0 + 100_000)} to {iso_time(T0 + 299_000)}"
        " were dropped."
    )


async def test_a_disk_that_fills_in_mid_commit_stores_each_scan_once(folder):
    scans = [noise(n) for n in range(200)]
    async with opened(folder) as store:
        with files_limited_to(150_000):
            for scan in scans:
                store.append(scan)
            commit = await failing(store)
            assert stored(folder) == []
        await commit
    assert stored(folder) == scans


async def test_a_disk_that_fills_while_packing_loses_nothing(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5))
        with files_limited_to(0), pytest.raises(DaqError):
            await store.pack()
        await put(store, oven_scans(5, 5), pack=True)
    assert stored(folder) == oven_scans(0, 10)


async def test_stopping_on_a_full_disk_says_what_is_lost(folder, logs):
    with files_limited_to(0):
        async with opened(folder) as store:
            assert not store.status().healthy
            store.append(note(T0))
    assert logs[-1]["event"] == "stopping with records that could not be stored"
    assert logs[-1]["scans_and_events"] == 1
    async with opened(folder) as store:
        await put(store, oven_scans(0, 1))
    assert (stored(folder), events(folder)) == (oven_scans(0, 1), [])


async def test_a_start_on_a_read_only_disk_delivers_the_backlog_and_recovers(folder):
    async with opened(folder) as store:
        store.feed("influx")
        store.put_state("alarm/oven", "raised")
        await put(store, oven_scans(0, 5), pack=True)
    async with AsyncExitStack() as stack:
        with read_only(folder):
            store = await stack.enter_async_context(opened(folder))
            store.append(*oven_scans(5, 1))
            assert not store.status().healthy
            assert store.state("alarm/") == {"alarm/oven": "raised"}
            assert await drain(store.feed("influx")) == oven_scans(0, 5)
        await store.committed()
        assert only_scans(await drain(store.feed("influx"))) == oven_scans(5, 1)
    assert stored(folder) == oven_scans(0, 6)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"not a database" * 100,
        lambda data: bytes(100) + data[100:],
        lambda data: data[: len(data) // 2],
        lambda data: data[:4096] + b"\xff" * (len(data) - 4096),
        lambda data: data.replace(b"CREATE TABLE journal", b"CREATE \xff\xfeBLE journal"),
    ],
    ids=["text", "header", "cut short", "pages", "schema"],
)
async def test_a_damaged_file_is_set_aside_and_a_new_one_started(folder, damage):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5), pack=True)
    file = folder / "history.db"
    file.write_bytes(damaged := damage(file.read_bytes()))
    with pytest.raises(DamagedFile, match=r"history\.db is damaged"):
        stored(folder)
    async with opened(folder) as store:
        feed = store.feed("influx")
        await put(store, oven_scans(5, 5))
        assert store.status().healthy
        event, *scans = await drain(feed)
    assert scans == stored(folder) == oven_scans(5, 5)
    (kept,) = folder.glob("damaged-*/history.db")
    assert kept.read_bytes() == damaged
    assert (event.code, event.severity) == ("store_damaged", "critical")
    assert str(kept.parent) in event.message


async def test_damage_found_while_running_keeps_the_state_the_history_and_the_backlog(folder):
    async with opened(folder) as store:
        store.feed("influx")
        store.put_state("alarm/oven", "raised")
        await put(store, oven_scans(0, 5))
    async with opened(folder) as store:
        for n in (5, 6):
            store.report_damage(DamagedFile("a bad page"))
            await put(store, oven_scans(n, 1))
        assert only_scans(await drain(store.feed("influx"))) == oven_scans(0, 7)
    first, second = sorted(folder.glob("damaged-*"))
    assert [stored(each) for each in (first, second, folder)] == [
        oven_scans(0, 5),
        oven_scans(0, 6),
        oven_scans(0, 7),
    ]
    assert History(folder).state("alarm/") == {"alarm/oven": "raised"}


async def test_a_file_that_cannot_be_carried_over_says_what_a_sink_lost(folder):
    async with opened(folder) as store:
        store.feed("influx")
        await put(store, oven_scans(0, 5))
    async with opened(folder) as store:
        (folder / "history.db").unlink()
        await put(store, oven_scans(5, 1))
    assert "Sink influx had not received 5 of" in events(folder)[0].message


async def test_a_folder_that_is_removed_in_use_is_made_again(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 1))
        shutil.rmtree(folder)
        await put(store, oven_scans(1, 1))
        assert stored(folder) == oven_scans(1, 1)
    assert "removed while in use" in events(folder, "store_damaged")[0].message


async def test_a_new_folder_that_another_service_holds_is_left_alone(folder):
    async with opened(folder) as first:
        shutil.rmtree(folder)
        async with opened(folder) as second:
            await put(second, oven_scans(0, 1))
            first.append(note(T0))
            commit = await failing(first)
            assert "in use by another daq" in first.status().problem
            assert (stored(folder), list(folder.glob("damaged-*"))) == (oven_scans(0, 1), [])
        await commit


@pytest.mark.parametrize("table", ["blocks", "journal"])
async def test_a_damaged_row_is_skipped_and_reported_and_costs_no_other(folder, table):
    async with opened(folder) as store:
        store.feed("influx")
        for first in (0, 5, 10):
            await put(store, oven_scans(first, 5), pack=table == "blocks")
    damaged = flip_a_bit(folder, table, 1)
    history, sound = History(folder), oven_scans(0, 5) + oven_scans(10, 5)
    assert list(history.scans()) == sound
    (skipped,) = map(str, history.skipped)
    assert "from 2026-01-05T10:00:05.000Z to 2026-01-05T10:00:09.000Z" in skipped
    async with opened(folder) as store:
        assert await drain(store.feed("influx")) == sound
        await store.pack()
    assert [event.message for event in events(folder, "block_damaged")] == [f"Skipped: {skipped}."]
    if table == "journal":
        assert [file.read_bytes() for file in folder.glob("damaged-row-*")] == [damaged]


async def test_a_missing_block_is_not_taken_for_pruned(folder):
    async with opened(folder) as store:
        for first in (0, 5):
            await put(store, oven_scans(first, 5), pack=True)
    history = History(folder)
    reading = history.scans()
    next(reading)
    sql(folder, "DELETE FROM blocks WHERE first_seq = 6")
    assert list(reading) == oven_scans(1, 4)
    assert "missing" in str(*history.skipped)
    async with opened(folder) as store:
        assert await drain(store.feed("influx", backfill=True)) == oven_scans(0, 5)
    assert "from 2026-01-05T10:00:05.000Z" in events(folder, "block_damaged")[0].message


async def test_no_lost_page_gives_a_wrong_or_silently_short_history(folder):
    scans = [noise(n) for n in range(30)]
    async with opened(folder) as store:
        for first in (0, 10, 20):
            await put(store, scans[first : first + 10], pack=first < 20)
    file = folder / "history.db"
    whole, salvaged = file.read_bytes(), 0
    for start in range(0, len(whole), 4096):
        file.write_bytes(whole[:start] + bytes(4096) + whole[start + 4096 :])
        history = History(folder, paced=False)
        with suppress(DamagedFile):
            got = list(history.scans())
            assert all(scan in scans for scan in got)
            assert got == scans or history.skipped
            salvaged += got != scans
    assert salvaged


async def test_a_reader_without_locks_notices_a_service_that_starts(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5), pack=True)
    with read_only(folder):
        reading = History(folder).scans()
        next(reading)
    async with opened(folder) as store:
        await put(store, map(noise, range(20)))
    with pytest.raises(DaqError, match="changed it while it was being read"):
        list(reading)
