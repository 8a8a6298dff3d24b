"""An adapter's echo of a write looks just like the device's acknowledgement."""

import contextlib

import pytest

from tests.support.background import in_background
from tests.support.command import Service
from tests.support.faulty_slave import FaultySlave
from tests.support.servers import wait_until

STOP = {"table": "coil", "register": 3, "writable": True, "enabled": False}
COIL_WRITE = 5


def add_oven(plant, answer):
    slave = plant.enter_context(in_background(FaultySlave("rtu")))
    slave.behave = lambda asked, _: [asked.frame, 0.03, *answer(slave, asked)]
    plant.settings["links"]["bus"] = slave.link()
    oven = {"link": "bus", "address": 1, "timeout": 0.3 if answer is dead else 5, "retries": 0}
    plant.settings["devices"]["oven"] = oven | {"points": {"stop": STOP}}
    plant.save()
    return slave


def dead(slave, asked):
    return []


def refuses(slave, asked):
    return [slave.refusal(asked, 3)]


def only_takes_writes(slave, asked):
    return [asked.frame if asked.function == COIL_WRITE else slave.refusal(asked, 1)]


@pytest.mark.parametrize("in_service", [False, True])
@pytest.mark.parametrize(
    ("answer", "outcome", "writes"),
    [(dead, "refused", 0), (refuses, "failed", 1), (only_takes_writes, "written", 1)],
)
def test_the_first_write_on_a_link_gets_its_true_outcome(
    plant, in_service, answer, outcome, writes
):
    slave = add_oven(plant, answer)
    with Service(plant.config) if in_service else contextlib.nullcontext():
        assert plant.write("oven.stop", "on")["outcome"] == outcome
    assert [asked.function for asked in slave.asked] == [1] + [COIL_WRITE] * writes


def test_an_output_channel_does_not_take_the_echo_either(plant):
    add_oven(plant, refuses)
    source = plant.enter_context(in_background(FaultySlave()))
    source.registers[0] = 1
    plant.settings["links"]["lan"] = source.link()
    devices = plant.settings["devices"]
    devices["door"] = {"link": "lan", "address": 1, "points": {"open": {"register": 0}}}
    devices["oven"]["outputs"] = {"stop": {"from": "door.open"}}
    plant.save()
    with Service(plant.config):
        codes = wait_until(lambda: plant.codes()[1:])
    assert codes[0] == "failed"


@pytest.mark.parametrize(
    ("profile", "point", "login"),
    [("despatch", "stop", {"security_code": 7}), ("eurotherm", "acknowledge", {"username": "a"})],
)
def test_no_login_goes_to_an_echo(plant, profile, point, login):
    slave = add_oven(plant, dead)
    points = {point: {"writable": True}}
    plant.settings["devices"]["oven"] |= {"profile": profile, "points": points, **login}
    plant.save()
    assert plant.write(f"oven.{point}", 1)["outcome"] == "refused"
    assert not {asked.function for asked in slave.asked} & {6, 16}
