"""The recorder's points, alarms, login and writes against the manual's own numbers."""

import struct
from ipaddress import IPv4Address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from daq.modbus.config import LinkSettings
from daq.profiles.contract import Identity, Relearn, Unusable
from daq.profiles.eurotherm import Eurotherm
from daq.profiles.eurotherm.configuration import normal_unit
from daq.profiles.eurotherm.login import digest
from daq.profiles.eurotherm.registers import CHANNELS, plain_text
from tests.support.rig import Rig
from tests.support.table_device import TableDevice, carry_out, find_write

hexed = bytes.fromhex
quick = settings(derandomize=True, deadline=None, max_examples=60)
VALUE, STATUS, ALARMS = 0xF8C3, 0xF8C5, 0xF8C6  # of input 1
LOGIN = hexed("10 CC30 0006 0C 45 6E 67 69 6E 65 65 72 00 0000 00")  # with a blank password


def new_recorder():
    """Input 1 is on, in °C, with a high alarm at 900. The rest are off."""
    recorder = TableDevice()
    recorder.holding |= {STATUS + 4 * n: 1 for n in range(1, 255)}
    recorder.put(VALUE, struct.pack(">f", 21.3))
    recorder.put(0x0082, b"\xb0C")
    recorder.put(0x0097, b"Zone 1")
    recorder.holding |= {0x00AB: 2, 0x00E9: 1, 0x00EA: 1}
    recorder.put(0xD4EF, struct.pack(">f", 900))
    return recorder


@pytest.fixture
def recorder():
    recorder = new_recorder()
    recorder.put(0xFFF0, hexed("0500 5000 0001 CC26"))
    return recorder


def login_of(rig):
    login = rig.profile.login()
    return login.send(rig.handle(next(login).pdu)[2:])


def rig_for(recorder, **given):
    return Rig(recorder, profile="eurotherm", **given)


def channels(found):
    return [name for name in found if not name.startswith(("batch", "status"))]


def test_the_addresses_of_the_manual():
    by_name = {channel.name: channel for channel in CHANNELS}
    firsts = [by_name[f"{kind}_1"] for kind in ("input", "maths", "totaliser", "counter")]
    assert [c.value.address for c in firsts] == [0xF8C3, 0xF9EF, 0xFB7F, 0xFC47]
    assert [c.configuration for c in firsts] == [0x007B, 0x2FF1, 0x6F39, 0x8EDD]
    assert [c.setpoint(1).address - 8 for c in firsts] == [0xD4E7, 0xDF73, 0xED83, 0xF48B]
    assert by_name["counter_30"].alarm_word.address == 0xFCBE
    assert by_name["input_12"].setpoint(4).address == 0xD681
    assert by_name["input_2"].alarm_enable(4) == 0x01B2


def test_a_value_has_the_digits_of_its_float_and_the_learned_unit(recorder):
    assert rig_for(recorder).scan()["input_1"] == (21.3, "good")
    assert rig_for(recorder, unit="F").scan()["input_1"] == (70.34, "good")


def test_the_descriptor_of_channel_5_fills_its_registers(recorder):
    recorder.holding[STATUS + 16] = 0
    recorder.put(0x031F, hexed("4368616E6E656C20352044657363726970746F72") + b"spare")
    rig = rig_for(recorder)
    rig.learn()
    assert rig.device.catalog.points[1][:2] == ("input_5", "Channel 5 Descriptor")


def test_the_group_example_selects_its_points_though_they_are_off(recorder):
    recorder.holding |= {0xA74B + 25: 63, 0xA74B + 29: 2048, 0xA74B + 36: 2}  # group 2
    recorder.holding[0xFCBD] = 0
    found = rig_for(recorder).scan()
    inputs = [f"input_{n}" for n in range(1, 7)]
    assert channels(found) == [*inputs, "maths_1", "totaliser_3", "counter_30"]
    assert found["maths_1"] == (None, "off")


def test_the_config_adds_and_removes_points_and_what_it_removes_is_not_read(recorder):
    rig = rig_for(recorder, points={"input_1": {"enabled": False}, "maths_7": {"label": "Mean"}})
    assert channels(rig.scan()) == ["maths_7"]
    assert not any(pdu.startswith(hexed("03 0082")) for pdu in rig.requests)


def test_learning_and_refreshing_are_brief(recorder):
    rig = rig_for(recorder)
    rig.learn()
    assert len(rig.requests) == 1 + 6 + 9 + 3  # counter, groups, statuses, input 1
    rig.requests.clear()
    rig.run(rig.profile.refresh())
    assert rig.requests == [hexed("03 0017 0001")]


@pytest.mark.parametrize(("given", "limit"), [({}, 124), ({"max_block": 20}, 20)])
def test_all_255_points_keep_to_the_block_size(recorder, given, limit):
    recorder.holding |= {STATUS + 4 * n: 0 for n in range(255)}
    rig = rig_for(recorder, **given)
    assert len(channels(rig.scan())) == 255
    assert max(int.from_bytes(pdu[3:5]) for pdu in rig.requests) == limit


def test_points_and_groups_that_are_not_fitted_are_left_out(recorder):
    recorder.holding[STATUS + 4 * 5] = 0
    recorder.refused |= {("holding", address): 2 for address in range(VALUE + 24, 0xFCBF)}
    recorder.refused["holding", 0xB124] = 2
    found = rig_for(recorder).scan()
    assert channels(found) == ["input_1", "input_6"]
    assert "batch_5" in found and "batch_6" not in found


@pytest.mark.parametrize(
    ("status", "quality", "alarms"),
    [
        (1, "off", set()),
        (2, "over_range", set()),
        (3, "under_range", set()),
        (4, "device_fault", {"hardware_error"}),
        (5, "device_fault", {"ranging_error"}),
        (6, "invalid", set()),
        (7, "invalid", set()),
        (8, "no_data", set()),
        (9, "invalid", set()),
    ],
)
def test_statuses(recorder, status, quality, alarms):
    rig = rig_for(recorder)
    rig.learn()
    recorder.holding[STATUS] = status
    assert rig.scan()["input_1"] == (None, quality)
    assert {code for _, code in rig.active} == alarms
    assert (("input_1", "alarm_1") in rig.conditions) == (quality == "off")


@quick
@given(st.binary(min_size=4, max_size=4), st.integers(0, 0xFFFF))
def test_any_float_and_alarm_word(data, word):
    recorder = new_recorder()
    recorder.put(VALUE, data + struct.pack(">HH", 0, word))
    rig = rig_for(recorder)
    value, quality = rig.scan()["input_1"]
    if data[0] & 0x7F == 0x7F and data[1] & 0x80:
        assert (value, quality) == (None, "invalid")
    else:
        assert (struct.pack(">f", value), quality) == (data, "good")
    bits = {1: 0x0001, 2: 0x0010, 3: 0x0100, 4: 0x1000}
    assert rig.active == {("input_1", f"alarm_{n}") for n, bit in bits.items() if word & bit}


@quick
@given(st.binary(max_size=20))
def test_any_bytes_make_one_printable_line(data):
    assert plain_text(data).isprintable()


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("°C", ["°C", "degC", "DEG C", "Deg.C", "ºC", "oC", "° c", "℃"]),
        ("°F", ["degF", "'F"]),
        ("K", ["K", "degK", "°K"]),
        (None, [""]),
    ],
)
def test_temperature_spellings(unit, spellings):
    assert {normal_unit(spelling) for spelling in spellings} == {unit}


@pytest.mark.parametrize("unit", ["C", "F", "OF", "°C/m", "deg", "k", "mV"])
def test_other_units_stay(unit):
    assert normal_unit(unit) == unit


def test_an_alarm_quotes_the_setpoint_of_the_moment_for_a_few_requests(recorder):
    rig = rig_for(recorder)
    rig.scan()
    assert rig.conditions["input_1", "alarm_1"].message.endswith("setpoint 900 °C")
    recorder.put(0xD4EF, struct.pack(">f", 850.05))
    recorder.holding[ALARMS] = 0x0003
    rig.requests.clear()
    rig.scan()
    message = "Zone 1 is in alarm 1: absolute high, setpoint 850.05 °C"
    assert rig.conditions["input_1", "alarm_1"][2:4] == (True, message)
    assert not any(pdu.startswith(hexed("03 0082")) for pdu in rig.requests)


@pytest.mark.parametrize(
    ("word", "code"),
    [
        *[(1, "clock_failure"), (2, "media_worn"), (4, "media_corrupt"), (8, "media_missing")],
        *[(16, "media_full"), (32, "history_failure"), (64, "recording_failure")],
        *[(128, "channel_failure"), (512, "channel_failure")],
    ],
)
def test_the_bits_of_both_status_tables(recorder, word, code):
    recorder.holding[22] = word
    rig = rig_for(recorder)
    assert rig.scan()["status"] == (word, "good")
    assert rig.active == {(None, code)}


@pytest.mark.parametrize("register", [233, 234])
def test_a_nonsense_alarm_names_its_register(recorder, register):
    recorder.holding[register] = 77
    rig = rig_for(recorder)
    rig.learn()
    [(point, problem)] = rig.device.catalog.setup.problems
    assert point == "input_1" and f"register {register} holds 77" in problem


def test_a_point_whose_unit_cannot_be_read_has_no_value(recorder):
    recorder.refused["holding", 0x0082] = 2
    rig = rig_for(recorder)
    assert rig.scan()["input_1"] == (None, "rejected")
    assert "register 123" in rig.device.catalog.setup.problems[0][1]


def test_the_login_of_the_manual(recorder):
    request = login_of(rig_for(recorder, username="Engineer"))
    assert (request.pdu, request.secret, request.repeatable) == (LOGIN, True, False)


@pytest.mark.parametrize(
    "given",
    [
        {"peer": "192.168.1.10"},
        {"peer": "::ffff:192.168.1.10"},
        {"peer": "127.0.0.1", "login_address": "192.168.1.10"},
    ],
)
def test_the_digest_worked_out_by_hand(recorder, given):
    # Keys C0^0A = CA and A8^01 = A9. "100" becomes FB 99 FA, then 62 63 FA, which sum to 01BF.
    request = login_of(rig_for(recorder, username="Admin", password=100, **given))
    assert request.pdu == hexed("10 CC30 0004 08") + b"Admin\0\x01\xbf"


@quick
@given(st.text(st.characters(codec="ascii"), max_size=76), st.ip_addresses(v=4))
def test_a_digest_fits_its_register_and_only_the_two_keys_matter(password, address):
    mirrored = IPv4Address(address.packed[::-1])
    assert 0 <= digest(password, address) == digest(password, mirrored) <= 0xFFFF


@pytest.mark.parametrize("reply", ["90 02", "90 0A"])
def test_a_refused_login_backs_off(recorder, reply):
    recorder.replies[LOGIN] = hexed(reply)
    with pytest.raises(Unusable, match="password is wrong") as fault:
        rig_for(recorder, username="Engineer").scan()
    assert (fault.value.code, fault.value.retry_after) == ("login_failed", 60)


def test_after_a_silent_login_the_next_request_tells(recorder):
    recorder.replies[LOGIN] = None
    assert rig_for(recorder, username="Engineer").scan()["input_1"][1] == "good"
    recorder.refused["holding", 23] = 0x0A
    with pytest.raises(Unusable, match="password is wrong"):
        rig_for(recorder, username="Engineer").scan()


def test_a_login_that_never_opens_the_values_does_not_loop(recorder):
    rig = rig_for(recorder, username="Engineer")
    rig.scan()
    recorder.refused["holding", VALUE] = 0x0A
    with pytest.raises(Unusable):
        rig.scan()
    assert recorder.writes == [LOGIN, LOGIN]


def test_a_password_on_a_serial_line_needs_the_address(recorder):
    rig = rig_for(recorder, peer=None, username="Engineer", password="secret")
    [warning] = rig.profile.link_warnings(LinkSettings(serial="port"))
    assert "login_address" in warning
    assert not rig.profile.link_warnings(LinkSettings(host="localhost"))
    with pytest.raises(Unusable, match="login_address"):
        rig.scan()
    assert not rig.requests


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"password": "hunter2"}, "needs 'username'"),
        ({"username": "x", "password": "hunter2\N{SNOWMAN}"}, "printable"),
        ({"username": "x" * 77}, "at most 76"),
        ({"login_address": "recorder.example"}, "IPv4"),
        ({"text_messages": [7]}, "less than or equal to 6"),
    ],
)
def test_bad_settings(recorder, given, reason):
    with pytest.raises(ValidationError, match=reason) as error:
        rig_for(recorder, **given)
    assert "hunter2" not in str(error.value)


def test_a_changed_counter_is_learned_before_the_next_value(recorder):
    rig = rig_for(recorder, priority={"inputs": "high"})
    rig.scan()
    recorder.put(0x0082, b"degF")
    recorder.put(VALUE, struct.pack(">f", 212))
    recorder.holding[23] = 1
    with pytest.raises(Relearn):
        rig.run(rig.profile.refresh())
    assert rig.scan("high")["input_1"] == (100, "good")


@pytest.mark.parametrize("requests_before", range(3))
def test_a_change_in_the_middle_of_a_scan_gives_no_value_in_the_old_unit(recorder, requests_before):
    rig = rig_for(recorder)
    rig.scan()
    left = iter(range(requests_before, -100, -1))

    def reconfigured_meanwhile(pdu):
        if next(left) == 0:
            recorder.put(0x0082, b"degF")
            recorder.put(VALUE, struct.pack(">f", 70.34))
            recorder.holding[23] = 1
        return recorder(pdu)

    rig.handle = reconfigured_meanwhile
    assert rig.scan()["input_1"] == (21.3, "good")


def test_a_restart_without_the_recorder_knows_its_points(recorder):
    recorder.put(0x0082, b"bar")
    rig = rig_for(recorder)
    rig.learn()
    memory = rig.device.context.memory
    assert rig_for(None, memory=memory).device.catalog.points == rig.device.catalog.points
    assert rig_for(None, memory=memory, address=2).device.catalog.points[0].unit is None


def test_identify():
    recorder = new_recorder()
    recorder.holding[121] = 0x0500  # as any Eurotherm controller has
    rig = rig_for(recorder)
    assert rig.run(Eurotherm.identify()) is None
    recorder.put(0xFFF0, hexed("0500 5000 0001 CC26"))
    recorder.put(2, b"Line 3")
    recorder.holding[122] = 0x5100
    assert rig.run(Eurotherm.identify()) == Identity("Eurotherm 5100 recorder", None, "Line 3")


def test_a_gateway_with_no_path_is_no_locked_recorder():
    assert Rig(lambda pdu: bytes([pdu[0] | 0x80, 0x0A])).run(Eurotherm.identify()) is None


def test_the_comms_test_is_the_loop_back_of_the_manual(recorder):
    rig = rig_for(recorder)
    assert rig.run(rig.profile.comms_test())["loop_back"] == "ok"
    assert rig.requests[0] == hexed("08 0000 5051")


@pytest.mark.parametrize(
    ("name", "value", "pdu", "repeatable"),
    [
        ("batch_1_field_1", "Batch Number", "10 A57F 0007 0E 4261746368204E756D626572 0000", True),
        ("batch_6_field_6", "5°C", "10 B2F4 0002 04 35B043 00", True),
        ("message_2", "Hi", "10 A7B5 0002 04 4869 0000", False),
        ("batch_3_start", 1, "06 AA66 0001", False),
        ("batch_4_stop", 1, "06 ACDC 0001", True),
        ("acknowledge", 1, "06 0020 0001", False),
        ("input_1_acknowledge", 3, "06 F8C6 0400", False),
        ("input_1_setpoint_2", 80, "10 D4F1 0002 04 42A00000", True),
        ("input_1", -1.5, "10 F8C3 0002 04 BFC00000", True),
    ],
)
def test_writes(recorder, name, value, pdu, repeatable):
    rig = rig_for(recorder)
    rig.learn()
    [request] = find_write(rig, name).encode(value)
    assert (request.pdu, request.repeatable) == (hexed(pdu), repeatable)
    assert name in Eurotherm.write_names


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("batch_1_field_1", "x" * 61, "at most 60"),
        ("batch_1_field_1", "a\0b", "printable"),
        ("message_1", "x" * 31, "at most 30"),
        ("message_1", " ", "empty"),
        ("batch_1_start", 0, "write 1"),
        ("input_1_acknowledge", 5, "1 to 4"),
        ("input_1", 1e39, "does not fit"),
        ("input_1", float("nan"), "does not fit"),
    ],
)
def test_a_write_that_does_not_fit_sends_nothing(recorder, name, value, reason):
    rig = rig_for(recorder)
    rig.learn()
    with pytest.raises(ValueError, match=reason):
        carry_out(rig, name, value)
    assert not recorder.writes


@pytest.mark.parametrize(
    ("alarm_type", "point", "unit"), [(1, {}, "°C"), (4, {}, None), (1, {"difference": True}, None)]
)
def test_a_setpoint_is_converted_only_if_it_is_a_temperature(recorder, alarm_type, point, unit):
    recorder.holding[0x00EA] = alarm_type
    rig = rig_for(recorder, points={"input_1": point})
    assert "input_1_setpoint_1" not in {write.name for write in rig.profile.assumed().writes}
    rig.learn()
    assert find_write(rig, "input_1_setpoint_1").unit == unit
