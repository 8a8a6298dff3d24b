"""Keys and indexes have no checksum. What damage to them hides must still be reported."""

import random

import pytest

from daq.history.reader import History
from daq.store.format.database import PAGE_SIZE, DamagedFile
from tests.store.rig import T0, drain, events, note, opened, oven_scans, put, sql, stored


@pytest.fixture
async def records(folder):
    """Three segments and three journal rows, of three scans and an event each. A sink has two."""
    async with opened(folder) as store:
        feed = store.feed("influx")
        for n in range(6):
            await put(store, [*oven_scans(3 * n, 3), note(T0 + 3000 * n)], pack=n < 3)
        everything = (await feed.read(0, 1000)).records
        feed.acknowledge(2)
    assert len(everything) == 24
    return everything


@pytest.mark.parametrize("name", ["blocks_by_time", "segments", "journal", "events", "progress"])
async def test_an_export_of_everything_is_whole_or_says_so(folder, records, name):
    file, sound = folder / "history.db", {"scans": stored(folder), "events": events(folder)}
    ((page,),) = sql(folder, "SELECT rootpage FROM sqlite_master WHERE name = ?", name)
    whole, noticed = file.read_bytes(), 0
    # Keys, counts and the page's pointers are small numbers; most bytes of a blob are not.
    places = [at for at in range((page - 1) * PAGE_SIZE, page * PAGE_SIZE) if 0 < whole[at] < 32]
    flips = [(at, 1 << bit) for at in places for bit in range(8)]
    for at, bit in random.Random(1).sample(flips, min(len(flips), 80)):
        file.write_bytes(whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :])
        for what, expected in sound.items():
            history = History(folder, paced=False)
            try:
                got = list(getattr(history, what)())
            except DamagedFile:
                continue
            assert got == expected or history.skipped, (at, bit)
            assert all(record in expected for record in got)
            noticed += bool(history.skipped)
    assert noticed or name == "progress"


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM journal WHERE last_seq = 20",
        "DELETE FROM journal WHERE last_seq = 24",
        "DELETE FROM segments WHERE last_seq = 12",
        "UPDATE events SET seq = 99 WHERE seq = 20",
    ],
)
async def test_a_sink_is_told_of_records_that_are_hidden(folder, records, damage):
    sql(folder, damage)
    async with opened(folder) as store:
        got = await drain(store.feed("influx"))
    assert 0 < len([record for record in records[2:] if record not in got]) <= 4
    assert events(folder, "block_damaged")


async def test_a_sink_whose_place_is_damaged_gets_everything_again(folder, records):
    sql(folder, "UPDATE cursors SET position = 18")
    async with opened(folder) as store:
        assert await drain(store.feed("influx")) == records
    async with opened(folder) as store:
        (event,) = await drain(store.feed("influx"))
    assert events(folder, "place_damaged") == [event]


@pytest.mark.parametrize("change", ["last_seq = 8", "running = 1e12"])
async def test_damaged_progress_neither_overwrites_nor_prunes(folder, records, change):
    before = sql(folder, "SELECT * FROM blocks")
    sql(folder, f"UPDATE progress SET {change}")
    async with opened(folder) as store:
        await put(store, oven_scans(100, 20), pack=True)
    (kept,) = folder.glob("damaged-*")
    assert sql(kept, "SELECT * FROM blocks") == before
    assert events(folder, "store_damaged")


async def test_a_journal_that_is_out_of_order_is_not_packed_for_ever(folder, records):
    file = folder / "history.db"
    ((page,),) = sql(folder, "SELECT rootpage FROM sqlite_master WHERE name = 'journal'")
    data, pointers = bytearray(file.read_bytes()), (page - 1) * PAGE_SIZE + 8
    data[pointers : pointers + 6] = b"".join(data[pointers + n :][:2] for n in (0, 4, 2))
    file.write_bytes(data)
    async with opened(folder) as store:
        with pytest.raises(DamagedFile, match="out of order"):
            await store.pack()
    assert events(folder, "store_damaged")


async def test_text_in_a_segments_numbers_does_not_stop_the_service(folder, records):
    sql(folder, "UPDATE segments SET first_running = 'x', bytes = 'y'")
    async with opened(folder) as store:
        assert await drain(store.feed("influx")) == records[2:]
