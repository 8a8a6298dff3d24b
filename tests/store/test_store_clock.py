"""The wall clock steps forward, steps back, stands still or starts at 1970."""

import pytest

from tests.store.rig import (
    DAY,
    OVEN,
    T0,
    drain,
    layout,
    opened,
    oven_scans,
    put,
    scan,
    stored,
)

CENTURY = 36_525 * DAY * 1000


def numbered(times, first=0):
    return [scan(OVEN, time, n, n) for n, time in enumerate(times, first)]


@pytest.mark.parametrize("time", [0, T0 + CENTURY], ids=["1970", "a century on"])
async def test_a_step_prunes_nothing(folder, monkeypatch, time):
    scans = numbered([T0, T0 + 1000, time, time + 1000, T0 + 2000])
    for one in scans:
        monkeypatch.setattr("time.time_ns", lambda now=one.time: now * 1_000_000)
        monkeypatch.setattr("time.time", lambda now=one.time: now / 1000)
        async with opened(folder, max_age="1h") as store:
            await put(store, [one], pack=True)
    assert stored(folder) == sorted(scans, key=lambda one: one.time)
    async with opened(folder) as store:
        assert await drain(store.feed("influx", backfill=True)) == scans


async def test_readings_from_the_future_do_not_stay_for_ever(folder, uptime):
    async with opened(folder, max_age="1d") as store:
        await put(store, numbered([T0 + CENTURY]), pack=True)
        uptime.skipped += 2 * DAY
        await put(store, oven_scans(0, 1), pack=True)
    assert stored(folder) == oven_scans(0, 1)


@pytest.mark.parametrize("start", [T0, 0], ids=["step back", "each boot at 1970"])
@pytest.mark.parametrize("between", ["nothing", "commit", "pack", "restart"])
async def test_a_repeated_time_overwrites_nothing(folder, between, start):
    times = [start + n * 10_000 for n in range(20)]
    passes = [numbered(times, first) for first in (0, 100, 200)]
    for session in [[one] for one in passes] if between == "restart" else [passes]:
        async with opened(folder) as store:
            store.feed("influx")
            for scans in session:
                for one in scans:
                    store.append(one)
                if between != "nothing":
                    await put(store, [], pack=between == "pack")
    moved = [one._replace(time=one.time + n) for n, scans in enumerate(passes) for one in scans]
    assert stored(folder) == sorted(moved, key=lambda one: one.time)
    async with opened(folder) as store:
        assert await drain(store.feed("influx")) == moved


async def test_a_clock_that_stands_still_gives_each_scan_its_own_time(folder):
    async with opened(folder) as store:
        feed = store.feed("influx")
        await put(store, numbered([T0] * 500))
        assert await drain(feed) == stored(folder) == numbered(range(T0, T0 + 500))


async def test_times_are_unique_across_a_device_s_layouts_but_not_across_devices(folder):
    top, fan = layout("oven", "top"), layout("fan", "speed")
    async with opened(folder) as store:
        await put(store, [scan(OVEN, T0, 1, 2)], pack=True)
        await put(store, [scan(top, T0, 3), scan(fan, T0, 4)])
    assert stored(folder) == [scan(OVEN, T0, 1, 2), scan(fan, T0, 4), scan(top, T0 + 1, 3)]
