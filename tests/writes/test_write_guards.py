"""No write to the wrong instrument or against its state, and an outcome that tells the truth."""

import contextlib

import pytest

from daq.commissioning.writing import carry_out
from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.errors import UsageError
from daq.sim import create
from tests.support.command import Service
from tests.support.servers import wait_until
from tests.writes.plant import intercept, sent, writable

KINDS = ("mtl838c", "acromag924", "despatch", "eurotherm")
NAMED = dict(zip(KINDS, ("confirm", "output_1", "stop", "batch_1_start"), strict=True))
LOGINS = {"despatch": {"security_code": 2}, "eurotherm": {"username": "Engineer"}}
OWN = {"own": {"register": 16, "writable": True}}


def answer_anything(unit):
    """Makes it a unit of no known kind, whose registers all hold 0 and take any write."""

    def serve(pdu, session):
        if pdu[0] in (1, 2, 3, 4):
            count = int.from_bytes(pdu[3:5])
            size = 2 * count if pdu[0] > 2 else (count + 7) // 8
            return bytes([pdu[0], size]) + bytes(size)
        return b"\x11\x02\x01\xff" if pdu[0] == 17 else pdu[:5]

    unit._serve = serve
    return unit


def outcome(plant, name, value=1):
    reply = plant.write(name, value)
    return f"{reply['outcome']}: {reply['message']}"


@pytest.mark.parametrize("profile", KINDS)
def test_no_command_reaches_another_kind_of_unit(plant, profile):
    others = {kind: create(kind) for kind in KINDS if kind != profile}
    others["unknown"] = answer_anything(create("acromag924"))
    for name, unit in others.items():
        plant.add(name, unit, writable(NAMED[profile]) | OWN, profile=profile)
        for point in (NAMED[profile], "own"):
            assert "refused: the device at this address" in outcome(plant, f"{name}.{point}")
        assert not unit.writes


def test_no_login_output_channel_or_release_reaches_another_kind_of_unit(plant):
    plant.add("source", create("acromag924"))
    copy = {"outputs": {"output_1": {"from": "source.output_0"}}}
    units = [
        plant.add("rack", create("mtl838c"), writable("output_1"), profile="acromag924", **copy)
    ]
    for profile, login in LOGINS.items():
        units.append(plant.add(profile, create("mtl838c"), profile=profile, **login))
    stranger = answer_anything(create("acromag924"))
    serve, length = stranger._serve, bytes.fromhex("03 a4ff 0001")
    stranger._serve = lambda pdu, s: b"\x03\x02\x00\x09" if pdu == length else serve(pdu, s)
    units.append(plant.add("texts", stranger, profile="eurotherm", text_messages=1))
    with Service(plant.config):
        wait_until(lambda: any("not answer like" in event.message for event in plant.events()))
        wait_until(lambda: any(request.pdu == length for request in list(stranger.requests)))
        wait_until(lambda: all(unit.request_count for unit in units))
        count = stranger.request_count
        wait_until(lambda: stranger.request_count > count)
    assert [sent(unit) for unit in units] == [[]] * 4


def test_identification_can_be_waived_for_a_gateway_without_function_17(plant):
    oven = plant.add("oven", create("despatch"), writable("stop"))
    oven.FUNCTIONS = oven.FUNCTIONS - {17}
    assert "'identify: false'" in outcome(plant, "oven.stop")
    plant.settings["devices"]["oven"]["identify"] = False
    plant.save()
    assert outcome(plant, "oven.stop").startswith("written")


def test_a_device_that_is_marked_offline_is_probed_for_a_write(plant):
    oven = create("despatch", security_code=7)
    plant.add("oven", oven, writable("stop"), timeout=0.4, retries=0)
    rack = plant.add("rack", create("acromag924"), writable("output_0"), timeout=0.4, retries=0)
    for unit in (oven, rack):
        unit.set_fault("silence")
    with Service(plant.config):
        wait_until(lambda: min(oven.request_count, rack.request_count) >= 3)
        assert "refused: the device is offline" in outcome(plant, "oven.stop")
        for unit, name in ((oven, "oven.stop"), (rack, "rack.output_0")):
            unit.set_fault("silence", False)
            assert outcome(plant, name).startswith("written")
    assert (oven.oven.state, rack.outputs[0]) == (0, True)


def test_an_output_that_the_924mb_drives_is_left_to_it(plant):
    now = [0.0]
    rack = create("acromag924", clock=lambda: now[0], boot_time=0)
    rack.holding[15], rack.holding[3:5] = 0b110, [5, 0b0001]
    rack.restart()
    coil = {"own": {"table": "coil", "register": 1, "writable": True}}
    plant.add("rack", rack, writable("output_0", "output_1") | coil)
    for name in ("rack.output_1", "rack.own"):
        assert "refused: the module's own alarm drives" in outcome(plant, name)
    now[0] = 6
    assert "refused: the module's watchdog" in outcome(plant, "rack.output_0", 0)
    assert not rack.writes


def test_a_924mb_limit_is_pending_until_its_reset(plant):
    rack = create("acromag924", boot_time=0)
    rack.pin("input_0", 300)
    own = {"own": {"register": 9, "writable": True}}
    plant.add("rack", rack, writable("input_0_high_limit", "reset_module") | own)
    for name in ("rack.input_0_high_limit", "rack.own"):
        reply = outcome(plant, name, 250)
        assert reply.startswith("pending") and "until the module is reset" in reply
    flags = bytes.fromhex("04 0003 0001")
    assert rack.handle(flags)[-1] == 0
    assert outcome(plant, "rack.reset_module").startswith("written")
    assert (sent(rack)[-1], rack.handle(flags)[-1]) == ("06 00 18 a1 d5", 0b1000)


@pytest.mark.parametrize(("code", "expected"), [(7, "refused"), (None, "mismatch")])
def test_a_hi_limit_that_the_band_overrules(plant, code, expected):
    oven = create("despatch", running=False, security_code=code)
    oven.holding |= {6: 1, 16: 200, 24: 12}
    plant.add("oven", oven, writable("hi_limit_setpoint", "timer_hi_limit"))
    reply = outcome(plant, "oven.hi_limit_setpoint", 150)
    assert reply.startswith(expected) and "band" in reply
    assert ("212 °F" if code else "100 °C") in reply
    assert outcome(plant, "oven.timer_hi_limit", 150).startswith("refused" if code else "pending")


def test_acknowledge_does_not_rearm_a_tripped_hi_limit(plant):
    oven = create("despatch")
    own = {"own": {"register": 7, "writable": True, "enabled": False}}
    plant.add("oven", oven, writable("acknowledge", "rearm_hi_limit") | own)
    assert "has not tripped" in outcome(plant, "oven.rearm_hi_limit")
    oven.pin("hi_limit_pv", 400)
    assert "still above" in outcome(plant, "oven.rearm_hi_limit")
    oven.pin("hi_limit_pv", 100)
    for name in ("oven.acknowledge", "oven.own"):
        assert "refused: the hi-limit has tripped" in outcome(plant, name)
    assert not oven.writes
    assert outcome(plant, "oven.rearm_hi_limit").startswith("written")
    assert outcome(plant, "oven.acknowledge").startswith("written")


@pytest.mark.parametrize(("output", "reason"), [(40, "control output"), (0, "counting down")])
def test_run_does_not_hold_an_oven_that_was_started_at_its_keypad(plant, output, reason):
    oven = plant.add("oven", create("despatch", shows_run_state=False), writable("run"))
    oven.pin("output", output)
    assert reason in outcome(plant, "oven.run")
    assert not oven.writes


def test_run_resumes_only_where_the_states_are_declared_and_checks_the_mode(plant):
    oven = plant.add("oven", create("despatch"), writable("run"))
    oven.oven.press_run_hold()
    assert "'running_state'" in outcome(plant, "oven.run")
    plant.settings["devices"]["oven"]["running_state"] = 1
    plant.save()
    assert outcome(plant, "oven.run").startswith("written")
    oven.oven.stop()
    for state, reason in (({401: 0}, "no profile"), ({6: 4}, "autostart"), ({6: 5}, "setup")):
        oven.holding |= state
        assert reason in outcome(plant, "oven.run")
    assert len(oven.writes) == 1


def test_a_time_is_not_written_on_the_word_of_the_config(plant):
    oven = create("despatch", running=False, hours=True)
    plant.add("oven", oven, writable("timer_time"), time_scale="mm:ss")
    assert "'security_code'" in outcome(plant, "oven.timer_time", 600)
    assert not oven.writes


@pytest.mark.parametrize("register", range(1136, 1140))
def test_the_despatch_link_settings_cannot_be_made_writable(plant, register):
    plant.add("oven", create("despatch"), {"own": {"register": register, "writable": True}})
    assert "so each one is refused" in "".join(warnings_of(load_config(plant.config)))
    assert outcome(plant, "oven.own") == "refused: holding 1136-1139 of despatch is never written"


def test_a_state_is_written_by_its_name(plant):
    states = {"states": {0: "On", 1: "Off", 2: "Eco mode", 3: "5", 4: "Spare", 6: "spare"}}
    unit = plant.add("unit", create("generic", holding={16: 9}), {"own": OWN["own"] | states})
    for given, number in (("off", 1), ("ON", 0), ("eco mode", 2), ("5", 5)):
        assert outcome(plant, "unit.own", given).startswith("written")
        assert unit.holding[16] == number
    for given, cure in (("spare", "give the number"), ("ecomode", "did you mean 'Eco mode'")):
        with pytest.raises(UsageError, match=cure):
            plant.write("unit.own", given)
    assert len(unit.writes) == 4
    plant.add("oven", create("despatch", running=False), writable("mode"))
    assert plant.write("oven.mode", "timer")["value"] == 2


def test_what_the_recorder_drops_is_not_called_written(plant):
    recorder = create("eurotherm")
    recorder.set_alarm("input_1", 2, "high", -100, latched=True)
    recorder.start_batch(1)
    plant.add("rec", recorder, writable("acknowledge", "batch_1_start", "message_1"))
    intercept(recorder, lambda pdu, usual: pdu[:5])
    assert outcome(plant, "rec.acknowledge").startswith("mismatch")
    assert "refused: a batch is already running" in outcome(plant, "rec.batch_1_start")
    assert "drops" in outcome(plant, "rec.message_1", "Hello")


def test_no_setpoint_is_written_while_its_alarm_type_is_unknown(plant):
    recorder = plant.add("rec", create("eurotherm"), writable("input_1_setpoint_1"))
    serve, alarms = recorder._serve, bytes.fromhex("03 00e9")
    recorder._serve = lambda pdu, s: b"\x83\x02" if pdu[:3] == alarms else serve(pdu, s)
    assert "refused: the recorder does not tell" in outcome(plant, "rec.input_1_setpoint_1", 200)
    assert not recorder.writes


@pytest.mark.parametrize("in_service", [False, True])
def test_a_restore_that_fails_halfway_leaves_the_mtl_silent(plant, in_service):
    mux = create("mtl838c", boot_time=1.5)
    plant.add("mux", mux, writable("confirm"), timeout=1, retries=0)
    saved = carry_out(plant.config, "backup", device="mux")
    mux.configure(unit="F")
    intercept(mux, lambda pdu, usual: b"\x90\x03" if pdu[:3] == b"\x10\x00\x7c" else usual())
    with Service(plant.config) if in_service else contextlib.nullcontext():
        reply = carry_out(plant.config, "restore", device="mux", saved=saved, source="f", by=None)
    assert (reply["outcome"], mux.confirmed) == ("failed", False)
    assert "unconfirmed, and gives no readings" in reply["message"]
    assert sent(mux)[1] == "05 00 04 ff 00"
