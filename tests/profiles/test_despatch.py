"""The Despatch profile against the manual's own numbers."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from daq.modbus.config import LinkSettings
from daq.modbus.requests import NoReply
from daq.model import Quality
from daq.profiles.contract import Identity, Relearn
from daq.profiles.despatch import Despatch
from daq.profiles.despatch.registers import decode_measured, decode_time
from tests.support.rig import Rig
from tests.support.table_device import TableDevice, carry_out, codes, find_write

hexed = bytes.fromhex
DIAGNOSTIC_REGISTER = hexed("08 0002 0000")
quick = settings(derandomize=True, deadline=None, max_examples=100)


@pytest.fixture
def oven():
    oven = TableDevice()
    oven.holding[6] = 1
    oven.input |= {2: 500, 8: 1}
    oven.replies[b"\x11"] = hexed("11 06 01 56 30 35 2E 30")
    return oven


def rig_for(oven, unit="F", **given):
    return Rig(oven, profile="despatch", unit=unit, **given)


def test_temperatures_are_signed_fahrenheit_whatever_the_display_shows(oven):
    oven.holding[1] = 1
    oven.input |= {0: 0xFFD8, 1: 212, 2: 509, 5: 32, 7: 456, 144: 750}
    found = rig_for(oven).scan()
    assert [found[name] for name in ("pv", "setpoint", "hi_limit_setpoint", "cj", "output")] == [
        (value, "good") for value in (-40, 212, 509, 75.0, 45.6)
    ]
    in_celsius = rig_for(oven, "C").scan()
    assert [in_celsius[name][0] for name in ("pv", "setpoint", "hi_limit_pv")] == [-40, 100, 0]


def test_the_programming_example_reads_93_and_113(oven):
    oven.put(16, hexed("01 03 06 00 5D 00 71 00 00 9C A3")[3:-2])
    on = {"enabled": True}
    found = rig_for(oven, points={"manual_setpoint": on, "manual_hi_limit": on}).scan()
    assert (found["manual_setpoint"], found["manual_hi_limit"]) == ((93, "good"), (113, "good"))


@pytest.mark.parametrize(
    ("status", "quality"), [(0xFFFF, "under_range"), (1, "over_range"), (2, "invalid")]
)
@pytest.mark.parametrize(("point", "register"), [("pv", 3), ("hi_limit_pv", 6)])
def test_a_range_status_takes_the_value_away(oven, point, register, status, quality):
    oven.input |= {0: 300, 5: 300, register: status}
    found = rig_for(oven).scan()
    assert found.pop(point) == (None, quality)
    assert (300, "good") in found.values()


def test_an_alarm_status_of_6_is_alarms_2_and_3(oven):
    oven.input |= {0x94: 0x0006, 0x98: 0x0009}
    rig = rig_for(oven)
    assert rig.scan()["status"] == (6, "good")
    assert rig.active == {("pv", "alarm_2"), ("pv", "alarm_3")}


def test_relays_and_event_inputs_count_from_the_low_bit(oven):
    oven.replies |= {hexed("01 0000 0004"): hexed("01 01 0D"), hexed("02 0000 0004"): b"\2\1\4"}
    found = rig_for(oven).scan()
    assert [found[f"relay_{n}"][0] for n in (1, 2, 3, 4)] == [1, 0, 1, 1]
    assert [found[f"event_input_{n}"][0] for n in (1, 2, 3, 4)] == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("given", "output", "tripped"),
    [({}, 0, True), ({}, 1, False), ({"hi_limit_tripped": 1}, 1, True)],
)
def test_the_hi_limit(oven, given, output, tripped):
    oven.input[8] = output
    rig = rig_for(oven, **given)
    rig.scan()
    assert rig.conditions["hi_limit_pv", "hi_limit"].active is tripped


@pytest.mark.parametrize(
    ("word", "scale", "seconds"), [(0x242A, 0, 36 * 60 + 42), (0x0C00, 1, 12 * 3600)]
)
def test_times_follow_the_time_scale(oven, word, scale, seconds):
    oven.input[129], oven.holding[403] = word, scale
    assert rig_for(oven, security_code=123).scan()["time_remaining"] == (seconds, "good")
    assert oven.writes == [hexed("06 0000 007B")]


def test_with_no_code_the_time_scale_is_neither_asked_for_nor_guessed(oven):
    oven.input[129], oven.refused["holding", 403] = 0x242A, 2
    rig = rig_for(oven)
    found = rig.scan()
    rig.run(rig.profile.refresh())
    assert found.pop("time_remaining") == (None, "no_data")
    assert {quality for _, quality in found.values()} == {"good"}
    assert hexed("03 0193 0001") not in rig.requests
    assert rig_for(oven, time_scale="HH:MM").scan()["time_remaining"] == (132_120, "good")


def test_a_nonsense_time_scale_names_its_register(oven):
    oven.holding[403] = 2
    rig = rig_for(oven, security_code=1)
    assert rig.scan()["time_remaining"] == (None, "device_fault")
    [(point, problem)] = rig.device.catalog.setup.problems
    assert point == "time_remaining" and "holding 403 holds 2" in problem


def test_a_wrong_code_is_said_without_showing_it(oven):
    oven.refused["holding", 403] = 2
    rig = rig_for(oven, security_code=987)
    found = rig.scan()
    assert (found["time_remaining"], found["pv"]) == ((None, "rejected"), (0, "good"))
    assert rig.device.catalog.setup.problems == (
        (None, "'security_code' does not unlock holding 403"),
    )
    login = next(rig_for(oven, security_code=987, identify=False).profile.login())
    assert login.secret and "03 db" not in repr(login) and "987" not in repr(rig.profile.settings)


@pytest.mark.parametrize("code", [1000, -1, "12a", 1.5, ""])
def test_a_security_code_has_up_to_three_digits(oven, code):
    with pytest.raises(ValidationError, match="from 0 to 999"):
        rig_for(oven, security_code=code)


def test_a_changed_time_scale_is_found_on_refresh_and_on_leaving_setup(oven):
    oven.input[129] = 0x0100
    rig = rig_for(oven, security_code=1)
    oven.holding[6] = 5
    assert rig.scan()["time_remaining"][0] == 60
    rig.run(rig.profile.refresh())
    oven.holding[403] = 1
    with pytest.raises(Relearn):
        rig.run(rig.profile.refresh())
    oven.holding[6] = 3
    assert rig.scan()["time_remaining"][0] == 3600


@pytest.mark.parametrize(
    ("reply", "sample", "alarm"),
    [
        ("08 0002 0004", (300, "uncertain"), "eeprom_error"),
        ("08 0002 0080", (None, "device_fault"), "ad_error"),
    ],
)
def test_the_diagnostic_register_judges_the_same_scan(oven, reply, sample, alarm):
    oven.input |= {0: 300, 1: 310}
    rig = rig_for(oven, priority={"inputs": "high"})
    rig.scan()
    oven.replies[DIAGNOSTIC_REGISTER] = hexed(reply)
    found = rig.scan("high")
    assert (found["pv"], found["setpoint"]) == (sample, (310, "good"))
    rig.scan()
    assert rig.active == {(None, alarm)}


def test_a_gateway_that_refuses_function_08_is_asked_once(oven):
    oven.replies[DIAGNOSTIC_REGISTER] = hexed("88 01")
    rig = rig_for(oven)
    assert rig.scan()["pv"] == rig.scan()["pv"] == (0, "good")
    assert rig.requests.count(DIAGNOSTIC_REGISTER) == 1
    assert (None, "ad_error") not in rig.conditions
    off = rig_for(oven, diagnostics=False)
    off.scan()
    assert DIAGNOSTIC_REGISTER not in off.requests


def test_events_come_once_across_restarts_and_not_at_first_sight(oven):
    oven.input |= {146: 0xFFFF, 147: 3, 150: 1}
    rig = rig_for(oven)

    def scan_after_restart(changes):
        nonlocal rig
        oven.input.update(changes)
        rig = rig_for(oven, memory=json.loads(json.dumps(rig.device.context.memory)))
        rig.scan()
        rig.scan()
        return codes(rig)

    assert scan_after_restart({}) == []
    assert scan_after_restart({150: 0, 146: 0}) == ["reset"]
    assert scan_after_restart({150: 1, 147: 4}) == ["power_failure", "cycle_complete"]
    assert scan_after_restart({}) == []


@pytest.mark.parametrize(
    ("reply", "identity"),
    [
        ("11 06 01 56 30 35 2E 30", Identity("Despatch Protocol Plus", "V05.0")),
        ("11 26 01 FF" + b"ACROMAG,9300-027A,913MB-0900,123456A".hex(), None),
        ("11 02 01 FF", None),
        ("91 01", None),
    ],
)
def test_identify(oven, reply, identity):
    oven.replies[b"\x11"] = hexed(reply)
    assert rig_for(oven).run(Despatch.identify()) == identity


def test_the_comms_test_with_the_replies_of_the_manual(oven):
    for sub_function, word in {0x02: 4, 0x0C: 7, 0x0D: 2, 0x0E: 0x6C, 0x0F: 2, 0x12: 3}.items():
        oven.replies[bytes([8, 0, sub_function, 0, 0])] = bytes([8, 0, sub_function, 0, word])
    rig = rig_for(oven)
    assert rig.run(rig.profile.comms_test()) == {
        "loop_back": "ok",
        "eeprom_error": 1,
        "ad_error": 0,
        "crc_errors": 7,
        "exceptions": 2,
        "messages": 108,
        "no_responses": 2,
        "overruns": 3,
        "resets": 0,
        "power_failures": 0,
    }
    assert not {pdu[2] for pdu in rig.requests if pdu[0] == 8} & {1, 4, 10}
    oven.replies[hexed("08 0000 AA55")] = hexed("08 0000 AA54")
    with pytest.raises(NoReply, match="loop-back"):
        rig.run(rig.profile.comms_test())


@pytest.mark.parametrize(
    ("link", "words"),
    [
        ({"serial": "port"}, "two stop bits"),
        ({"serial": "port", "stop_bits": 2, "baud": 115_200}, "no 115200 baud"),
        ({"host": "localhost", "framing": "ascii"}, "only RTU"),
        ({"serial": "port", "parity": "even"}, None),
        ({"host": "localhost"}, None),
    ],
)
def test_link_warnings(oven, link, words):
    warnings = rig_for(oven).profile.link_warnings(LinkSettings(**link))
    assert [words in warning for warning in warnings] == ([True] if words else [])


@pytest.mark.parametrize(
    ("name", "value", "pdu", "repeatable"),
    [
        ("setpoint", 299.6, "06 0010 012C", True),
        ("manual_setpoint", -40, "06 0010 FFD8", True),
        ("hi_limit_setpoint", 350, "06 0011 015E", True),
        ("timer_setpoint", 300, "06 0040 012C", True),
        ("timer_time", 36 * 60 + 42, "06 0043 242A", True),
        ("mode", 3.0, "06 0006 0003", True),
        ("profile", 8, "06 0191 0008", True),
        ("stop", 1, "06 0192 0000", True),
        ("run", 1, "06 0192 0001", False),
        ("hold", 1, "06 0192 0002", False),
        ("run_hold", 1, "06 0192 0001", False),
        ("segment_advance", 1, "06 0194 0001", False),
        ("acknowledge", 1, "06 0007 0001", False),
    ],
)
def test_writes(oven, name, value, pdu, repeatable):
    rig = rig_for(oven, time_scale="mm:ss")
    rig.learn()
    [request] = find_write(rig, name).encode(value)
    assert (request.pdu, request.repeatable) == (hexed(pdu), repeatable)


@pytest.mark.parametrize(
    ("name", "value", "state", "reason"),
    [
        ("setpoint", 40_000, {}, "9999"),
        ("setpoint", float("nan"), {}, "9999"),
        ("setpoint", 300, {6: 3}, "in profile mode, and this write needs it in manual mode"),
        ("mode", 5, {}, "a mode is 1"),
        ("mode", 2, {402: 1}, "running, and this write needs it stopped"),
        ("profile", 1.5, {}, "1 to 8"),
        ("timer_time", 60, {}, "time scale is not known"),
        ("run", 0, {}, "write 1"),
        ("run", 1, {402: 1}, "is running"),
        ("run", 1, {402: 3}, "holding 402 holds 3"),
        ("hold", 1, {402: 0}, "is stopped"),
        ("hold", 1, {402: 2}, "is on hold"),
        ("segment_advance", 1, {402: 1}, "needs it in profile mode"),
    ],
)
def test_a_write_that_does_not_fit_sends_nothing(oven, name, value, state, reason):
    oven.holding |= state
    rig = rig_for(oven)
    rig.learn()
    with pytest.raises(ValueError, match=reason):
        carry_out(rig, name, value)
    assert not oven.writes


def test_running_state_swaps_run_and_hold(oven):
    oven.holding[402] = 2
    rig = rig_for(oven, running_state=2)
    with pytest.raises(ValueError, match="is running"):
        carry_out(rig, "run", 1)
    assert carry_out(rig, "hold", 1) == (True, 1)


def test_the_declared_names_are_those_of_the_setup(oven):
    setup = rig_for(oven).profile.assumed()
    assert sorted(write.name for write in setup.writes) == sorted(Despatch.write_names)


@quick
@given(st.integers(0, 0xFFFF))
def test_a_time_is_its_two_bytes_or_invalid(word):
    high, low = word.to_bytes(2)
    if high <= 99 and low <= 59:
        assert decode_time("mm:ss", word) == (high * 60 + low, Quality.GOOD)
        assert decode_time("hh:mm", word) == (high * 3600 + low * 60, Quality.GOOD)
    else:
        assert decode_time("mm:ss", word) == (None, Quality.INVALID)


@quick
@given(st.integers(-32_768, 32_767), st.integers(-32_768, 32_767))
def test_only_status_0_has_a_value(degrees, status):
    value, quality = decode_measured(degrees, status)
    assert (value, quality.has_value) == ((None, False) if status else (degrees, True))


@quick
@given(st.integers(0, 5999))
def test_a_written_time_reads_back(minutes):
    oven = TableDevice()
    oven.holding[403] = 1
    rig = rig_for(oven, time_scale="hh:mm")
    rig.learn()
    assert carry_out(rig, "timer_time", 60 * minutes) == (True, 60 * minutes)
