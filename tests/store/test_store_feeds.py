"""The sinks' cursors in the store."""

import asyncio
import json
from dataclasses import replace

import pytest

from daq.history.reader import History
from daq.model import Event
from tests.store.rig import (
    T0,
    drain,
    events,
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


async def test_a_sink_sees_nothing_before_its_commit(folder):
    async with opened(folder) as store:
        feed = store.feed("influx")
        waiting = asyncio.create_task(feed.wait(feed.position))
        store.append(*oven_scans(0, 1))
        assert await drain(feed) == []
        assert not waiting.done()
        await store.committed()
        await waiting
        assert await drain(feed) == oven_scans(0, 1)


async def test_a_running_store_commits_and_packs_by_itself(folder, uptime):
    async with opened(folder) as store:
        feed, running = store.feed("influx"), asyncio.create_task(store.run())
        store.append(*oven_scans(0, 1))
        await feed.wait(0)
        assert stored(folder) == oven_scans(0, 1)
        uptime.skipped += 901
        while sql(folder, "SELECT * FROM journal"):
            await asyncio.sleep(0.02)
        running.cancel()
    assert stored(folder) == oven_scans(0, 1)


async def test_each_sink_resumes_after_what_it_acknowledged(folder):
    async with opened(folder) as store:
        slow, quick = store.feed("slow"), store.feed("quick")
        await put(store, oven_scans(0, 10))
        slow.acknowledge((await slow.read(slow.position, 100)).sequences[3])
        await drain(quick)
    async with opened(folder) as store:
        assert store.feed("slow").backlog().records == 6
        assert await drain(store.feed("slow")) == oven_scans(4, 6)
        assert await drain(store.feed("quick")) == []


@pytest.mark.parametrize("max_values", [1, 7, 10_000])
async def test_a_backlog_keeps_its_order_across_blocks_journal_and_memory(folder, max_values):
    fan = layout("fan", "speed")
    records = []
    for n, oven in enumerate(oven_scans(0, 40)):
        records += [oven, scan(fan, T0 - n, n), note(T0 + n)]
    async with opened(folder) as store:
        store.feed("influx")
        await put(store, records[:31], pack=True)
        await put(store, records[31:62], pack=True)
        await put(store, records[62:90])
    async with opened(folder) as store:
        await put(store, records[90:])
        got = await drain(store.feed("influx"), max_values=max_values)
    assert [replace(r, id="") if isinstance(r, Event) else r for r in got] == records


async def test_a_new_sink_starts_from_now_unless_it_backfills(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5), pack=True)
    async with opened(folder) as store:
        new, back = store.feed("new"), store.feed("back", backfill=True)
        store.keep_feeds(["new", "back"])
        await put(store, oven_scans(5, 5))
        assert await drain(new) == oven_scans(5, 5)
        assert await drain(back) == oven_scans(0, 10)
        assert await drain(store.feed("added_by_a_reload")) == []
    async with opened(folder) as store:
        assert await drain(store.feed("back", backfill=True)) == []


async def test_a_removed_sink_is_reported_once_and_keeps_its_cursor(folder):
    async with opened(folder) as store:
        feed = store.feed("cloud")
        await put(store, oven_scans(0, 10), pack=True)
        feed.acknowledge(4)
    for _ in range(2):
        async with opened(folder) as store:
            store.keep_feeds([])
    (event,) = events(folder, "sink_removed")
    assert "cloud" in event.message
    assert "12 readings and 0 events from 2026-01-05T10:00:04.000Z to 2026-01-05T10:00:09.000Z" in (
        event.message
    )
    async with opened(folder) as store:
        assert only_scans(await drain(store.feed("cloud"))) == oven_scans(4, 6)


@pytest.mark.parametrize("pack", [False, True])
async def test_a_backlog_keeps_its_old_names_and_units(folder, pack):
    scans = [
        scan(layout("oven", "top", "bottom"), T0, 100.0, 20.0),
        scan(layout("oven", "bottom", "roof"), T0 + 1, 20.0, 100.0),
        scan(layout("oven", "bottom", "roof", unit="°F"), T0 + 2, 68.0, 212.0),
    ]
    for one in scans:
        async with opened(folder) as store:
            store.feed("influx")
            await put(store, [one], pack=pack)
    async with opened(folder) as store:
        assert await drain(store.feed("influx")) == scans == stored(folder)
    known = History(folder).known_points()["oven"]
    assert {name: p.unit for name, p in known.items()} == {
        "top": "°C",
        "bottom": "°F",
        "roof": "°F",
    }


async def test_lag_is_the_age_of_the_oldest_undelivered_record(folder, uptime):
    async with opened(folder) as store:
        feed = store.feed("influx")
        await put(store, oven_scans(0, 1))
        uptime.skipped += 5000
        await put(store, oven_scans(1, 1))
    async with opened(folder) as store:
        feed = store.feed("influx")
        assert feed.backlog().lag == pytest.approx(5000, abs=100)
        await drain(feed)
        assert feed.backlog() == (0, 0, 0)


async def test_what_a_sink_sets_aside_is_kept_in_a_file(folder):
    async with opened(folder) as store:
        store.feed("influx").set_aside("reading value=1\n", "field type conflict")
    line = json.loads((folder / "set-aside.jsonl").read_text())
    assert line | {"time": ""} == {
        "time": "",
        "sink": "influx",
        "reason": "field type conflict",
        "text": "reading value=1\n",
    }
