"""What is removed by age and by size, and what is said about it."""

import shutil

import pytest
from pydantic import ValidationError

from daq.history.reader import History
from daq.model import iso_time
from daq.store.config import HistorySettings
from tests.store.rig import (
    DAY,
    T0,
    drain,
    events,
    noise,
    note,
    only_scans,
    opened,
    oven_scans,
    put,
    stored,
)


async def test_age_removes_old_readings_and_events_only(folder, uptime):
    async with opened(folder, max_age="10d") as store:
        await put(store, [*oven_scans(0, 5), note(T0, "old")], pack=True)
        uptime.skipped += 9 * DAY
        await put(store, [*oven_scans(5, 5), note(T0, "new")], pack=True)
        assert stored(folder) == oven_scans(0, 10)
    async with opened(folder, max_age="10d") as store:
        uptime.skipped += 2 * DAY
        await store.pack()
    assert stored(folder) == oven_scans(5, 5)
    assert [event.message for event in events(folder)] == ["new"]


async def test_age_never_removes_what_a_sink_has_not_had(folder, uptime):
    async with opened(folder, max_age="1d") as store:
        feed = store.feed("influx")
        await put(store, oven_scans(0, 5), pack=True)
        feed.acknowledge(4)
    async with opened(folder, max_age="1d") as store:
        uptime.skipped += 365 * DAY
        await store.pack()  # before the sink has even started
        assert await drain(store.feed("influx")) == oven_scans(4, 1)
        await store.pack()
        assert stored(folder) == []


async def test_a_removed_sink_holds_nothing_back_and_learns_what_it_missed(folder, uptime):
    async with opened(folder, max_age="1d") as store:
        store.feed("cloud")
        await put(store, oven_scans(0, 5), pack=True)
        store.keep_feeds([])
        uptime.skipped += 2 * DAY
        await store.pack()
        assert stored(folder) == []
        assert only_scans(await drain(store.feed("cloud"))) == []
    assert [event.value for event in events(folder, "sink_missed")] == [5]


async def test_a_crash_after_pruning_does_not_claim_that_a_sink_missed_something(
    folder, tmp_path, uptime
):
    async with opened(folder, max_age="1d") as store:
        feed = store.feed("influx")
        await put(store, oven_scans(0, 5), pack=True)
        await drain(feed)
        uptime.skipped += 2 * DAY
        await store._upkeep.step()  # with no commit since the acknowledgement
        crashed = shutil.copytree(folder, tmp_path / "crashed")
    async with opened(crashed) as store:
        store.feed("influx")
    assert stored(crashed) == events(crashed) == []


async def test_size_removes_the_oldest_and_keeps_the_folder_within_its_limit(folder):
    async with opened(folder, max_size="1MB") as store:
        feed = store.feed("influx")
        for first in range(0, 2000, 50):
            await put(store, map(noise, range(first, first + 50)), pack=True)
            feed.acknowledge(store.status().sequence)
            assert sum(file.stat().st_size for file in folder.iterdir()) < 1_100_000
    kept = stored(folder)
    assert 600 < len(kept) < 1250
    assert kept == [noise(n) for n in range(2000 - len(kept), 2000)]
    assert events(folder) == []


async def test_size_says_how_much_a_sink_lost_and_from_when_to_when(folder):
    async with opened(folder) as store:
        behind, quick = store.feed("behind"), store.feed("quick")
        for first in range(0, 1500, 100):
            await put(store, [note(T0 + first * 1000), *map(noise, range(first, first + 100))])
            await store.pack()
        behind.acknowledge(31)  # an event and 30 scans
        quick.acknowledge(store.status().sequence)
        store.configure(HistorySettings(max_size="1MB"))
        await store.prune("qa")
    assert (folder / "history.db").stat().st_size < 1_000_000
    oldest = (stored(folder)[0].time - T0) // 1000
    readings, notes = (oldest - 30) * 100, oldest // 100 - 1
    (event,) = events(folder, "backlog_dropped")
    assert event.message == (
        f"history.max_size forced out {readings} readings and {notes} events from "
        f"2026-01-05T10:00:30.000Z to {iso_time(T0 + (oldest - 1) * 1000)} "
        "that sink behind had not received."
    )
    async with opened(folder) as store:
        behind = store.feed("behind")
        assert behind.backlog().dropped == event.value == readings + notes
        assert only_scans(await drain(behind)) == [noise(n) for n in range(oldest, 1500)]


async def test_pruning_under_a_reader_is_not_damage(folder, uptime):
    async with opened(folder, max_age="1d") as store:
        for first in (0, 5, 10):
            await put(store, oven_scans(first, 5), pack=True)
        history = History(folder)
        reading = history.scans()
        next(reading)
        uptime.skipped += 2 * DAY
        await store.pack()
        assert (list(reading), history.skipped) == (oven_scans(1, 4), [])


@pytest.mark.parametrize(
    ("given", "message"), [({"max_age": 0}, "more than 0"), ({"max_size": 10}, "at least 1MB")]
)
def test_limits_that_keep_nothing_are_refused(given, message):
    with pytest.raises(ValidationError, match=message):
        HistorySettings(**given)
