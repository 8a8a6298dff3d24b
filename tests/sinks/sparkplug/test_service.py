"""A real service, with both kinds of announcement, through restarts of broker, host and daq."""

import json
import re
from datetime import datetime

from daq.sim import TcpServer, create
from tests.sinks.sparkplug.host import Host, command
from tests.support.background import in_background
from tests.support.command import Service, daq, write_config
from tests.support.servers import HOST, Mosquitto, free_port, wait_until

DCMD = "spBv1.0/site/DCMD/plant1/oven"
POINTS = {
    "target": {"register": 0, "scale": 0.1, "unit": "°C", "writable": True, "max": 300},
    "total": {"register": 1, "type": "uint64"},
    "pump": {"table": "coil", "register": 0},
}


def test_nothing_is_lost_and_each_write_is_guarded(tmp_path):
    meter = create("generic", holding={0: 200, 1: 0xFFFF, 2: 0, 3: 0, 4: 1}, coil={0: 1})
    with in_background(TcpServer([meter], port=free_port())) as server, Mosquitto() as broker:
        address = {"host": HOST, "port": broker.port}
        scada = {"type": "sparkplug", "group": "site", "primary_host": "scada1", "commands": True}
        config = write_config(
            tmp_path,
            links={"lan": {"host": HOST, "port": server.port}},
            devices={
                "oven": {"link": "lan", "address": 1, "points": POINTS},
                "calc": {"profile": "computed", "points": {"twice": {"formula": "2 * oven.pump"}}},
            },
            sinks={
                "scada": scada | address,
                "home": {"type": "mqtt", "home_assistant": True} | address,
            },
        )
        with Service(config) as service:
            with Host(broker) as first:
                first.state(True, 1)
                wait_until(lambda: first.value("target") == 20 and first.value("twice", "calc"))
                tags = first.tags["oven"]
                assert (tags["pump"].type, tags["total"].value) == (11, 0xFFFF_0000_0000_0001)

                def outcome(payload):
                    before = len(first.values("Last Command"))
                    first.send(DCMD, payload)
                    wait_until(lambda: first.values("Last Command")[before:])
                    return json.loads(first.values("Last Command")[-1])["outcome"]

                assert outcome(sound := command("target", (13, 180.5))) == "written"
                assert outcome(sound) == "refused"
                assert outcome(command("target", (13, 300.1))) == "refused"
                assert outcome(command("pump", (14, 0))) == "refused"
                assert (meter.holding[0], meter.coil[0]) == (1805, 1)
                wait_until(lambda: first.value("target") == 180.5)
                service.kill()
                wait_until(lambda: not first.tags)
                service.start()
                wait_until(lambda: first.value("target"))
                assert first.bd_seq == 1
                broker.stop()
            broker.start()
            with Host(broker) as second:
                wait_until(lambda: service.log().count("is not online") > 0)
                meter.holding[0] = 1900
                second.state(True, 2)
                wait_until(lambda: second.value("target") == 190)
                wait_until(lambda: len(broker.retained("homeassistant/#")) == 3)
                service.stop()
                wait_until(lambda: second.of("NDEATH") and not second.tags)
    received = {each.time for each in first.history + second.history if each.name == "target"}
    stored = {
        round(datetime.fromisoformat(row["time"]).timestamp() * 1000)
        for row in service.export()
        if row["point"] == "target"
    }
    assert len(stored) > 2 and stored <= received
    writes = [each["message"] for each in service.events() if each["kind"] == "write"]
    assert all("by a Sparkplug host" in each for each in writes)
    assert ["refused" in each for each in writes] == [False, False, True, True, True]


def test_a_plain_service_loads_none_of_it(tmp_path):
    with in_background(TcpServer([create("generic")], port=free_port())) as server:
        config = write_config(
            tmp_path,
            links={"lan": {"host": HOST, "port": server.port}},
            devices={"oven": {"link": "lan", "address": 1, "points": {"pv": {"register": 0}}}},
            sinks={"out": {"type": "mqtt", "host": HOST, "port": free_port()}},
        )
        log = daq("run", config, "--duration", 1, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    imported = re.findall(r"^import time:.*\| +(\S+)$", log, re.M)
    assert "daq.sinks.mqtt.sink" in imported
    unused = "protobuf|apprise|reportlab|sparkplug|home_assistant"
    assert [name for name in imported if re.search(unused, name)] == []


def test_check_lists_the_route_for_writes(tmp_path):
    sink = {"type": "sparkplug", "host": HOST, "group": "site"}
    config = write_config(
        tmp_path,
        links={"lan": {"host": HOST, "port": free_port()}},
        devices={"oven": {"link": "lan", "address": 1, "points": POINTS}},
        sinks={"scada": sink | {"commands": True}, "lake": sink | {"node": "copy"}},
    )
    text = " ".join(daq("check", config).stdout.split())
    assert "Sparkplug through scada" in text and "through lake" not in text
