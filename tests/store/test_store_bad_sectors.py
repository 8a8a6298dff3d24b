"""A sector that reads as zeros costs what its page held, and no more."""

import pytest

from daq.history.reader import History
from daq.model import iso_time
from daq.store.format.database import PAGE_SIZE
from tests.store.rig import T0, drain, events, note, only_scans, opened, oven_scans, put, sql

SECTOR = 512
PACKED, ALL = 240, 400


@pytest.fixture
async def scans(folder):
    """A scan and an event to a commit. Every table but the smallest spans several pages."""
    scans = oven_scans(0, ALL)
    async with opened(folder) as store:
        store.feed("influx")
        for n, scan in enumerate(scans):
            await put(store, [scan, note(scan.time)], pack=n < PACKED)
    return scans


def leaves(folder, name):
    """Each one's page number, and how many rows it holds."""
    query = "SELECT pageno, ncell FROM dbstat WHERE name = ? AND pagetype = 'leaf' ORDER BY path"
    return sql(folder, query, name)


def zeroed(data, page):
    start = (page - 1) * PAGE_SIZE
    return data[:start] + bytes(SECTOR) + data[start + SECTOR :]


async def test_an_export_loses_only_the_rows_of_the_bad_page_and_says_so(folder, scans):
    file, sound = folder / "history.db", {"scans": scans, "events": events(folder)}
    holds = {"journal": "scans", "blocks": "scans", "events": "events"}
    names = [*holds, "segments", "progress", "blocks_by_time", "events_by_time"]
    pages = {name: leaves(folder, name) for name in names}
    assert all(len(pages[name]) > 2 for name in holds)
    whole = file.read_bytes()
    for name, found in pages.items():
        for page, rows in {found[0], found[len(found) // 2], found[-1]}:
            file.write_bytes(zeroed(whole, page))
            for what, expected in sound.items():
                for start in (None, T0):
                    history = History(folder, paced=False)
                    got = list(getattr(history, what)(start))
                    lost = rows if holds.get(name) == what else 0
                    assert len(got) == ALL - lost, (name, page, what)
                    times = {each.time for each in got}
                    assert got == [each for each in expected if each.time in times]
                    assert history.skipped or not lost


async def test_the_lost_period_is_named_and_other_periods_are_whole(folder, scans):
    file, ((_, before), (page, rows), *_) = folder / "history.db", leaves(folder, "journal")
    file.write_bytes(zeroed(file.read_bytes(), page))
    history = History(folder, paced=False)
    assert list(history.scans(None, scans[PACKED].time)) == scans[:PACKED]
    assert not history.skipped
    assert len(list(history.scans())) == ALL - rows
    first, last = (iso_time(scans[PACKED + before + n].time) for n in (-1, rows))
    (damage,) = history.skipped
    assert f"from {first} to {last}" in str(damage)


@pytest.mark.parametrize("table", ["blocks", "events"])
async def test_a_sink_gets_the_rest_of_its_backlog(folder, scans, table):
    file, (page, rows) = folder / "history.db", leaves(folder, table)[1]
    file.write_bytes(zeroed(file.read_bytes(), page))
    async with opened(folder) as store:
        got = await drain(store.feed("influx"))
    notes = [each for each in got if getattr(each, "code", None) == "note"]
    assert len(only_scans(got)) + len(notes) == 2 * ALL - rows
    assert events(folder, "block_damaged")
    assert not events(folder, "store_damaged")
