"""What may wait for a commit, to spare the disk, and what may not."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from pydantic import ValidationError

from daq.store import buffer
from daq.store.config import HistorySettings
from tests.sinks.rig import until
from tests.store.rig import T0, drain, noise, note, opened, oven_scans, put, sql, stored


@pytest.fixture(autouse=True)
def quick_rounds(monkeypatch):
    monkeypatch.setattr("daq.store.store.COMMIT_INTERVAL", 0.01)
    monkeypatch.setattr("daq.store.store.CURSOR_INTERVAL", 1000)


@asynccontextmanager
async def running(folder, save_every="1m"):
    async with opened(folder, save_every=save_every) as store:
        store.feed("influx")
        await store.pack()
        await store.committed()
        task = asyncio.create_task(store.run())
        try:
            yield store
        finally:
            task.cancel()


async def some_rounds(store):
    """Lets the commit loop decide several times."""
    for _ in range(3):
        await until(lambda before=store._progress_at: store._progress_at > before)


def saved_position(folder):
    return sql(folder, "SELECT position FROM cursors")[0][0]


async def test_readings_and_totals_wait_together_and_a_stop_saves_them(folder):
    async with running(folder) as store:
        store.append(*oven_scans(0, 1))
        store.put_state("total", 5, routine=True)
        await some_rounds(store)
        assert stored(folder) == []
        assert not sql(folder, "SELECT 1 FROM state WHERE key = 'total'")
        assert store.status().healthy
    assert stored(folder) == oven_scans(0, 1)
    assert sql(folder, "SELECT 1 FROM state WHERE key = 'total'")


@pytest.mark.parametrize(
    "hurry",
    [
        lambda store: store.append(note(T0)),
        lambda store: store.put_state("alarm/oven", "acknowledged"),
        lambda store: store.feed("a new sink"),
        lambda store: asyncio.ensure_future(store.committed()),
        lambda store: store.configure(HistorySettings()),
        lambda store: [store.append(noise(n)) for n in range(buffer.COMMIT_WEIGHT // 100)],
    ],
    ids=["an event", "state", "a cursor", "a write's audit", "a reload", "many readings"],
)
async def test_what_cannot_wait_takes_the_readings_with_it(folder, hurry):
    async with running(folder) as store:
        store.append(*oven_scans(0, 1))
        await some_rounds(store)
        hurry(store)
        await until(lambda: store.status().sequence)
        assert stored(folder)[0] == oven_scans(0, 1)[0]


async def test_a_steady_stream_does_not_put_the_save_off(folder):
    async with running(folder, "300ms") as store, asyncio.timeout(30):
        scans = iter(oven_scans(0, 1000))
        while not store.status().sequence:
            store.append(next(scans))
            await asyncio.sleep(0.05)
        assert store.status().sequence <= 8


async def test_a_cursor_is_saved_at_once_past_an_event_and_later_past_readings(folder, monkeypatch):
    async with running(folder, "200ms") as store:
        feed = store.feed("influx")
        await put(store, [*oven_scans(0, 2), note(T0)])
        await drain(feed)
        await until(lambda: saved_position(folder) == 3)
        await put(store, oven_scans(2, 2))
        await drain(feed)
        await some_rounds(store)
        assert saved_position(folder) == 3
        monkeypatch.setattr("daq.store.store.CURSOR_INTERVAL", 0)
        await until(lambda: saved_position(folder) == 5)


@pytest.mark.parametrize("given", ["0", "100ms", "30m", "500"])
def test_the_wait_has_limits(given):
    with pytest.raises(ValidationError, match="from 200ms to 1m"):
        HistorySettings(save_every=given)
