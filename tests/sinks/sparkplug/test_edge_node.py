"""The edge node on real Mosquitto, watched by a host that checks each message against the rules."""

import json
import subprocess

import pytest

from daq.model import PointInfo, Quality
from daq.sinks.sparkplug import sink
from tests.sinks.live_plant import HOUR, ZONE, LivePlant, LiveRig
from tests.sinks.rig import alarm, mqtt, until
from tests.sinks.sparkplug.host import STATE, Host, command, encode
from tests.support.proxy import Proxy
from tests.support.servers import Mosquitto, program

DCMD = "spBv1.0/site/DCMD/plant1/oven"


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch):
    monkeypatch.setattr(sink, "CHECK_INTERVAL", 0.02)


@pytest.fixture
def broker():
    with Mosquitto() as server:
        yield server


@pytest.fixture
def host(broker):
    with Host(broker) as watching:
        yield watching


def node(plant, server, **more):
    return LiveRig(plant, **mqtt(server, type="sparkplug", group="site", **more))


def point(name, **more):
    return PointInfo(name, name, interval=HOUR, **more)


def live(host, name):
    return [each.value for each in host.history if each.name == name and not each.is_historical]


async def test_protoc_reads_the_field_numbers_of_the_specification(broker, host):
    plant = LivePlant()
    plant.scan(21.5)
    async with node(plant, broker):
        (birth,) = await until(lambda: host.of("DBIRTH"))
    text = subprocess.check_output([program("protoc"), "--decode_raw"], input=birth.raw).decode()
    assert " ".join(text.split()[2:]) == (
        f'2 {{ 1: "zone" 3: {plant.time} 4: 10 9 {{ '
        '1: "Quality" 1: "engUnit" 1: "documentation" 1: "readOnly" 2 { 1: 3 3: 192 } '
        r'2 { 1: 12 8: "\302\260C" } 2 { 1: 12 8: "Zone 1" } 2 { 1: 11 7: 1 } } '
        "13: 0x4035800000000000 } 3: 1"
    )


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_types_qualities_and_a_sequence_that_wraps(broker, host, protocol):
    points = ZONE, point("lot", is_text=True), point("pump"), point("count"), point("debt")
    plant = LivePlant(*points, kinds={"pump": "switch", "count": "unsigned", "debt": "signed"})
    rest = "L-17", 1, 2**64 - 3, -(2**62) - 1
    plant.scan(20.0, *rest)
    async with node(plant, broker, protocol=protocol) as rig:
        await rig.drained()
        (birth,) = await until(lambda: host.of("DBIRTH"))
        assert [(m.type, m.value) for m in birth.metrics.values()] == list(
            zip((10, 12, 11, 8, 4), (20.0, *rest), strict=True)
        )
        for value in [*range(300), Quality.OPEN_CIRCUIT, (7.0, Quality.UNCERTAIN)]:
            plant.scan(value, *rest)
        await rig.deliver(alarm("a1"))
        await rig.stop()
        await until(lambda: host.of("NDEATH"))
    assert live(host, "zone") == [20.0, *range(300), None, 7.0]
    assert [each.properties for each in host.history if each.name == "zone"][-3:] == [
        {"Quality": 192},
        {"Quality": 0, "Reason": "open_circuit"},
        {"Quality": 0, "Reason": "uncertain"},
    ]
    assert json.loads(host.values("Last Event")[-1])["id"] == "a1"
    assert (len(host.of("NDEATH")), host.tags) == (1, {})


async def test_a_backlog_is_historical_and_never_passes_for_the_present(broker, host):
    plant = LivePlant(ZONE._replace(unit="°F"), point("old"))
    plant.scan(212.0, 5.0)
    plant.configure(ZONE, device="gone")
    plant.scan(-1.0, device="gone")
    plant.remove("gone")
    plant.configure(ZONE)
    for number in range(60):
        plant.scan(float(number))
    async with node(plant, broker, max_rate=50) as rig:
        await until(lambda: host.value("zone") == 59)
        plant.scan(100.0)
        await until(lambda: host.value("zone") == 100)
        await rig.drained()
        await until(lambda: host.of("DDEATH") and 59 in host.values("zone")[-3:])
    assert set(live(host, "zone")) == {59, 100, None}  # the last is of the device that has gone
    assert set(host.values("zone")) == {*range(-1, 60), 100, None}
    order = host.values("zone")
    assert order.index(100) < order.index(58)
    earlier = [each for each in host.history if each.name == "Earlier units/°F/zone"]
    assert earlier[0].properties["engUnit"] == "°F"
    assert [(each.value, each.is_historical) for each in earlier if each.value] == [(212, True)]
    assert 5 in host.values("old") and set(live(host, "old")) == {None}
    assert [each.device for each in host.of("DDEATH")] == ["gone"]


async def test_death_return_rebirth_and_a_new_unit(broker, host):
    plant = LivePlant()
    plant.scan(20.0)
    async with node(plant, broker) as rig:
        await rig.drained()
        plant.scan(21.0)
        plant.scan(Quality.COMM_ERROR)
        await until(lambda: host.of("DDEATH"))
        plant.scan(Quality.COMM_ERROR)
        await rig.drained()
        plant.scan(22.0)
        await until(lambda: host.value("zone") == 22)
        assert host.values("zone") == [20, 21, None, 22]
        host.send("spBv1.0/site/NCMD/plant1", b"\xff\xff")
        host.ask_for_rebirth()
        await until(lambda: len(host.of("DBIRTH")) == 3)
        assert host.value("zone") == 22
        plant.configure(ZONE._replace(unit="°F"))
        plant.scan(71.6)
        await until(lambda: host.value("zone") == 71.6)
        assert host.of("DBIRTH")[-1].metrics["zone"].properties["engUnit"] == "°F"
        assert host.values("bdSeq") == [0, 0, 0]


async def test_a_device_that_a_rebirth_leaves_out_dies_first(broker, host):
    plant = LivePlant()
    plant.configure(ZONE, device="dryer")
    plant.scan(20.0)
    plant.scan(30.0, device="dryer")
    async with node(plant, broker) as rig:
        await rig.drained()
        plant.remove("dryer")
        plant.configure(ZONE, point("new"))
        plant.scan(21.0, 1.0)
        await until(lambda: host.value("new"))
    assert [each.device for each in host.of("DDEATH")] == ["dryer"]


async def test_the_present_holds_through_a_clock_step_a_stuck_store_and_silence(broker, host):
    plant = LivePlant()
    plant.scan(20.0)
    async with node(plant, broker):
        await until(lambda: host.value("zone"))
        plant.time -= HOUR
        plant.scan(21.0)
        plant.scan(22.0)
        await until(lambda: host.value("zone") == 22 and 21 in host.values("zone"))
        plant.time += 4 * HOUR
        plant.scan(23.0, is_stored=False)
        await until(lambda: host.value("zone") == 23)
        plant.scan(24.0, age=4 * 3600, is_stored=False)
        await until(lambda: host.value("zone") is None)
        assert host.tags["oven"]["zone"].properties == {"Quality": 500}
        plant.scan(25.0)
        await until(lambda: host.value("zone") == 25)


async def test_the_primary_host_is_waited_for_and_gets_what_it_may_have_missed(broker, host):
    plant = LivePlant()
    plant.scan(1.0)
    host.send(STATE, "ONLINE", retain=True)
    async with node(plant, broker, primary_host="scada1") as rig:
        await until(lambda: "not a STATE message of Sparkplug 3.0" in (rig.delivery.problem or ""))
        host.state(False, 50)
        await until(lambda: rig.delivery.problem.endswith(f"is not online on {STATE}"))
        assert not host.messages and plant.feed.position == 0
        host.state(True, 100)
        await rig.drained()
        host.state(False, 99)  # the late will of its last session
        host.ask_for_rebirth()
        await until(lambda: len(host.of("NBIRTH")) == 2)
        plant.scan(2.0)
        await rig.drained()
        assert not host.of("NDEATH")
        host.state(False, 100)
        await until(lambda: host.of("NDEATH"))
        host.history.clear()
        plant.scan(3.0)
        plant.scan(4.0)
        await until(lambda: "is not online" in (rig.delivery.problem or ""))
        assert plant.feed.position == 2
        host.state(True, 200)
        await until(lambda: 3 in host.values("zone"))
        assert (host.values("zone"), live(host, "zone"), host.bd_seq) == ([4, 1, 2, 3], [4], 1)


async def test_what_the_broker_never_read_is_sent_again(broker, host):
    plant = LivePlant()
    plant.memory["sparkplug/out"] = 254
    plant.scan(1.0)
    with Proxy(broker.port) as proxy:
        async with node(plant, broker, port=proxy.port, timeout=2) as rig:
            await rig.drained()
            assert await until(lambda: host.bd_seq) == 255
            proxy.swallow()
            plant.scan(2.0)
            plant.scan(3.0)
            await rig.down()
            assert plant.feed.position == 1
            proxy.swallow(requests=False, replies=False)
            proxy.cut()
            await until(lambda: 2 in host.values("zone"))
    assert host.of("NDEATH")[0].metrics["bdSeq"].value == 255
    assert host.bd_seq < 255 and 2 not in live(host, "zone")


async def test_access_rules_that_discard_the_data_are_logged(logs):
    with Mosquitto(acl="topic read #") as broker:
        async with node(LivePlant(), broker, timeout=0.5):
            await until(lambda: "may be discarding" in logs.text)


async def test_a_birth_that_is_too_large_holds_the_data():
    plant = LivePlant(*[point(f"zone_{number}") for number in range(50)])
    plant.scan(*range(50))
    with Mosquitto(config="max_packet_size 1000") as broker:
        async with node(plant, broker) as rig:
            assert "DBIRTH/plant1/oven; raise its limit" in await rig.down()
    assert plant.feed.position == 0


async def test_commands_are_off_unless_they_are_turned_on(broker, host):
    plant = LivePlant(writable=(ZONE,))
    plant.scan(1.0)
    async with node(plant, broker) as rig:
        (birth,) = await until(lambda: host.of("DBIRTH"))
        host.send(DCMD, command("zone", (13, 5.0)))
        host.ask_for_rebirth()
        await until(lambda: len(host.of("NBIRTH")) == 2)
    assert birth.metrics["zone"].properties["readOnly"] and not rig.commands


async def test_what_a_command_may_hold(broker, host):
    plant = LivePlant(writable=(ZONE, point("start")))
    plant.scan(1.0)
    async with node(plant, broker, commands=True) as rig:
        (birth,) = await until(lambda: host.of("DBIRTH"))
        assert [each.properties["readOnly"] for each in birth.metrics.values()] == [0, 0]

        async def reply(payload, retain=False):
            before = len(host.values("Last Command"))
            host.send(DCMD, payload, retain)
            return json.loads((await until(lambda: host.values("Last Command")[before:]))[0])

        for pairs, value in [
            ([(13, 180.5)], 180.5),
            ([(4, 9), (12, (0.1,))], 0.1),
            ([(4, 2), (10, 0xFFFB)], -5),
            ([(4, 2), (10, 0xFFFFFFFB)], -5),
            ([(4, 4), (11, 2**64 - 5)], -5),
            ([(4, 7), (10, 0xFFFFFFFB)], 0xFFFFFFFB),
            ([(4, 11), (14, 1)], True),
        ]:
            assert (await reply(command("zone", *pairs)))["outcome"] == "written"
            assert rig.commands.pop()["value"] == value
        for payload, why in [
            (command("zone", (13, 5.0), age=11), "expired"),
            (command("zone", (13, 5.0), age=-3600), "check both clocks"),
            (encode((2, encode((1, "zone"), (13, 5.0)))), "needs a timestamp"),
            (command("zone", (13, float("nan"))), "finite"),
            (command("zone", (4, 9), (12, (float("inf"),))), "finite"),
            (command("zone", (4, 10)), "needs a value"),
            (command("zone", (7, 1), (13, 0.0)), "neither null"),
            (command("zone", (5, 1), (13, 5.0)), "nor historical"),
            (command("zone", (10, 0xFFFFFFFB)), "does not match"),
            (command("zone", (4, 1), (10, 300)), "does not fit"),
            (command("zone", (4, 12), (15, b"\xff")), "UTF-8"),
            (command("zome", (13, 5.0)), "is not a metric"),
            (command("zone", (4, 12), (15, "x" * 5000)), "at most 4096"),
            (b"\xff\xff", "not a Sparkplug B payload"),
        ]:
            assert why in (await reply(payload))["message"]
        assert "retained" in (await reply(command("zone", (13, 5.0)), retain=True))["message"]
        assert not rig.commands
