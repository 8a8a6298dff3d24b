"""A long backlog, against stand-ins for InfluxDB Cloud's retention and InfluxDB 3's flush."""

import asyncio

import pytest

from daq.model import Layout, PointInfo, Scan
from tests.sinks.influx_stand_in import StandIn
from tests.sinks.rig import T0, MemoryFeed, Rig, ramp, reading_of, until


async def test_what_is_beyond_retention_is_counted_in_one_step():
    async with StandIn(2) as server, Rig(**server.settings()) as rig:
        server.oldest = lambda: T0 + 7000
        await rig.deliver(*ramp(9000))
        assert (rig.count("set_aside"), rig.count("delivered")) == (7000, 2000)
    assert server.values == list(range(7000, 9000))
    assert len(server.request_times) < 10
    assert "older than the bucket keeps" in rig.feed.refused[0][1]


async def test_a_limit_that_moves_with_the_clock_does_not_eat_the_backlog():
    async with StandIn(2) as server, Rig(**server.settings()) as rig:
        server.oldest = lambda: T0 + 1000 + 10 * len(server.request_times)
        await rig.deliver(*ramp(4000))
        assert rig.count("set_aside") + len(server.values) == 4000
    assert len(server.values) > 2900


@pytest.mark.parametrize("conflicts", [0, 1])
async def test_one_flush_of_version_3_takes_tens_of_thousands_of_values(conflicts):
    rack = Layout("rack", tuple(PointInfo(f"input_{n}", f"Input {n}", "°C") for n in range(100)))
    feed = MemoryFeed()
    feed.add(*[reading_of("conflict", 1.0)] * conflicts)
    feed.add(*(Scan(rack, T0 + n, [20.5] * 100, bytes(100)) for n in range(400)))
    async with StandIn(3) as server:
        server.flushed = asyncio.Event()
        async with Rig(feed, **server.settings(timeout=60)) as rig:
            await until(lambda: len(server.lines) == 40_000)
            assert feed.position == 0
            server.flushed.set()
            await rig.drained()
            assert (rig.count("delivered"), rig.count("set_aside")) == (40_000, conflicts)
    assert len(server.lines) == 40_000
