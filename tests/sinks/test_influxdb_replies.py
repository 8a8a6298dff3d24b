"""The replies of InfluxDB 2 and 3, from a stand-in."""

import time
from email.utils import formatdate

import pytest
from aiohttp import web

from daq.sinks.influxdb.replies import Reply
from tests.sinks.influx_stand_in import TOKEN, StandIn
from tests.sinks.rig import Rig, ramp, reading_of, scan, until


@pytest.fixture(params=[2, 3])
async def server(request):
    async with StandIn(request.param) as stand_in:
        yield stand_in


@pytest.mark.parametrize("version", [2, 3])
async def test_a_write_with_a_token_and_a_private_ca(version, certificates):
    async with StandIn(version, certificates) as server:
        async with Rig(**server.settings()) as rig:
            assert "check 'tls.ca'" in await rig.down()
        async with Rig(**server.settings(tls={"ca": certificates.ca})) as rig:
            await rig.deliver(scan(21.5))
    assert server.lines == [
        "reading,collector=plant1,device=oven,label=Zone\\ 1,point=zone,unit=°C "
        'value=21.5,quality="good" 1767607200125000000'
    ]


async def test_version_2_gets_the_request_that_influxdatas_own_client_makes():
    from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync

    seen = []

    def answer(request):
        headers = [
            request.headers[name].split(";")[0] for name in ("Authorization", "Content-Type")
        ]
        seen.append((request.method, request.path, dict(request.query), headers))
        return web.Response(status=204)

    org, bucket = "Müller & Söhne+1", "oven 1/autogen"
    async with StandIn(2) as server:
        server.answer = answer
        async with InfluxDBClientAsync(server.url, token=TOKEN, org=org) as client:
            await client.write_api().write(bucket, record=b"a b=1", write_precision="ns")
        async with Rig(**server.settings(org=org, bucket=bucket)) as rig:
            await rig.deliver(scan(21.5))
    assert seen[-1] == seen[0] and len(seen) > 1


async def test_a_wrong_token_loses_nothing(server):
    async with Rig(**server.settings()) as rig:
        await rig.up()
        server.token = "another"
        rig.feed.add(*ramp(3))
        problem = await rig.retried()
        assert "401" in problem and "check 'token'" in problem and rig.feed.position == 0
        server.token = TOKEN
        await rig.drained()
    assert server.values == [0, 1, 2]


async def test_a_missing_bucket_loses_nothing():
    async with StandIn(2) as server, Rig(**server.settings()) as rig:
        server.has_bucket = False
        rig.feed.add(*ramp(3))
        assert "create the bucket 'daq' of 'acme'" in await rig.retried()
        server.has_bucket = True
        await rig.drained()
    assert server.values == [0, 1, 2]


@pytest.mark.parametrize(
    ("status", "advice"),
    [
        (200, "check that 'url' is an InfluxDB"),  # a login page
        (307, "redirects are not followed"),
        (400, "check that 'url' is an InfluxDB"),  # to every line, so no line is at fault
        (403, "may write to"),
        (404, "check 'url' and 'version'"),
        (413, "check that 'url' is an InfluxDB"),
        (429, "busy"),
        (500, "busy or failing"),
        (503, "busy or failing"),
    ],
)
async def test_a_server_that_takes_nothing_costs_no_data_and_leaks_no_token(
    server, logs, status, advice
):
    def echo(request):
        said = b"\xff no: " + request.headers["Authorization"].encode()
        return web.Response(status=status, body=said, headers={"Location": "/elsewhere"})

    async with Rig(**server.settings()) as rig:
        await rig.up()
        server.answer = echo
        rig.feed.add(*ramp(4))
        problem = await rig.retried(2)
        assert f"HTTP {status}" in problem and advice in problem
        assert (rig.feed.position, rig.count("delivered"), rig.feed.refused) == (0, 0, [])
        server.answer = None
        await rig.drained()
    assert server.values == [0, 1, 2, 3]
    assert TOKEN not in problem + logs.text


async def test_retry_after_is_honoured(server):
    server.answer = lambda _: web.Response(status=429, headers={"Retry-After": "1"})
    async with Rig(**server.settings()):
        await until(lambda: len(server.request_times) >= 2)
    assert server.request_times[1] - server.request_times[0] >= 0.99


def test_retry_after_may_be_a_date_and_has_a_limit():
    def seconds(header):
        return Reply(503, headers={"Retry-After": header}).retry_after

    assert 100 < seconds(formatdate(time.time() + 120, usegmt=True)) <= 120
    assert [seconds(each) for each in ("soon", "-5", "", "999999999")] == [0, 0, 0, 3600]


async def test_413_splits_the_batch_and_keeps_the_order(server):
    server.max_body = 3000
    async with Rig(**server.settings()) as rig:
        await rig.deliver(*ramp(300))
        assert (rig.count("delivered"), rig.count("failures")) == (300, 0)
    assert server.values == list(range(300))


async def test_a_proxy_that_hangs_up_on_a_large_request_gets_smaller_ones(server):
    server.hangs_up_over = 50_000
    async with Rig(**server.settings()) as rig:
        await rig.deliver(*ramp(2000))
    assert server.values == list(range(2000))


@pytest.mark.parametrize("fault", ["unparsable", "conflict"])
async def test_lines_that_can_never_be_written_are_set_aside(server, logs, fault):
    records = ramp(100)
    records[17], records[80] = reading_of(fault, 17), reading_of(fault, 80)
    async with Rig(**server.settings()) as rig:
        await rig.deliver(*records)
        counts = [rig.count(name) for name in ("delivered", "set_aside", "failures")]
    assert counts == [98, 2, 0]
    assert server.values == [number for number in range(100) if number not in (17, 80)]
    aside = "\n".join(text for text, _ in rig.feed.refused).split("\n")
    assert [line.split()[1] for line in aside] == [f'value={n},quality="good"' for n in (17, 80)]
    assert logs.sentences.count("data that the sink cannot take is set aside") == 1


async def test_a_partial_write_of_many_lines_is_counted_without_a_search(server):
    async with Rig(**server.settings()) as rig:
        await rig.deliver(*ramp(10), *(reading_of("conflict", 0, at) for at in range(500)))
        assert (rig.count("delivered"), rig.count("set_aside")) == (10, 500)
    assert len(server.request_times) < 5
