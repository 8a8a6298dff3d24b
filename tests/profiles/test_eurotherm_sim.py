"""The recorder's profile against the simulator, which was written apart from it."""

import pytest

from daq.profiles.contract import Unusable
from daq.profiles.eurotherm import Eurotherm
from daq.sim import create
from tests.support.rig import Rig
from tests.support.table_device import carry_out, codes

LOGIN = {"username": "Engineer", "password": "sécret 1"}


def pair(sim=None, **given):
    recorder = create("eurotherm", 1, clock=lambda: 0.0, **(sim or {}))
    return recorder, Rig(recorder.handle, profile="eurotherm", **given)


@pytest.mark.parametrize(
    ("sim", "given"),
    [
        ({}, {}),
        (LOGIN, LOGIN),
        ({**LOGIN, "old_firmware": True}, LOGIN),
        ({**LOGIN, "key_address": "192.0.2.77"}, {**LOGIN, "login_address": "192.0.2.77"}),
    ],
)
def test_polling_is_never_refused_and_writes_only_the_login(sim, given):
    recorder, rig = pair(sim, **given)
    recorder.pin("input_1", 123.4)
    recorder.configure("counter_30", label="Loads", unit="pcs", group=None)
    recorder.pin("counter_30", 70_000)
    found = rig.scan()
    rig.run(rig.profile.refresh())
    rig.run(rig.profile.chore())
    assert (found["input_1"], found["counter_30"]) == ((123.4, "good"), (70_000, "good"))
    assert (rig.units["input_1"], rig.units["counter_30"]) == ("°C", "pcs")
    assert {quality for _, quality in found.values()} == {"good"}
    assert not rig.notices and not rig.device.catalog.setup.problems
    assert {refused.start for refused in recorder.exceptions} <= {0xFFF0}  # before the login
    assert len(recorder.writes) == bool(given)


@pytest.mark.parametrize("old_firmware", [False, True])
@pytest.mark.parametrize(
    ("given", "code"), [({}, "login_required"), ({**LOGIN, "password": "no"}, "login_failed")]
)
def test_no_login_and_a_wrong_one(old_firmware, given, code):
    _, rig = pair({**LOGIN, "old_firmware": old_firmware}, **given)
    with pytest.raises(Unusable) as fault:
        rig.scan()
    assert fault.value.code == code and code in Eurotherm.faults


def test_a_forgotten_login_is_sent_again():
    recorder, rig = pair(LOGIN, **LOGIN)
    rig.scan()
    recorder.set_fault("logout")
    assert rig.scan()["input_1"][1] == "good"
    assert len(recorder.writes) == 2


@pytest.mark.parametrize("failure_bit", [7, 9])
def test_a_failed_channel_is_one_alarm(failure_bit):
    recorder, rig = pair({"failure_bit": failure_bit})
    recorder.set_fault("ad_fault", point="input_2")
    assert rig.scan()["input_2"] == (None, "device_fault")
    assert rig.active == {("input_2", "hardware_error")}
    unpolled = Rig(recorder.handle, profile="eurotherm", points={"input_2": {"enabled": False}})
    unpolled.scan()
    assert unpolled.active == {(None, "channel_failure")}


def test_a_change_of_unit_never_shows_in_a_value():
    recorder, rig = pair()
    recorder.pin("input_1", 100)
    rig.scan()
    recorder.set_fault("config_change")
    assert rig.scan()["input_1"] == (100, "good")
    assert codes(rig) == ["configuration_changed"]


def test_an_alarm_from_its_setpoint_to_its_acknowledgement():
    recorder, rig = pair()
    recorder.set_alarm("input_3", 4, "high", 500)
    recorder.pin("input_3", 450)
    rig.scan()
    assert carry_out(rig, "input_3_setpoint_4", 400.1) == (True, 400.1)
    rig.scan()
    alarm = rig.conditions["input_3", "alarm_4"]
    assert alarm.active and alarm.message.endswith("absolute high, setpoint 400.1 °C")
    rig.notices.clear()
    assert carry_out(rig, "input_3_acknowledge", 4) == (True, 4)
    rig.scan()
    assert [(n.point, n.code, n.state) for n in rig.notices] == [
        ("input_3", "alarm_4", "acknowledged")
    ]


def test_a_batch_by_writes():
    recorder, rig = pair(points={"batch_1_field_2": {"enabled": True}})
    recorder.stop_batch()
    rig.scan()
    for text in ("x" * 60, "Lot 7"):
        assert carry_out(rig, "batch_1_field_2", text) == (True, text)
    assert carry_out(rig, "batch_1_start", 1) == (True, 1)
    found = rig.scan()
    assert (found["batch_1"], found["batch_1_field_2"]) == ((1, "good"), ("Lot 7", "good"))
    assert carry_out(rig, "batch_1_stop", 1) == (True, 1)
    rig.scan()
    assert all('field 2 "Lot 7"' in notice.message for notice in rig.notices)
    assert codes(rig) == ["batch_start", "batch_stop"]


def test_only_a_comms_channel_takes_a_value():
    recorder, rig = pair(points={"input_20": {"writable": True, "enabled": False}})
    recorder.configure("input_20", unit="bar", writable=True)
    assert "input_20" not in rig.scan()
    assert carry_out(rig, "input_20", 1.1) == (True, 1.1)
    assert carry_out(rig, "input_1", 1.1)[0] is False


@pytest.mark.parametrize("length", [1, 41, 42, 43, 102, 150])
def test_messages_of_any_length(length):
    recorder, rig = pair(text_messages=[2])
    rig.scan()
    text = ("0123456789" * 15)[:length]
    recorder.post_message(text, group=2)
    carry_out(rig, "message_2", "Door open")
    rig.run(rig.profile.chore())
    assert [notice.message[18:] for notice in rig.notices] == [text, "Door open"]
    assert not recorder.exceptions


@pytest.mark.parametrize(
    ("kind", "options"),
    [("eurotherm", {}), ("eurotherm", LOGIN)]
    + [(kind, {}) for kind in ("despatch", "acromag924", "mtl838c", "generic")],
)
def test_identify_knows_only_the_recorder_and_needs_no_login(kind, options):
    unit = create(kind, 1, **options)
    identity = Rig(unit.handle).run(Eurotherm.identify())
    assert (identity is not None) == (kind == "eurotherm")
    assert not unit.writes
