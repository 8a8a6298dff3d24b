"""HTTP and MQTT, and that no route writes until it is allowed to."""

import pytest

from daq.commissioning.writing import carry_out
from daq.profiles.registry import find_profile
from daq.sim import create
from tests.support.command import Service, daq
from tests.support.servers import wait_until
from tests.writes.plant import COMMANDS, REPLIES, ask, await_online, from_now, sent

LEVEL = {"level": {"register": 0, "writable": True, "max": 50}}
ONE_WRITE_EACH = {
    "mtl838c": "confirm",
    "acromag924": "output_0",
    "despatch": "stop",
    "eurotherm": "batch_1_start",
    "generic": "setpoint",
}


@pytest.fixture
def meter(plant):
    return plant.add("meter", create("generic", holding={0: 0}), LEVEL)


def command(value=1, **more):
    return {"device": "meter", "point": "level", "value": value, **more}


def test_a_default_config_sends_no_write_function_through_any_route(plant, broker):
    instruments = [plant.add(kind, create(kind)) for kind in ONE_WRITE_EACH]
    saved = carry_out(plant.config, "backup", device="mtl838c")

    def try_the_commands(names):
        for name in names:
            assert "not writable" in plant.write(name, 1)["message"]
        reply = carry_out(
            plant.config, "restore", device="mtl838c", saved=saved, source="", by=None
        )
        assert reply["outcome"] == "refused"

    try_the_commands(".".join(each) for each in ONE_WRITE_EACH.items())
    daq("read", plant.config)
    daq("diag", plant.config)
    # Both doors are open, so that the points' own default is all that stands in the way.
    plant.open_http(writes=True)
    plant.open_mqtt(broker, commands=True)
    with broker.subscribe("daq/#") as subscriber, Service(plant.config) as service:
        await_online(subscriber)
        try_the_commands(
            f"{kind}.{name}"
            for kind in ONE_WRITE_EACH
            for name in sorted(find_profile(kind).write_names)[:4]
        )
        for kind, point in ONE_WRITE_EACH.items():
            wait_until(lambda kind=kind: subscriber.on(f"daq/plant1/{kind}/readings"))
            asked = {"device": kind, "point": point, "value": 1}
            assert "not writable" in plant.post(asked)[1]["message"]
            asked |= {"id": kind, "expires": from_now(50)}
            assert "not writable" in ask(broker, subscriber, asked)["message"]
        instruments[1].pin("input_0", 5000)
        wait_until(lambda: "over_range" in str(subscriber.on("daq/plant1/acromag924/events")))
        daq("ack", plant.config, "--all")
        service.stop()
    for instrument in instruments:
        assert not instrument.writes
        assert {request.function for request in instrument.requests} <= {1, 2, 3, 4, 8, 17}


def test_each_route_is_off_until_it_is_turned_on(plant, meter, broker):
    plant.open_http()
    plant.open_mqtt(broker)
    with broker.subscribe("daq/#") as subscriber, Service(plant.config) as service:
        await_online(subscriber)
        broker.publish(COMMANDS, command(1, id="a", expires=from_now(50)))
        assert plant.post(command(2))[0] == 403

        plant.open_mqtt(broker, commands=True)
        plant.save(web=plant.settings["web"] | {"writes": True})
        service.reload()
        await_online(subscriber, 2)
        wait_until(lambda: service.logged("the config was reloaded"))
        assert ask(broker, subscriber, command(3, id="b", expires=from_now(50)))["id"] == "b"
        assert plant.post(command(4))[0] == 200
    assert sent(meter) == ["06 00 00 00 03", "06 00 00 00 04"]


def test_http(plant, meter):
    plant.open_http(writes=True)
    with Service(plant.config):
        assert plant.post(command(), token="wrong")[0] == 401
        assert plant.post(command(dry_run=True))[1]["outcome"] == "dry_run"
        for bad, reason in [
            (command(51), "'max' of 50"),
            (command(dryrun=True), "unknown key 'dryrun'"),
            (command(dry_run="true"), "'dry_run' should"),
            (command(None), "'value' should"),
            (command([1]), "'value' should"),
            (command(point="lever"), "no point 'lever'"),
            (command(device=1), "'device' should"),
            (command(expires=from_now(-1)), "expired"),
            (command(expires="1970-01-01T00:00:00Z"), "expired"),
            (command(expires="2099-01-01T00:00:00"), "with its zone"),
            (command(expires=from_now(3600)), "at most 60 s"),
            ({}, "missing"),
        ]:
            status, reply = plant.post(bad)
            assert (status, reply["outcome"]) == (409, "refused")
            assert reason in reply["message"]
        assert not meter.writes

        status, reply = plant.post(command(7, id="x", by="MES"))
        assert (status, reply["outcome"], reply["value"], reply["id"]) == (200, "written", 7, "x")
        assert "by MES (127.0.0.1) via http (id x)" in plant.events()[-1].message
        assert plant.post(command(8, id="x"))[0] == 409
    assert sent(meter) == ["06 00 00 00 07"]
    assert plant.codes() == ["refused"] * 12 + ["sending", "written", "refused"]


def test_a_retained_expired_or_repeated_mqtt_command_is_never_carried_out(plant, meter, broker):
    plant.open_mqtt(broker, commands=True)
    broker.publish(COMMANDS, command(1, id="left", expires=from_now(55)), retain=True)
    with broker.subscribe("daq/#") as subscriber, Service(plant.config) as service:
        assert "retained" in wait_until(lambda: subscriber.on(REPLIES))[0].json()["message"]
        live = command(2, id="live", expires=from_now(55))
        assert "retained" in ask(broker, subscriber, live, retain=True)["message"]
        broker.publish(COMMANDS, "", retain=True)
        late = command(3, id="late", expires=from_now(-1))
        assert "expired" in ask(broker, subscriber, late)["message"]

        good = command(4, id="good", by="MES", expires=from_now(55))
        assert ask(broker, subscriber, good | {"dry_run": True})["outcome"] == "dry_run"
        reply = ask(broker, subscriber, good)
        assert (reply["id"], reply["outcome"], reply["value"]) == ("good", "written", 4)
        assert "by MES via mqtt (id good): written" in plant.events()[-1].message
        assert "has come before" in ask(broker, subscriber, good)["message"]

        service.kill()
        service.start()
        await_online(subscriber, 2)
        reply = ask(broker, subscriber, good | {"expires": from_now(55)})
        assert (reply["outcome"], "then: written" in reply["message"]) == ("refused", True)
    assert sent(meter) == ["06 00 00 00 04"]
