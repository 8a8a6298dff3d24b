"""A trend is thin, but keeps every peak and gap."""

import pytest

from daq.history.reader import History
from daq.model import Layout, PointInfo, Quality, Scan
from tests.store.rig import OVEN, T0, layout, opened, put, scan

SECONDS = 6000


def top(second):
    if second == 4321:
        return Scan(OVEN, T0 + second * 1000, [None, 0.0], bytes([Quality.OPEN_CIRCUIT, 0]))
    value = {777: 950.5, 5432: -40.0}.get(second, 200 + second % 7 / 10)
    return scan(OVEN, T0 + second * 1000, value, 0.0)


@pytest.mark.parametrize(
    ("pack", "buckets"), [(False, 50), (True, 50), (True, 200)], ids=["journal", "summary", "block"]
)
async def test_peaks_and_gaps_are_kept(folder, pack, buckets):
    scans = [top(second) for second in range(SECONDS) if not 2000 <= second < 3000]
    async with opened(folder) as store:
        for first in range(0, len(scans), 100):
            await put(store, scans[first : first + 100], pack=pack)
    (series,) = History(folder).trend("oven", "top", T0, T0 + SECONDS * 1000, buckets)
    points = series.points
    assert len(points) <= 3 * buckets
    assert [point.time for point in points] == sorted({point.time for point in points})
    assert {(T0 + 777_000, 950.5, "good"), (T0 + 5_432_000, -40.0, "good")} <= set(points)
    silence, fault = [point for point in points if point.value is None]
    assert fault == (T0 + 4_321_000, None, "open_circuit")
    assert silence.quality == "no_data"
    assert T0 + 1_900_000 < silence.time < T0 + 2_000_000
    real = {(one.time, one.values[0]) for one in scans}
    assert all(point[:2] in real for point in points if point != silence)


async def test_a_slow_point_is_a_line_and_the_range_is_kept(folder):
    async with opened(folder) as store:
        await put(store, [scan(OVEN, T0 + n * 60_000, n, 0) for n in range(10)], pack=True)
    (series,) = History(folder).trend("oven", "top", T0 + 60_000, T0 + 300_000, 1000)
    assert [point.value for point in series.points] == [1, 2, 3, 4]


async def test_each_unit_is_its_own_series_and_text_is_none(folder):
    batch = Layout("oven", (PointInfo("batch", "Batch", is_text=True),))
    hot = layout("oven", "top", unit="°F")
    async with opened(folder) as store:
        await put(store, [scan(OVEN, T0, 100.0, 0), scan(batch, T0 + 1, "B7")], pack=True)
        await put(store, [scan(hot, T0 + 1000, 212.0)])
    history = History(folder)
    assert history.trend("oven", "top", T0, T0 + 2000, 10) == [
        ("°C", [(T0, 100.0, "good")]),
        ("°F", [(T0 + 1000, 212.0, "good")]),
    ]
    assert history.trend("oven", "batch", T0, T0 + 2000, 10) == []
    assert history.trend("oven", "unknown", T0, T0 + 2000, 10) == []
