"""Catching up: a real Mosquitto with its default queue, and a stand-in that has a quota."""

import asyncio
import contextlib
import json
import time

import pytest

from daq.sinks.mqtt import pace
from daq.sinks.mqtt.pace import Pace
from daq.store.backlog.feed import Backlog
from tests.sinks.rig import MemoryFeed, Rig, ramp, until
from tests.support.servers import HOST, Mosquitto


async def packet(reader):
    kind, size, shift = (await reader.readexactly(1))[0], 0, 0
    while True:
        byte = (await reader.readexactly(1))[0]
        size, shift = size | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            return kind >> 4, await reader.readexactly(size)


def published(body):
    """The packet id and the value, which is None unless it is a reading."""
    end = 2 + int.from_bytes(body[:2])
    if not body[2:end].endswith(b"/readings"):
        return body[end : end + 2], None
    scan = json.loads(body[body.index(b"{", end + 2) :])
    return body[end : end + 2], scan["readings"]["zone"]["value"]


def backlog_of(count):
    feed = MemoryFeed()
    feed.add(*ramp(count))
    return feed


async def test_a_default_broker_drops_nothing_for_a_subscriber_that_takes_a_millisecond():
    got = []

    async def subscriber(reader, writer):
        while True:
            packet_id, value = published((await packet(reader))[1])
            got.append(value)
            time.sleep(0.001)
            writer.write(b"\x40\x02" + packet_id)
            await asyncio.sleep(0)

    with Mosquitto(config="max_queued_messages 1000") as broker:
        reader, writer = await asyncio.open_connection(HOST, broker.port)
        writer.write(b"\x10\x0c\0\4MQTT\4\2\0\0\0\0" + b"\x82\x15\0\1\0\x10daq/+/+/readings\1")
        assert [(await packet(reader))[0] for _ in range(2)] == [2, 9]
        listening = asyncio.create_task(subscriber(reader, writer))
        async with Rig(backlog_of(1800), type="mqtt", host=HOST, port=broker.port) as rig:
            await rig.drained()
        await until(lambda: len(got) == 1800 or "are being dropped" in broker.log())
        listening.cancel()
        writer.close()
    assert got == list(range(1800))


@contextlib.asynccontextmanager
async def broker_with_quota(refuses):
    """Yields its settings, and the values that it has accepted."""
    accepted = []

    async def serve(reader, writer):
        await packet(reader)
        writer.write(b"\x20\x03\0\0\0")
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                packet_id, value = published((await packet(reader))[1])
                is_refused = value is not None and refuses()
                if value is not None and not is_refused:
                    accepted.append(value)
                writer.write(b"\x40\x03" + packet_id + (b"\x97" if is_refused else b"\0"))
        writer.close()

    server = await asyncio.start_server(serve, HOST, 0)
    yield {"type": "mqtt", "host": HOST, "port": server.sockets[0].getsockname()[1]}, accepted
    server.close()


async def test_a_quota_slows_the_sink_down_and_keeps_the_order():
    answers = iter(([False] * 9 + [True]) * 100)
    async with (
        broker_with_quota(answers.__next__) as (settings, accepted),
        Rig(backlog_of(100), **settings) as rig,
    ):
        await rig.drained()
        await rig.deliver(*ramp(100, start=100))
        assert (rig.count("delivered"), rig.count("failures")) == (200, 0)
    assert accepted == list(range(200))


async def test_what_overtook_the_first_refusal_of_live_data_is_sent_again_behind_it():
    answers = iter([False, True] + [False] * 10)
    async with broker_with_quota(answers.__next__) as (settings, accepted), Rig(**settings) as rig:
        await rig.up()
        await rig.deliver(*ramp(4))
        assert (rig.count("delivered"), rig.count("failures")) == (4, 0)
    assert accepted == [0, 2, 3, 1, 2, 3]


async def test_a_quota_that_takes_nothing_is_an_outage():
    async with (
        broker_with_quota(lambda: True) as (settings, _),
        Rig(backlog_of(3), **settings, timeout=0.5) as rig,
    ):
        await until(lambda: "quota" in (rig.delivery.problem or ""))
        assert rig.feed.position == 0


class Books:
    position, records, lag = 0, 0, 0.0

    def backlog(self):
        return Backlog(self.records, self.lag, 0)


@pytest.mark.parametrize(("scans_a_second", "rate"), [(10, 500), (200, 2500)])
def test_live_data_is_not_paced_and_a_backlog_outruns_it(monkeypatch, scans_a_second, rate):
    books, now = Books(), 0.0
    monkeypatch.setattr(pace.time, "monotonic", lambda: now)
    paced = Pace(500, books)
    assert paced.batch_values(1000) == 1000
    books.records = 5000
    paced.begin(100, 900, 1000)
    assert paced.rate is None
    books.lag = 60.0
    for _ in range(20):
        now, books.records = now + 1, books.records + scans_a_second
        paced.begin(100, 900, 1000)  # ten messages a scan
    assert paced.rate == pytest.approx(rate)
