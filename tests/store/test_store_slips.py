"""A slip in the retention removes nothing, and no record of a loss is ever removed."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from daq.model import Event
from daq.store.config import HistorySettings
from daq.store.format import carry_over
from daq.store.format.database import PAGE_SIZE
from tests.store.rig import (
    DAY,
    T0,
    drain,
    events,
    files_limited_to,
    noise,
    only_scans,
    opened,
    oven_scans,
    put,
    sql,
    stored,
)
from tests.store.small_disk import fill_and_lower


async def fill(store, first, last):
    for start in range(first, last, 100):
        await put(store, map(noise, range(start, start + 100)), pack=True)


async def test_the_default_keeps_everything(folder, uptime):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5), pack=True)
        uptime.skipped += 3650 * DAY
        await store.pack()
    assert stored(folder) == oven_scans(0, 5)


@pytest.mark.parametrize("slip", [12, "3M", "2d"])
async def test_a_shorter_age_waits_for_a_day_of_running_across_crashes(
    folder, tmp_path, uptime, slip
):
    async with opened(folder, max_age="400d") as store:
        await put(store, oven_scans(0, 5), pack=True)
        uptime.skipped += 3 * DAY
        store.configure(HistorySettings(max_age=slip))
        await store.pack()
        uptime.skipped += 0.6 * DAY
        await put(store, oven_scans(5, 1))
        crashed = shutil.copytree(folder, tmp_path / "crashed")
    uptime.skipped += 30 * DAY  # stopped
    async with opened(crashed, max_age=slip) as store:
        await store.pack()
        outlook = await store.outlook()
        assert outlook.threat.loss.readings == 10
        assert outlook.seconds_to_threat == pytest.approx(0.4 * DAY, abs=300)
        uptime.skipped += 0.39 * DAY
        await store.pack()
        assert stored(crashed) == oven_scans(0, 6)
        uptime.skipped += 0.02 * DAY
        await store.pack()
        assert oven_scans(0, 1)[0] not in stored(crashed)
        assert (await store.outlook()).threat is None
    assert len(events(crashed, "retention_shortened")) == 1


async def test_a_corrected_slip_is_forgotten_and_another_waits_afresh(folder, uptime):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5), pack=True)
        for age in (12, None, 12, "3M", 12):
            store.configure(HistorySettings(max_age=age))
            await store.pack()
            uptime.skipped += 0.7 * DAY
            await store.pack()
            assert ((await store.outlook()).threat is None) == (age is None)
    assert stored(folder) == oven_scans(0, 5)


async def test_a_smaller_size_waits_until_it_is_confirmed(folder):
    async with opened(folder) as store:
        await fill(store, 0, 1500)
    async with opened(folder, max_size="1MB"):
        pass  # as `daq write` opens it
    async with opened(folder, max_size="1MB") as store:
        await store.pack()
        assert len(stored(folder)) == 1500
        announced = (await store.outlook()).threat.loss.readings
        await store.prune("qa")
    assert announced == (1500 - len(stored(folder))) * 100 > 0
    assert "qa confirmed it" in events(folder, "retention_shortened")[0].message


@pytest.mark.parametrize(
    ("age", "waits"), [(None, False), ("90d", False), ("30d", True), (12, True)]
)
async def test_a_history_that_does_not_say_what_it_ran_on(folder, uptime, age, waits):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 5), pack=True)
        uptime.skipped += 89 * DAY
        await put(store, oven_scans(5, 5), pack=True)
    sql(folder, "DELETE FROM state")
    async with opened(folder, max_age=age) as store:
        await store.pack()
        outlook = await store.outlook()
    assert bool(outlook.threat) == waits
    assert outlook.max_size == 10**10
    assert not waits or "max_size" not in str(outlook.threat.limits)
    assert stored(folder) == oven_scans(0, 10)


async def test_delivered_plus_reported_is_read_in_the_history_and_at_the_sink(folder):
    for first in (0, 1500):
        async with opened(folder, max_size="1MB") as store:
            store.feed("influx")
            await fill(store, first, first + 1500)
    async with opened(folder, max_size="1MB") as store:
        feed = store.feed("influx")
        received = await drain(feed, max_values=5000)
        await store.committed()
    reports = events(folder, "backlog_dropped")
    assert len(only_scans(received)) * 100 + sum(event.value for event in reports) == 300_000
    assert [record for record in received if isinstance(record, Event)] == reports
    async with opened(folder, max_size="1MB") as store:
        assert await drain(store.feed("influx")) == []


async def test_age_removes_no_record_of_a_loss(folder, uptime):
    codes = ["store_dropped", "store_damaged", "block_damaged", "sink_missed", "unclean_stop"]
    forged = Event(T0, "system", "started", '"kind":"system","code":"store_dropped"')
    async with opened(folder, max_age="1d") as store:
        await put(store, [forged, *(Event(T0, "system", code, "") for code in codes)], pack=True)
        uptime.skipped += 9 * DAY
        await store.pack()
    assert [event.code for event in events(folder)] == codes


async def spoil_a_journal_page(folder):
    """Returns the scans that were stored, and how many of them that page held."""
    scans = oven_scans(0, 200)
    async with opened(folder) as store:
        feed = store.feed("influx")
        store.put_state("alarm/oven", "raised")
        await put(store, scans[:50], pack=True)
        feed.acknowledge(10)
        for scan in scans[50:]:
            await put(store, [scan])
    query = "SELECT pageno, ncell FROM dbstat WHERE name = 'journal' AND pagetype = 'leaf'"
    page, lost = sql(folder, f"{query} ORDER BY path")[1]
    with (folder / "history.db").open("r+b") as file:
        file.seek((page - 1) * PAGE_SIZE)
        file.write(bytes(PAGE_SIZE))
    return scans, lost


@pytest.mark.parametrize("killed", [False, True])
async def test_a_bad_journal_page_costs_only_what_it_held(folder, killed):
    scans, lost = await spoil_a_journal_page(folder)
    if killed:  # between the copy and its taking the file's place
        carry_over.copy_readable(folder / "history.db", 0, 0.0, lambda: None)
        (folder / "history.db").rename(folder / "moved")
    async with opened(folder) as store:
        feed = store.feed("influx")
        await put(store, oven_scans(200, 5), pack=True)
        assert store.state("alarm/") == {"alarm/oven": "raised"}
        received = only_scans(await drain(feed))
    kept = stored(folder)
    assert len(kept) == 205 - lost
    assert all(scan in scans for scan in kept[:-5])
    assert received == kept[10:]
    (event,) = events(folder, "store_damaged")
    assert killed or "Left behind: a stored block from 2026-01-05T10:0" in event.message


async def test_a_log_that_a_reader_holds_is_noticed_and_shrinks_afterwards(folder):
    async with opened(folder, max_size="2MB") as store:
        await fill(store, 0, 100)
        with closing(sqlite3.connect(folder / "history.db", isolation_level=None)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM progress").fetchall()
            await fill(store, 100, 600)
            assert (await store.outlook()).held_log > 500_000
        await fill(store, 600, 800)
        assert (await store.outlook()).held_log == 0
        assert (folder / "history.db-wal").stat().st_size <= 400_000


@pytest.mark.parametrize("restart", [False, True])
async def test_a_lower_size_frees_a_disk_that_the_history_has_filled(folder, restart):
    with files_limited_to(2_500_000):
        await fill_and_lower(folder, restart=restart)
