import json

from tests.service.plant import await_scans, codes, oven
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.servers import wait_until

LIMIT = {"alarms": {"too_hot": {"above": 900}}}


def edges(events):
    return [(each["state"], each["value"]) for each in events if each["code"] == "too_hot"]


def test_each_edge_arrives_under_one_id_across_kills(tmp_path, slave, sinks, influx, broker):
    service = Service(write_config(tmp_path, **oven(slave, **LIMIT), sinks=sinks))
    slave.registers[0] = 950

    def published():
        events = [message.json() for message in subscriber.on("daq/plant1/oven/events")]
        return {event["id"]: event for event in events}

    with broker.subscribe("daq/#") as subscriber:
        with service:
            wait_until(lambda: len(published()) == 1)
        with service:  # it still holds, and is not raised again
            await_scans(slave, 10)
        slave.registers[0] = 20
        influx.stop()
        with service:  # it changed while nobody looked
            wait_until(lambda: len(published()) == 2)
            slave.registers[0] = 960
            wait_until(lambda: len(published()) == 3)
        influx.start()
        with service:
            wait_until(lambda: len(edges(influx.query("daq", "SELECT * FROM event"))) >= 3)
            service.stop()
        subscriber.sync()

    events = service.events()
    stored = {each["id"]: each for each in events if each["device"]}
    assert edges(stored.values()) == [("raised", 950), ("cleared", 20), ("raised", 960)]
    assert published() == stored
    written = influx.query("daq", "SELECT * FROM event")
    assert sorted(row["id"] for row in written) == sorted(each["id"] for each in events)
    assert edges(written) == edges(events)
    assert "unclean_stop" in codes(events)
    (active,) = broker.retained("daq/plant1/oven/alarms").values()
    assert codes(json.loads(active)) == ["too_hot"]


def test_listing_acknowledging_and_shelving(tmp_path, slave):
    config = write_config(tmp_path, **oven(slave, **LIMIT))
    slave.registers[0] = 950

    def listed():
        return json_lines(daq("alarms", config, "--json").stdout)

    assert "no service is running" in daq("alarms", config, code=1).stderr
    with Service(config) as service:
        await_scans(slave)
        assert "active, unacknowledged" in daq("alarms", config).stdout
        assert "oven.zone.too_hot" in daq("ack", config, "oven.zone.too_hat", code=2).stderr
        daq("shelve", config, "oven", "1h")
        assert listed()[0]["shelved_until"]
        assert daq("ack", config, "oven.zone", "--by", "night shift").stdout == (
            "Acknowledged oven.zone.too_hot\n"
        )
    with service:
        assert listed()[0]["acknowledged"]
        slave.registers[0] = 20
        await_scans(slave)
        daq("shelve", config, "oven", "0")
        assert listed() == []
        service.stop()
    events = [each for each in service.events() if each["kind"] == "alarm"]
    assert [each["state"] for each in events] == ["raised", "acknowledged", "cleared"]
    assert "night shift" in events[1]["message"]
