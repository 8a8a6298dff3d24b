"""Statistics equal a plain reckoning from the raw export, from readings and from summaries."""

import asyncio
import json
import tempfile
from datetime import UTC, datetime
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from daq.history.intervals import edges_of, parse_every
from daq.history.reader import History
from daq.history.summaries.summariser import Summariser
from daq.model import Event, Layout, PointInfo
from tests.history.asking import HOUR, MINUTE, exported, probe, rows_of
from tests.store.rig import T0, flip_a_bit, opened, put, scan, sql

INTERVALS = {"fast": 500, "slow": 10 * MINUTE}


def milliseconds(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def started(time):
    return Event(time, "system", "started", "daq started")


def reckon(folder, every, edges):
    """In exact fractions, from the two raw exports. Shares no code with daq."""
    readings = [json.loads(line, parse_float=str) for line in exported(folder).splitlines()]
    starts = [milliseconds(event["time"]) for event in rows_of(folder, events=True)]
    found = {}
    for point, interval in INTERVALS.items():
        own = [(milliseconds(r["time"]), r) for r in readings if r["point"] == point]
        for (time, reading), (after, _) in zip(own, own[1:] + own[-1:], strict=True):
            if reading["value"] is None:
                continue
            if after - time > max(3 * interval, 3000) or any(time < s <= after for s in starts):
                after = time
            value = Fraction(reading["value"])
            for start in range(time - time % every, max(after, time + 1), every):
                cell = found.setdefault((start, point, reading["unit"]), ([], [], []))
                stands = min(after, start + every) - max(time, start)
                cell[0].append((value, stands))
                cell[1].extend([float(value)] * (time >= start))
                cell[2].append(len(str(reading["value"]).partition(".")[2]))
    expected = {}
    for key, (stretches, values, places) in found.items():
        known = sum(stands for _, stands in stretches)
        row = dict.fromkeys(["mean", "min", "max", "first", "last"])
        if known:
            mean = sum(value * stands for value, stands in stretches) / known
            row["mean"] = float(round(mean, max(places) + 2))
        if known and values:
            row |= {"min": min(values), "max": max(values), "first": values[0], "last": values[-1]}
        if key[0] in edges:
            coverage = pytest.approx(known / every, abs=1.1e-6)
            expected[key] = row | {"count": len(values), "coverage": coverage}
    return expected


values = st.one_of(
    st.none(), st.integers(-50, 50), st.integers(-9999, 9999).map(lambda n: n / 100), st.just(20.0)
)
waits = st.sampled_from([2, 500, 3000, 3001, 10 * MINUTE, 30 * MINUTE, 30 * MINUTE + 1, 5 * HOUR])
happenings = st.sampled_from(["both"] * 6 + ["fast"] * 3 + ["restart", "unit", "pack"])


@settings(max_examples=30, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.tuples(waits, happenings, values, values), min_size=15, max_size=50),
    st.sampled_from([7 * MINUTE, 15 * MINUTE, HOUR, 24 * HOUR]),
    st.integers(0, 3 * HOUR),
)
def test_statistics_equal_a_reckoning_from_the_raw_export(steps, every, late):
    async def fill(folder):
        time, unit = T0, "°C"
        async with opened(folder) as store:
            for wait, what, fast, slow in steps:
                time += wait
                points = [PointInfo(n, n, unit, interval=each) for n, each in INTERVALS.items()]
                if what == "restart":
                    store.append(started(time - 1))
                elif what == "unit":
                    unit = "°F" if unit == "°C" else "°C"
                elif what == "pack":
                    await store.pack()
                    await Summariser(store, folder, paced=False).catch_up()
                chosen = points[: 1 if what == "fast" else 2]
                store.append(
                    scan(Layout("oven", tuple(chosen)), time, *[fast, slow][: len(chosen)])
                )
            await store.committed()
        return time

    with tempfile.TemporaryDirectory() as parent:
        end = asyncio.run(fill(folder := Path(parent))) + 3 * HOUR + 1
        rows = rows_of(folder, every=every, start=T0 + late, end=end)
        edges = range((T0 + late) // every * every, end, every)
        expected = reckon(folder, every, edges)
    assert not rows or {milliseconds(row["time"]) for row in rows} == set(edges)
    nothing = dict.fromkeys(["mean", "min", "max", "first", "last"]) | {"count": 0, "coverage": 0}
    for row in rows:
        key = milliseconds(row.pop("time")), row.pop("point"), row.pop("unit")
        assert row == expected.pop(key, nothing) | {"device": "oven"}, key
    assert expected == {}


def two_days(first=0, offset=0):
    oven = probe("oven", "top", interval=MINUTE)
    return [
        scan(oven, T0 + n * MINUTE + offset, None if n % 500 == 7 else n % 97 / 10)
        for n in range(first, 2880)
        if not 1000 < n < 1100
    ]


async def test_summaries_give_what_the_readings_give_whatever_changes(folder):
    def hourly():
        return exported(folder, every=HOUR, start=T0 - HOUR, end=T0 + 50 * HOUR)

    async with opened(folder) as store:
        summariser = Summariser(store, folder, paced=False)
        await put(store, two_days(), pack=True)
        plain = hourly()
        assert (await summariser.catch_up(), await summariser.catch_up()) == (9, 0)
        assert hourly() == plain
        flip_a_bit(folder, "summaries", 3)
        sql(folder, "UPDATE summaries SET start = start + 21600000 WHERE rowid = 6")
        assert hourly() == plain

        await put(store, two_days(2000, offset=5))  # the clock went back
        overlapping = hourly()
        await store.pack()
        assert hourly() == overlapping != plain
        assert await summariser.catch_up() >= 3
        assert hourly() == overlapping
    sql(folder, "UPDATE blocks SET data = x'00'")
    assert exported(folder, every=HOUR, start=T0 + 3 * HOUR, end=T0 + 8 * HOUR) in overlapping
    sql(folder, "DELETE FROM blocks")
    assert sql(folder, "SELECT count(*) FROM summaries") == [(0,)]


async def test_damage_is_not_summarised_away(folder):
    async with opened(folder) as store:
        await put(store, two_days(), pack=True)
        flip_a_bit(folder, "blocks", 4)
        assert await Summariser(store, folder, paced=False).catch_up() == 8
    history = History(folder, paced=False)
    history.trend("oven", "top", T0, T0 + 48 * HOUR, 4)
    assert len(history.skipped) == 1


async def test_readings_come_with_their_time_quality_and_unit(folder):
    cool, hot = probe("oven", "top"), probe("oven", "top", unit="°F")
    async with opened(folder) as store:
        await put(store, [scan(cool, T0, 1.5), scan(cool, T0 + 1000, None)], pack=True)
        # The clock was an hour slow as the service started, so only the order tells of the restart.
        await put(store, [scan(hot, T0 + 2000, 3.0), started(T0 - HOUR), scan(hot, T0 + 3000, 4)])
        await put(store, [scan(hot, T0 + 4000, 5.0)])
        readings = History(folder).readings("oven", "top", T0 + 400, T0 + 3500)
        await put(store, [scan(hot, T0 + 3100, 6.0)])
    assert (readings.times - T0).tolist() == [0, 1000, 2000, 3000]
    assert str(readings.values.tolist()) == "[1.5, nan, 3.0, 4.0]"
    assert readings.qualities.tolist() == [0, 10, 0, 0]
    assert readings.units.tolist() == ["°C", "°C", "°F", "°F"]
    assert readings.known(T0 + 400, T0 + 3500).tolist() == [600, 0, 0, 500]
    assert not readings.clock_went_back
    assert History(folder).readings("oven", "top", T0, T0 + 5000).clock_went_back
    assert not len(History(folder).readings("oven", "other", T0, T0 + 5000).times)


async def test_without_a_stored_interval_the_spacing_nearby_decides(folder):
    old = probe("oven", "top", interval=0)
    seconds = [0, 10, 20, 50, 60, 91, 101, 400, 700, 710, 720]
    async with opened(folder) as store:
        for second in seconds:
            await put(store, [scan(old, T0 + 1000 * second, 1.0)], pack=True)
    expected = [10, 10, 30, 10, 0, 10, 0, 0, 10, 10, 0]
    for index, second in enumerate(seconds):  # whatever the period asked for
        start = T0 + 1000 * second
        assert History(folder).readings("oven", "top", start, start + 1).standing.tolist() == [
            1000 * expected[index]
        ]


@pytest.mark.parametrize(
    ("zone", "start", "every", "hours"),
    [
        ("Europe/Berlin", "2026-03-28T12:00", "1d", [24, 23, 24]),
        ("Europe/Berlin", "2026-10-24T12:00", "1d", [24, 25, 24]),
        ("Europe/Berlin", "2026-03-29T00:00", "1h", [1] * 5),
        ("Europe/Berlin", "2026-10-25T00:00", "1h", [1] * 5),
        ("Europe/Berlin", "2026-03-29T00:00", "2h", [2, 1, 2]),
        ("Europe/Berlin", "2026-10-25T00:00", "8h", [9, 8]),
        ("America/Santiago", "2026-09-05T12:00", "1d", [24, 23, 24]),  # it skips midnight
        ("Asia/Kathmandu", "2026-01-31T12:00", "1 month", [744, 672]),
        ("UTC", "2026-01-07T12:00", "1w", [168]),
    ],
)
def test_intervals_follow_the_local_clock(zone, start, every, hours):
    zone = ZoneInfo(zone)
    first = round(datetime.fromisoformat(start).replace(tzinfo=zone).timestamp() * 1000)
    edges = list(edges_of(first, first + 2000 * HOUR, parse_every(every), zone))
    assert [(b - a) / HOUR for a, b in pairwise(edges)][: len(hours)] == hours
    begins = datetime.fromtimestamp(edges[0] / 1000, UTC).astimezone(zone)
    assert (begins.hour, begins.minute) == (0, 0)
    assert edges[0] <= first < edges[1]
    assert every != "1w" or begins.weekday() == 0
