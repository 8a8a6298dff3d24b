"""What goes in comes out, bit for bit, from the journal and from packed blocks."""

import asyncio
import random
import struct
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from daq.history.reader import History
from daq.model import Event, Quality, Scan
from tests.store.rig import (
    OVEN,
    RACK,
    T0,
    drain,
    events,
    exactly,
    layout,
    noise,
    note,
    opened,
    oven_scans,
    put,
    scan,
    sql,
    stored,
)

doubles = st.floats(allow_nan=False, allow_infinity=False)
singles = st.floats(allow_nan=False, allow_infinity=False, width=32)
KINDS = [
    doubles,
    singles,
    singles.map(lambda value: float(str(np.float32(value)))),
    st.integers(-32768, 32767).map(lambda counts: counts / 10),
    st.sampled_from([0.0, -0.0, 0, 1, 1.0]),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(2**53 - 2, 2**53 + 2),
    st.text(max_size=8),
]


@st.composite
def runs(draw):
    columns = draw(st.lists(st.sampled_from([*KINDS, st.one_of(KINDS)]), min_size=1, max_size=4))
    of = layout("meter", *(f"p{n}" for n in range(len(columns))))
    qualities = st.sampled_from([Quality.GOOD] * 20 + list(Quality))
    scans, time = [], T0
    for _ in range(draw(st.integers(1, 12))):
        time += draw(st.sampled_from([1, 125, 1000, 3_600_001]))
        own = [draw(qualities) for _ in columns]
        values = [draw(c) if q.has_value else None for c, q in zip(columns, own, strict=True)]
        scans.append(Scan(of, time, values, bytes(own)))
    return scans


async def comes_back_whole(folder, scans):
    async with opened(folder) as store:
        for pack in (False, True):
            await put(store, [] if pack else scans, pack=pack)
            assert exactly(stored(folder)) == exactly(scans)
            feed = store.feed(f"packed={pack}", backfill=True)
            assert exactly(await drain(feed)) == exactly(scans)
    assert sql(folder, "SELECT count(*) FROM journal") == [(0,)]


@settings(
    max_examples=80,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(runs())
def test_any_values_come_back(scans):
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(comes_back_whole(Path(folder), scans))


async def test_every_quality_and_the_extreme_values_come_back(folder):
    values = [-0.0, 5e-324, 1.7976931348623157e308, 2**64 - 1, -(2**63), 2**53 + 1, "", "null\0é"]
    of = layout("meter", "p")
    cells = [(value, quality) for value in values for quality in (0, 1)]
    cells += [(None, quality) for quality in Quality if not quality.has_value]
    scans = [Scan(of, T0 + n, [value], bytes([q])) for n, (value, q) in enumerate(cells)]
    await comes_back_whole(folder, scans)


async def test_one_odd_value_late_in_a_column_is_not_rounded(folder):
    scans = [scan(OVEN, T0 + n, n / 10, float(n)) for n in range(100)]
    await comes_back_whole(folder, [*scans, scan(OVEN, T0 + 100, 0.1 + 0.2, -0.0)])


async def test_float32_of_every_size_comes_back(folder):
    draw = random.Random(1).getrandbits
    numbers = (np.frombuffer(struct.pack("I", draw(32)), np.float32)[0] for _ in range(11_000))
    values = [float(str(number)) for number in numbers if np.isfinite(number)]
    await comes_back_whole(folder, [scan(RACK, T0 + n, *values[n:10_000:100]) for n in range(100)])


async def test_a_run_longer_than_a_block_comes_back(folder):
    await comes_back_whole(folder, [scan(OVEN, T0 + n, n / 10, n) for n in range(5000)])


async def test_noisy_temperatures_take_under_two_bytes_each(folder):
    draw = random.Random(1).gauss
    scans = [
        scan(RACK, T0 + n * 1000, *(round(draw(9 * p, 0.3), 1) + 0.0 for p in range(100)))
        for n in range(900)
    ]
    async with opened(folder) as store:
        await put(store, scans, pack=True)
    assert (folder / "history.db").stat().st_size < 2 * 90_000


@pytest.mark.parametrize("pack", [False, True])
async def test_devices_points_and_times_are_chosen(folder, pack):
    rack = [noise(n) for n in range(10)]
    async with opened(folder) as store:
        await put(store, [*oven_scans(0, 10), *rack], pack=pack)
    assert stored(folder, T0 + 2000, T0 + 5000, ["oven"]) == oven_scans(2, 3)
    assert stored(folder, None, None, ["oven"], ["input_1"]) == []
    two = layout("rack", "input_3", "input_99")
    assert stored(folder, None, None, None, ["input_99", "input_3"]) == [
        scan(two, whole.time, whole.values[3], whole.values[99]) for whole in rack
    ]
    assert History(folder).span() == (T0, T0 + 9000)


async def test_a_reader_sees_each_scan_once_though_it_is_packed_meanwhile(folder):
    async with opened(folder) as store:
        for first in range(0, 40, 2):
            await put(store, oven_scans(first, 2), pack=True)
        await put(store, oven_scans(40, 10))
        reading = History(folder).scans()
        first = next(reading)
        await put(store, oven_scans(50, 10), pack=True)
        assert [first, *reading] == oven_scans(0, 50)


async def test_events_and_state_come_back(folder):
    alarm = Event(T0, "alarm", "high", "Über 900 °C", "oven", "top", "raised", "warning", 912.5)
    notes = [note(T0 + n, value=2**64 - n) for n in range(1, 450)]
    async with opened(folder) as store:
        store.put_state("alarm/oven", {"active": True})
        store.put_state("alarm/gone", 1)
        store.put_state("memory/oven", 2)
        await put(store, [alarm, *notes], pack=True)
        store.put_state("alarm/gone", None)
    history = History(folder)
    assert [replace(event, id="") for event in history.events()] == [alarm, *notes]
    assert [event.code for event in history.events(devices=["oven"])] == ["high"]
    assert [event.time - T0 for event in history.events(T0 + 5, T0 + 7)] == [5, 6]
    assert [event.time - T0 for event in history.latest_events(2)] == [449, 448]
    async with opened(folder) as store:
        assert store.state("alarm/") == history.state("alarm/") == {"alarm/oven": {"active": True}}


async def test_an_event_with_stray_bytes_can_be_exported(folder):
    async with opened(folder) as store:
        await put(store, [note(T0, "caf\udce9", value="\udce9")])
    assert [(event.message, event.value) for event in events(folder)] == [("caf?", "?")]


@pytest.mark.parametrize("values", [[1.0], [float("nan"), 1.0], [1, float("inf")], [2**64, 1]])
async def test_a_malformed_scan_is_counted_and_costs_no_other(folder, values):
    async with opened(folder) as store:
        await put(store, [Scan(OVEN, T0 - 1, values, bytes(2)), *oven_scans(0, 2)], pack=True)
        assert store.status().dropped == 2
    assert stored(folder) == oven_scans(0, 2)
    assert len(events(folder, "scan_refused")) == 1
