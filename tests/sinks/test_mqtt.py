"""Against a real Mosquitto, seen through mosquitto_sub."""

import asyncio
import json

import pytest

from daq.model import Event, Layout, PointInfo, Quality, Scan
from daq.sinks.mqtt import alarms
from tests.sinks.rig import T0, MemoryFeed, Rig, alarm, mqtt, ramp, reading_of, scan, until
from tests.support.proxy import Proxy
from tests.support.servers import HOST, Mosquitto

TIME = "2026-01-05T10:00:00.125Z"
STATUS, READINGS, ALARMS = (
    f"daq/plant1/{end}" for end in ("status", "oven/readings", "oven/alarms")
)


def values(subscriber):
    subscriber.sync()
    return [each.json()["readings"]["zone"]["value"] for each in subscriber.on(READINGS)]


@pytest.mark.parametrize("qos", ["0", "1", "2"])
@pytest.mark.parametrize(("protocol", "in_brokers_log"), [("3.1.1", "(p2,"), ("5", "(p5,")])
async def test_a_backlog_arrives_once_and_in_order(broker, protocol, in_brokers_log, qos):
    with broker.subscribe() as subscriber:
        async with Rig(**mqtt(broker, protocol=protocol, qos=qos)) as rig:
            await rig.deliver(*ramp(500))
            assert (rig.count("delivered"), rig.count("failures")) == (500, 0)
            await rig.delivery.finish(10)
        await until(lambda: len(subscriber.on(STATUS)) == 2)
        assert values(subscriber) == list(range(500))
        assert [each.payload for each in subscriber.on(STATUS)] == ["online", "offline"]
    assert f"as daq-plant1-out {in_brokers_log}" in broker.log()


async def test_topics_and_payloads(broker):
    points = (PointInfo("zone", "Zone 1", "°C"), PointInfo("batch", "Batch", is_text=True))
    mixed = Scan(Layout("oven", points), T0, [None, "B,12"], bytes([Quality.OPEN_CIRCUIT, 0]))
    started = Event(T0, "system", "started", "Started", id="plant1-2")
    with broker.subscribe() as subscriber:
        async with Rig(**mqtt(broker)) as rig:
            await rig.deliver(scan(21.5), mixed, alarm("plant1-1", value=912.5), started)
            assert broker.retained() == {STATUS: "online", ALARMS: "[]"}
        subscriber.sync()
    assert [each.json() for each in subscriber.on(READINGS)] == [
        {"time": TIME, "readings": {"zone": {"value": 21.5, "unit": "°C", "quality": "good"}}},
        {
            "time": TIME,
            "readings": {
                "zone": {"value": None, "unit": "°C", "quality": "open_circuit"},
                "batch": {"value": "B,12", "unit": None, "quality": "good"},
            },
        },
    ]
    assert [each.json() for each in subscriber.on("daq/plant1/oven/events")] == [
        {
            "id": "plant1-1",
            "time": TIME,
            "device": "oven",
            "point": "zone",
            "kind": "alarm",
            "code": "high",
            "state": "raised",
            "severity": "warning",
            "value": 912.5,
            "message": "Too hot",
        }
    ]
    assert [each.json()["code"] for each in subscriber.on("daq/plant1/events")] == ["started"]


async def test_point_topics_retain_the_last_reading_under_a_prefix(broker):
    async with Rig(**mqtt(broker, points="true", topic_prefix="site/a/")) as rig:
        await rig.deliver(scan(20.0, at=-1), scan(21.5))
        assert rig.count("delivered") == 2
    retained = broker.retained()
    assert set(retained) == {"site/a/status", "site/a/oven/alarms", "site/a/oven/points/zone"}
    assert json.loads(retained["site/a/oven/points/zone"]) == {
        "time": TIME,
        "device": "oven",
        "point": "zone",
        "value": 21.5,
        "unit": "°C",
        "quality": "good",
    }


async def test_awkward_text_stays_text(broker):
    text = 'a/b+#\0\n\x85\uffff "%s" \\ °'
    level = 'a_b______ "%s" \\ °'
    layout = Layout(text, (PointInfo(text, text, text),))
    with broker.subscribe() as subscriber:
        async with Rig(**mqtt(broker, points="true")) as rig:
            await rig.deliver(scan(1.5, layout=layout))
        subscriber.sync()
    [message] = subscriber.on(f"daq/plant1/{level}/readings")
    assert message.json()["readings"] == {text: {"value": 1.5, "unit": text, "quality": "good"}}
    [message] = subscriber.on(f"daq/plant1/{level}/points/{level}")
    assert message.json()["point"] == text


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_the_will_tells_of_a_lost_connection(broker, protocol):
    with Proxy(broker.port) as proxy, broker.subscribe(STATUS) as subscriber:
        async with Rig(**mqtt(proxy, protocol=protocol)) as rig:
            await rig.up()
            proxy.down()
            await until(lambda: len(subscriber.messages) == 2)
            assert broker.retained(STATUS) == {STATUS: "offline"}
            await rig.down()
            proxy.up()
            await rig.up()
            assert broker.retained(STATUS) == {STATUS: "online"}


async def test_keepalive_finds_a_half_open_connection_while_idle(broker):
    with Proxy(broker.port) as proxy:
        async with Rig(**mqtt(proxy, keepalive="1")) as rig:
            await rig.up()
            proxy.swallow(requests=False)
            await until(lambda: proxy.swallowed)
            proxy.up()
            await until(lambda: rig.count("failures") and rig.count("up"))
            assert broker.retained(STATUS) == {STATUS: "online"}


async def test_the_alarms_topic_shows_the_present_after_a_backlog(broker):
    broker.publish("daq/plant1/removed/alarms", '[{"code":"high"}]', retain=True)
    present = [{"point": "zone", "code": "low"}]
    edges = [alarm(str(n), "cleared" if n % 2 else "raised") for n in range(20)]
    with broker.subscribe(ALARMS) as subscriber:
        async with Rig(**mqtt(broker)) as rig:
            rig.alarms = {"oven": present}
            await rig.deliver(*edges, alarm("gone", "cleared", device="removed"))
        subscriber.sync()
    assert [each.json() for each in subscriber.messages] == [present]
    assert broker.retained()["daq/plant1/removed/alarms"] == "[]"


@pytest.mark.parametrize(
    "event", [alarm("1"), Event(T0, "system", "shelved", "Shelved", "oven")], ids=lambda e: e.kind
)
async def test_the_alarms_topic_follows_an_event_and_no_reading_waits_for_it(
    broker, event, monkeypatch
):
    monkeypatch.setattr(alarms, "CHECK_INTERVAL", 600)
    with broker.subscribe(ALARMS) as subscriber:
        async with Rig(**mqtt(broker, timeout="600")) as rig:
            await rig.deliver(scan(1.0))
            rig.alarms = {"oven": [{"code": "high"}]}
            rig.may_tell_alarms.clear()
            await rig.deliver(event, scan(2.0, at=1))
            rig.may_tell_alarms.set()
            await until(lambda: len(subscriber.messages) == 2)
    assert [each.json() for each in subscriber.messages] == [[], [{"code": "high"}]]


async def test_alarms_that_wait_for_a_full_disk_are_not_logged_as_a_bug(broker, logs):
    async with Rig(**mqtt(broker, timeout="0.5")) as rig:
        await rig.deliver(scan(1.0))
        rig.may_tell_alarms.clear()
        await rig.deliver(alarm("1"))
        await until(lambda: "active alarms" in logs.text)
        rig.may_tell_alarms.set()
    assert "wait until the history can be written" in logs.text
    assert "Traceback" not in logs.text


async def test_a_broker_that_has_forgotten_gets_the_alarms_again(broker):
    async with Rig(**mqtt(broker)) as rig:
        rig.alarms = {"oven": [{"code": "high"}]}
        await rig.up()
        broker.stop()
        await rig.down()
        broker.start()
        await rig.up()
        assert broker.retained() == {STATUS: "online", ALARMS: '[{"code":"high"}]'}


@pytest.mark.parametrize("qos", ["1", "2"])
async def test_a_refused_publish_is_not_delivered_and_is_kept(logs, qos):
    with Mosquitto(acl=f"topic {STATUS}\ntopic {ALARMS}", persistence=True) as broker:
        async with Rig(**mqtt(broker, qos=qos)) as rig:
            await rig.up()
            rig.feed.add(*ramp(150))
            problem = await rig.retried()
            assert READINGS in problem and "access rules" in problem
            assert (rig.count("delivered"), rig.feed.position, rig.feed.refused) == (0, 0, [])
            assert logs.sentences == ["sink is connected", "sink is down; its data is kept"]
            broker.acl = "topic #"
            with broker.restart().subscribe() as subscriber:  # before the sink gets its turn
                await rig.drained()
                assert values(subscriber) == list(range(150))


@pytest.mark.parametrize("limit", ["max_packet_size 1000", "message_size_limit 1000"])
async def test_a_message_over_the_brokers_limit_is_set_aside(limit):
    with Mosquitto(config=limit) as broker, broker.subscribe() as subscriber:
        async with Rig(**mqtt(broker)) as rig:
            await rig.deliver(*ramp(2), reading_of("p" * 2000, 1.0), *ramp(2, start=2))
            assert (rig.count("delivered"), rig.count("set_aside")) == (4, 1)
        assert values(subscriber) == [0, 1, 2, 3]
    [(text, reason)] = rig.feed.refused
    assert text.startswith(READINGS) and "too large" in reason


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_tls_certificates_and_passwords(certificates, logs, protocol):
    tls = {"ca": certificates.ca, "cert": certificates.client_cert, "key": certificates.client_key}
    feed = MemoryFeed()
    feed.add(*ramp(3))
    broker = Mosquitto(users={"daq": "pa55 wörd"}, tls=certificates, require_certificate=True)
    with broker, broker.subscribe() as subscriber:
        good = mqtt(broker, protocol=protocol, username="daq", password="pa55 wörd", tls=tls)
        for mistake, advice in (
            ({"password": "pa55 wrong"}, "check 'username', 'password'"),
            ({"tls": "false"}, "'tls'"),
            ({"tls": "true"}, "certificate is not trusted"),
            ({"tls": {"ca": certificates.ca}}, "'tls'"),
            ({"tls": tls | {"key": certificates.server_key}}, "the key does not belong"),
            ({"tls": tls | {"key": certificates.ca, "key_password": "pa55"}}, "'key_password'"),
        ):
            async with Rig(feed, **good | mistake) as rig:
                assert advice in await rig.down()
        assert feed.position == 0
        async with Rig(feed, **good) as rig:
            await rig.drained()
        assert values(subscriber) == [0, 1, 2]
    assert "sink is down" in logs.text and "pa55" not in logs.text


@pytest.fixture
async def old_broker(broker):
    """Mosquitto behind a proxy that answers MQTT 5 as section 3.1.2.2 of MQTT 3.1.1 demands."""

    async def pump(reader, writer):
        while data := await reader.read(65_536):
            writer.write(data)
        writer.close()

    async def serve(reader, writer):
        connect = await reader.readuntil(b"MQTT") + await reader.readexactly(1)
        if connect[-1] != 4:
            writer.write(b"\x20\x02\x00\x01")
            writer.close()
            return
        from_broker, to_broker = await asyncio.open_connection(HOST, broker.port)
        to_broker.write(connect)
        await asyncio.gather(
            pump(reader, to_broker), pump(from_broker, writer), return_exceptions=True
        )

    proxy = await asyncio.start_server(serve, HOST, 0)
    yield mqtt(broker, port=proxy.sockets[0].getsockname()[1])
    proxy.close()


async def test_auto_falls_back_to_3_1_1_but_not_for_commands(old_broker):
    async with Rig(**old_broker) as rig:
        await rig.deliver(scan(1.0))
        assert (rig.count("delivered"), rig.count("failures")) == (1, 0)
    for strict in ({"protocol": "5"}, {"commands": "true"}):
        async with Rig(**old_broker | strict) as rig:
            assert "check 'protocol'" in await rig.down()


async def test_a_port_that_is_not_mqtt(influx):
    async with Rig(**mqtt(influx, timeout="0.3")) as rig:
        assert "check 'port'" in await rig.down()


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_two_collectors_with_one_name_log_it_once(broker, logs, monkeypatch, protocol):
    async with Rig(**mqtt(broker), protocol=protocol) as rig:
        async with Rig(**mqtt(broker), protocol=protocol) as twin:
            await rig.retried(20)
            await twin.retried(1)
        flapping = [each for each in logs.entries if "keeps failing" in each["event"]]
        assert len(flapping) == 2
        assert all("'client_id'" in each["problem"] for each in flapping)
        assert len(logs.entries) < 16  # or else two for each of the 40 failures
        await rig.up()
        logs.entries.clear()
        monkeypatch.setattr("daq.sinks.ledger.STEADY_AFTER", 0)
        await rig.deliver(scan(1))
        await rig.deliver(scan(2))
        assert logs.sentences == ["sink is back"]
