"""Output channels."""

import re
from pathlib import Path

import pytest

from daq.config import load_config
from daq.errors import UsageError
from daq.sim import create
from tests.support.command import Service, write_config
from tests.support.servers import wait_until
from tests.writes.plant import WRITABLE, sent, writable


def display(register, **more):
    return {"register": register, "type": "int16", "unit": "°F", "writable": True, **more}


def pass_time(instrument):
    """Several turns of its channels, shown by the requests that it gets."""
    enough = instrument.request_count + 25
    wait_until(lambda: instrument.request_count > enough)


def test_a_channel_copies_a_good_source_and_else_its_default_or_nothing(plant):
    rack = plant.add("rack", create("acromag924"), timeout=1, retries=0)
    rack.pin("input_0", 100)
    points = {"plain": display(0), "safe": display(1, max=300), "calm": display(2)}
    source = {"from": "rack.input_0", "priority": "high", "max_age": 30}
    outputs = {"plain": source, "safe": source | {"default": -40}}
    outputs["calm"] = source | {"on_change": True}
    panel = create("generic", holding={0: 0, 1: 0, 2: 0})
    plant.add("panel", panel, points, outputs=outputs)

    def shows(*words):
        wait_until(lambda: tuple(panel.holding.values()) == words, what=str(words))

    with Service(plant.config) as service:
        shows(212, 212, 212)
        pass_time(panel)
        starts = [request.start for request in list(panel.writes)]
        assert starts.count(0) > 1
        assert starts.count(2) == 1
        assert "an output channel copies" in plant.write("panel.safe", 1)["message"]

        rack.set_fault("open_circuit")
        shows(212, 0xFFD8, 212)
        pass_time(panel)
        panel.clear_log()
        pass_time(panel)
        assert {request.start for request in list(panel.writes)} == {1}

        rack.pin("input_0", 400)  # above the 'max' of one
        rack.set_fault("open_circuit", False)
        shows(752, 0xFFD8, 752)
        rack.pin("input_0", 0)
        shows(32, 32, 32)
        rack.set_fault("silence")
        shows(32, 0xFFD8, 32)

        del outputs["safe"]
        plant.save()
        service.reload()
        wait_until(lambda: service.logged("the config was reloaded"))
        assert plant.write("panel.safe", 10)["outcome"] == "written"
        pass_time(panel)
        assert panel.holding[1] == 50
        service.stop()

    events = [event for event in plant.events() if event.point == "safe"]
    assert [event.code for event in events[:2]] == ["output_started", "written"]
    assert any("that is the default, since the source is over_range" in e.message for e in events)
    assert plant.codes().count("output_stopped") == 3
    assert len(events) < 12


def test_a_stale_source_gives_the_default_and_a_profile_can_be_the_target(plant):
    plant.add("meter", create("generic", input={0: 1}), {"on": {"ref": 30001, "priority": "low"}})
    outputs = {"output_1": {"from": "meter.on", "default": False, "max_age": 0.5}}
    rack = plant.add("rack", create("acromag924"), writable("output_1"), outputs=outputs)
    plant.save(intervals={"high": 0.05, "medium": 0.1, "low": 1})
    with Service(plant.config):
        wait_until(lambda: any("s old" in event.message for event in plant.events()))
        wait_until(lambda: set(sent(rack)) == {"05 00 01 00 00", "05 00 01 ff 00"})


def test_the_examples_of_the_manual_make_one_config(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "writes.md").read_text()
    config = tmp_path / "daq.yaml"
    config.write_text("".join(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)))
    devices = load_config(config).devices
    assert devices["oven"].points["setpoint"].writable
    assert devices["recorder"].outputs["input_7"].source == "oven.pv"


@pytest.mark.parametrize(
    ("point", "settings", "output", "problem"),
    [
        ("setpoint", {}, {}, "'writable: true'"),
        ("run_hold", WRITABLE, {}, "not safe to write again"),
        ("hi_limit_setpoint", WRITABLE, {}, "not safe to write again"),
        ("mine", {"register": 402, "writable": True}, {}, "not safe to write again"),
        ("setpoint", WRITABLE | {"max": 200}, {"default": 201}, "'max' of 200"),
        ("setpoint", WRITABLE, {"default": "warm"}, "plain number"),
        ("setpoint", WRITABLE, {"from": "oven.pw"}, "no point is named 'oven.pw'"),
        ("setpoint", WRITABLE, {"from": "ofen.pv"}, "no point is named 'ofen.pv'"),
        ("setpoint", WRITABLE, {"from": "setpoint"}, "another point"),
        ("mine", display(16), {"from": "flow"}, "source is in m3/h"),
    ],
)
def test_a_bad_channel_is_a_config_error(tmp_path, point, settings, output, problem):
    oven = {"link": "l", "address": 1, "profile": "despatch"}
    oven["points"] = {point: settings, "flow": {"register": 18, "unit": "m3/h"}}
    oven["outputs"] = {point: {"from": "oven.pv"} | output}
    config = write_config(tmp_path, links={"l": {"host": "127.0.0.1"}}, devices={"oven": oven})
    with pytest.raises(UsageError, match=rf"outputs\.{point}.*{problem}"):
        load_config(config)
