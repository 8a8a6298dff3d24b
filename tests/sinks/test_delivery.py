"""What holds for both kinds of sink, with a proxy between them and the real servers."""

import asyncio
from typing import NamedTuple

import pytest

from daq.model import Layout, PointInfo, Quality, Scan
from daq.sinks.influxdb.sink import InfluxSink
from daq.store.config import HistorySettings
from daq.store.store import Store
from tests.sinks.rig import OVEN, T0, Rig, influx_1, mqtt, ramp, scan
from tests.support.proxy import Proxy


class FarSide(NamedTuple):
    proxy: Proxy
    settings: dict
    readings: object  # returns (point, value) in order of arrival, without repeats

    def values(self):
        return [value for _, value in self.readings()]


@pytest.fixture
def database(influx, db):
    def readings():
        rows = influx.query(db, "SELECT point, value, quality FROM reading")
        return [(row["point"], row["value"]) for row in rows]

    with Proxy(influx.port) as proxy:
        yield FarSide(proxy, influx_1(proxy, db), readings)


@pytest.fixture
def topics(broker):
    def readings():
        subscriber.sync()
        messages = {each.payload: each.json() for each in subscriber.messages}.values()
        return [(point, r["value"]) for m in messages for point, r in m["readings"].items()]

    with Proxy(broker.port) as proxy, broker.subscribe("daq/+/+/readings") as subscriber:
        yield FarSide(proxy, mqtt(proxy), readings)


@pytest.fixture(params=["database", "topics"])
def far(request):
    return request.getfixturevalue(request.param)


async def test_an_outage_loses_nothing_and_logs_only_its_start_and_end(far, logs):
    far.proxy.down()
    async with Rig(**far.settings) as rig:
        rig.feed.add(*ramp(6000))
        assert "connection refused" in await rig.retried(8)
        assert (rig.count("up"), rig.count("backlog")) == (0, 6000)
        far.proxy.up()
        await rig.drained()
        assert rig.delivery.problem is None
    assert far.values() == list(range(6000))
    assert logs.sentences == ["sink is down; its data is kept", "sink is back"]


@pytest.mark.parametrize("requests", [True, False], ids=["both ways", "acknowledgements"])
async def test_swallowed_packets_are_not_delivered(far, requests):
    async with Rig(**far.settings, timeout="0.3") as rig:
        await rig.deliver(*ramp(10))
        far.proxy.swallow(requests=requests)
        rig.feed.add(*ramp(290, start=10))
        assert "within 'timeout'" in await rig.retried(1)
        assert (rig.feed.position, rig.count("delivered")) == (10, 10)
        far.proxy.up()
        await rig.drained()
        assert rig.count("delivered") == 300
    assert far.values() == list(range(300))


async def test_a_slow_line_that_is_cut_in_mid_batch(far):
    async with Rig(**far.settings) as rig:
        await rig.up()
        far.proxy.slow(0.02)
        for start in range(0, 300, 100):
            rig.feed.add(*ramp(100, start))
            await asyncio.sleep(0.03)
            far.proxy.cut()
        await rig.drained()
        assert rig.count("delivered") == 300
    assert far.values() == list(range(300))


async def test_finishing_lets_a_reachable_sink_catch_up(far):
    async with Rig(**far.settings) as rig:
        rig.feed.add(*ramp(200))
        await rig.delivery.finish(30)
        assert rig.task.done() and rig.feed.position == 200
    assert far.values() == list(range(200))


@pytest.mark.parametrize("fault", ["down", "swallow"])
async def test_finishing_does_not_wait_for_a_server_that_is_gone(far, fault):
    async with Rig(**far.settings, timeout="600") as rig:
        await rig.up()
        getattr(far.proxy, fault)()
        rig.feed.add(*ramp(5))
        await rig.delivery.finish(0.3)
        await asyncio.wait_for(rig.task, 30)
    assert rig.feed.position == 0


async def test_a_record_that_cannot_be_encoded_is_set_aside(far):
    async with Rig(**far.settings) as rig:
        await rig.deliver(scan(0.0), Scan(OVEN, T0 + 1, [object()], b"\0"), scan(2.0, at=2))
        assert (rig.count("delivered"), rig.count("set_aside")) == (2, 1)
    assert far.values() == [0, 2]


async def test_a_bug_in_the_health_or_alarm_figures_stops_no_reading(far):
    async with Rig(**far.settings) as rig:
        rig.health = rig.alarms = None
        await rig.deliver(*ramp(3))
        await rig.delivery.finish(30)
        assert rig.count("failures") == 0
    assert far.values() == [0, 1, 2]


async def test_a_deadband_sends_only_the_news_and_survives_a_retry(far):
    layout = Layout("oven", (PointInfo("a", "A"), PointInfo("b", "B")))
    rows = [([20.0, 5.0], 0), ([20.4, 5.0], 0), ([20.6, 5.1], 0), ([20.6, None], Quality.OFF)]
    scans = [Scan(layout, T0 + at, row, bytes([0, q])) for at, (row, q) in enumerate(rows)]
    async with Rig(**far.settings, deadband="0.5", timeout="0.3") as rig:
        await rig.up()
        far.proxy.swallow()
        rig.feed.add(*scans)
        await rig.down()
        far.proxy.up()
        await rig.drained()
        assert rig.count("delivered") == 4
    readings = sorted(far.readings(), key=lambda reading: reading[0])
    assert readings == [("a", 20.0), ("a", 20.6), ("b", 5.0), ("b", None)]


@pytest.mark.parametrize("trouble", ["silence", "bug"])
async def test_one_sinks_trouble_does_not_delay_another(
    database, topics, tmp_path, monkeypatch, logs, trouble
):
    store = Store(tmp_path, HistorySettings(), "plant1")
    await store.open()
    storing = asyncio.create_task(store.run())
    troubled = Rig(store.feed("troubled"), **database.settings, timeout="600")
    async with troubled, Rig(store.feed("healthy"), **topics.settings) as healthy:
        await troubled.up()
        if trouble == "bug":
            monkeypatch.setattr(InfluxSink, "flush", lambda _: 1 / 0)
        else:
            database.proxy.swallow()
        for record in ramp(100):
            store.append(record)
        await store.committed()
        await healthy.drained()
        assert topics.values() == list(range(100))
        assert troubled.count("backlog") == 100
        if trouble == "bug":
            assert "internal error (ZeroDivisionError)" in await troubled.retried()
            assert logs.sentences.count("sink is down; its data is kept") == 1
            monkeypatch.undo()
        database.proxy.up().cut()
        await troubled.drained()
    assert database.values() == list(range(100))
    storing.cancel()
    await asyncio.wait([storing])
    await store.close()


async def test_counters_can_be_carried_over_and_reset(topics):
    async with Rig(**topics.settings) as rig:
        rig.feed.dropped = 9
        rig.delivery.restore_counters({"delivered": 40, "dropped": 4})
        await rig.deliver(*ramp(2))
        assert (rig.count("delivered"), rig.count("dropped")) == (42, 4)
        rig.delivery.reset_counters()
        assert (rig.count("delivered"), rig.count("dropped")) == (0, 0)
