"""The MTL838C profile against registers written out from its manual."""

import json
import struct
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from daq.modbus.config import LinkSettings
from daq.modbus.requests import NoReply
from daq.profiles.contract import Relearn, Unusable
from daq.profiles.mtl838c import Mtl838c
from daq.profiles.mtl838c.formats import WORD_FORMATS
from tests.support.rig import Rig

OK = 0x0040  # highway OK
IPZERO, GAIN, OPZERO = 64, 128, 320
FAULT = (None, "device_fault")
quick = settings(derandomize=True, deadline=None, max_examples=40, database=None)

# format: zero, a gain of one (as near as it can be stored), and (register, number) pairs of §8.3
FORMATS = {
    4: ((0, 0), (65535, 0), [(1, 1), (40000, 40000), (65534, 65534)]),
    5: ((32768, 32768), (65535, 32768), [(1, -32767), (32768, 0), (32868, 100)]),
    6: ((0, 0), (32767, 0), [(100, 100), (32769, -32767), (65535, -1)]),
    7: ((0, 0), (65535, 0), [(100, -100), (32768, 0), (32868, 100)]),
    8: ((0, 0), (4095, 0), [(1, 1), (4094, 4094)]),
    9: ((2048, 2048), (4095, 2048), [(1, -2047), (2048, 0), (2148, 100)]),
    10: ((0, 0), (2047, 0), [(100, 100), (2049, -2047), (4095, -1)]),
    11: ((0, 0), (4095, 0), [(100, -100), (2048, 0), (2148, 100)]),
    12: ((0, 0), (0x9999, 0), [(0x0001, 1), (0x9876, 9876)]),
    13: ((0x5000, 0x5000), (0x9999, 0x5000), [(0x0001, -4999), (0x5123, 123)]),
    14: ((0, 0), (0x4999, 0), [(0x1234, 1234), (0x5001, -4999), (0x9999, -1)]),
    16: ((0, 0), (0x999, 0), [(0x001, 1), (0x987, 987)]),
    17: ((0x500, 0x500), (0x999, 0x500), [(0x001, -499), (0x623, 123)]),
    18: ((0, 0), (0x499, 0), [(0x123, 123), (0x501, -499), (0x999, -1)]),
}


def floats(value):
    return struct.unpack(">HH", struct.pack(">f", value))


class Mux:
    """Two tables of registers: 32 type K inputs in °C, with a gain of one."""

    def __init__(self, data_format=0, input_type=9):
        self.input = [0x4131, 0x2020, 0x4232, 0x4232, 0, OK] + [0] * (76 if data_format < 2 else 42)
        self.holding = [0] * 384
        self.holding[15], self.holding[28], self.holding[29] = data_format, 0x201B, 1
        self.holding[32:64] = [256 + input_type] * 32
        one = {0: (0x3F80, 0), 1: (0, 0x3F80)}.get(data_format)
        zero, one = ((0, 0), one) if one else FORMATS[data_format][:2]
        self.scale(zero, one, zero)
        self.confirmed = True

    def scale(self, ipzero, gain, opzero):
        for start, pair in ((IPZERO, ipzero), (GAIN, gain), (OPZERO, opzero)):
            self.holding[start : start + 64] = list(pair) * 32

    def __call__(self, pdu):
        function, address, count = struct.unpack(">BHH", pdu)
        table = {3: self.holding, 4: self.input}[function]
        if function == 4 and not self.confirmed:
            return b"\x84\x04"
        if count > 60 or address + count > len(table):
            return bytes([function | 0x80, 2])
        return struct.pack(f">BB{count}H", function, 2 * count, *table[address : address + count])


def rig_for(handle, **given):
    return Rig(handle, profile="mtl838c", **given)


def spans(rig):
    return [struct.unpack(">BHH", pdu) for pdu in rig.requests]


def problems(rig):
    return {c.point: c.message for c in rig.device.catalog.problems if c.active}


@pytest.mark.parametrize(("data_format", "words"), [(0, [0x4040, 0]), (1, [0, 0x4040])])
def test_appendix_a_float_in_both_word_orders(data_format, words):
    mux = Mux(data_format)
    mux.input[14:16] = mux.input[76:78] = mux.input[80:82] = words
    readings = rig_for(mux).scan()
    assert readings["input_1"] == readings["input_32"] == readings["cj_2"] == (3.0, "good")
    assert readings["input_2"] == (0.0, "good")
    assert readings["status"] == (OK, "good")


@pytest.mark.parametrize("data_format", FORMATS)
def test_word_formats_follow_the_table(data_format):
    mux, pairs = Mux(data_format, input_type=13), FORMATS[data_format][2]
    mux.input[14 : 14 + len(pairs)] = [word for word, _ in pairs]
    names = [f"input_{n + 1}" for n in range(len(pairs))]
    as_register = rig_for(mux, points={name: {"report": "register"} for name in names}).scan()
    as_ohms = rig_for(mux).scan()
    for name, (_, number) in zip(names, pairs, strict=True):
        if number == 0:  # where the safety drive puts an open resistance
            assert as_register[name] == as_ohms[name] == (None, "open_circuit")
            continue
        assert as_register[name] == (number, "good")
        assert as_ohms[name] == (pytest.approx(number, abs=1), "good")


@pytest.mark.parametrize(("data_format", "half"), [(7, 32768), (11, 2048)])
def test_signed_formats_can_be_read_the_ordinary_way(data_format, half):
    mux = Mux(data_format)
    mux.scale((0, 0), (half - 1, 0), (0, 0))
    mux.input[14:16] = [100, half + 100]
    readings = rig_for(mux, negative_half="upper").scan()
    assert (readings["input_1"], readings["input_2"]) == ((100, "good"), (-100, "good"))


@pytest.mark.parametrize(
    ("data_format", "word"), [(12, 0x12A4), (13, 0xF000), (16, 0x1000), (18, 0x00B), (8, 4096)]
)
def test_a_content_that_the_format_lacks_is_invalid(data_format, word):
    mux = Mux(data_format)
    mux.input[14] = word
    assert rig_for(mux).scan()["input_1"] == (None, "invalid")


@pytest.mark.parametrize("gain", [1, 2])
@pytest.mark.parametrize("words", [(0x7FC0, 0), (0x7F80, 0), (0xFF80, 0)])
def test_nan_and_infinity_are_invalid(words, gain):
    mux = Mux()
    mux.scale((0, 0), floats(gain), (0, 0))
    mux.input[14:16] = words
    assert rig_for(mux).scan()["input_1"] == (None, "invalid")


@pytest.mark.parametrize("step", [1, -1])
def test_scaling_example_of_chapter_10(step):
    mux = Mux(16)
    # IPZERO 490, GAIN 10 and OPZERO 100, as near as thousandths of 999 come.
    mux.scale((0x490, 3)[::step], (0x100, 2)[::step], (0x100, 3)[::step])
    mux.input[14:16] = [0x600, 0x100]
    nominal = rig_for(mux).scan()
    assert (nominal["input_1"], nominal["input_2"]) == ((40.0, "good"), (-10.0, "good"))
    # As stored: (600 - 100.1) / 10.01 + 490.49 - 500.
    assert rig_for(mux, round_parameters=False).scan()["input_1"] == (40.4, "good")


def test_appendix_b_parameter():
    assert WORD_FORMATS[5].parameter(19664, 32771) == pytest.approx(-399.9, abs=0.005)
    assert WORD_FORMATS[5].parameter(19664, 32771, rounded=True) == -399.9
    mux = Mux(5, input_type=0)
    mux.scale((19664, 32771), (32768 + 3277, 32770), (32768, 32768))
    mux.input[14] = 32768 + 1000
    assert rig_for(mux).scan()["input_1"] == (-299.9, "good")


@pytest.mark.parametrize(
    ("data_format", "word", "value"), [(4, 678, 27.8), (12, 0x678, 27.8), (6, 0xFFCE, -5.0)]
)
def test_cold_junction_in_tenths(data_format, word, value):
    mux = Mux(data_format)
    mux.input[46] = word
    assert rig_for(mux).scan()["cj_1"] == (value, "good")


def test_unsigned_offsets_and_units_go_by_input_type():
    mux = Mux(4)
    mux.holding[32:37] = [9, 0, 13, 20, 14]
    mux.input[14:19] = [521] * 5
    rig = rig_for(mux)
    readings = rig.scan()
    assert [(readings[f"input_{n}"][0], rig.units[f"input_{n}"]) for n in range(1, 6)] == [
        (21, "°C"),
        (421, "mV"),
        (521, "Ω"),
        (421, "mV"),
        (21, "°C"),
    ]
    assert rig_for(mux, resistance_offset=100).scan()["input_3"] == (421, "good")


@pytest.mark.parametrize(("code", "shown"), [(1, 100), (2, 212), (3, 373.15)])
def test_temperature_unit_is_learned(code, shown):
    mux = Mux()
    mux.holding[29] = code
    mux.input[14:16] = mux.input[78:80] = floats(shown)
    readings = rig_for(mux).scan()
    assert readings["input_1"] == readings["cj_1"] == (100, "good")


def test_float_scaling_is_undone_without_new_digits():
    mux = Mux(input_type=0)
    mux.scale(floats(4), floats(0.3), floats(1))
    mux.input[14:16] = floats(2)
    assert rig_for(mux).scan()["input_1"] == (7.333333, "good")
    rig = rig_for(mux, points={"input_1": {"report": "register", "unit": "bar"}})
    assert (rig.scan()["input_1"], rig.units["input_1"]) == ((2, "good"), "bar")


def test_report_is_only_for_inputs():
    with pytest.raises(ValidationError, match="applies only to input_1"):
        rig_for(Mux(), points={"cj_1": {"report": "register"}})


def test_a_generic_point_sits_beside_the_profiles():
    points = {"spare": {"register": 2}, "input_1": {"label": "Zone 1"}}
    mux = Mux()
    mux.holding[2], mux.input[14:16] = 2026, floats(21.3)
    readings = rig_for(mux, points=points).scan()
    assert (readings["spare"], readings["input_1"]) == ((2026, "good"), (21.3, "good"))


def test_a_register_at_the_end_of_its_format_has_no_value():
    mux = Mux(9)
    mux.input[14:18] = [4095, 0, 4095, 0]
    mux.holding[GAIN + 4 : GAIN + 8] = [0, 2048] * 2  # a gain of -1
    readings = rig_for(mux).scan()
    assert [readings[f"input_{n}"] for n in range(1, 5)] == [
        (None, quality) for quality in ("over_range", "under_range", "under_range", "over_range")
    ]
    assert rig_for(mux, trust_range_ends=True).scan()["input_3"] == (-2047, "good")


def test_alarm_maps_start_at_the_most_significant_bit():
    mux = Mux()
    mux.input[5] = OK | 0xC001
    mux.input[8:12] = [0x8000, 0x0001, 0x0001, 0x8000]
    rig = rig_for(mux)
    assert {quality for _, quality in rig.scan().values()} == {"good"}
    assert rig.active == {
        ("input_1", "high"),
        ("input_32", "high"),
        ("input_16", "low"),
        ("input_17", "low"),
    }


def test_an_open_input_has_no_value_and_trips_no_limit():
    mux = Mux()
    mux.input[5], mux.input[8], mux.input[12] = OK | 0xA001, 0x2000, 0x2000
    mux.input[18:20] = floats(1400)
    rig = rig_for(mux)
    readings = rig.scan()
    assert (readings["input_3"], readings["input_19"]) == ((None, "open_circuit"), (0, "good"))
    assert not rig.active
    assert ("input_3", "high") not in rig.conditions


@pytest.mark.parametrize("open_first", [True, False])
def test_a_late_input_with_no_drive_needs_clear_flags_on_both_sides(open_first):
    mux = Mux()
    mux.holding[63] = 9
    rig = rig_for(mux)
    rig.learn()
    mux.input[13] = int(open_first)

    def flip_after_first_reply(pdu):
        reply = mux(pdu)
        mux.input[13] = int(not open_first)
        return reply

    rig.handle = flip_after_first_reply
    readings = rig.scan()
    assert (readings["input_32"], readings["input_31"]) == ((None, "open_circuit"), (0, "good"))


@pytest.mark.parametrize(
    ("status", "alarm", "dead"),
    [
        (OK | 0x0101, "transmitter_1_failed", {1}),
        (OK | 0x0201, "transmitter_2_failed", {2}),
        (0x1B01, "highway_lost", {1, 2}),
        (OK | 0x0008, "invalid_database", {1, 2}),
    ],
)
def test_one_failure_gives_one_alarm(status, alarm, dead):
    mux = Mux()
    mux.input[5] = status
    for transmitter in dead:
        mux.input[7 + transmitter] = mux.input[11 + transmitter] = 0xFFFF
    rig = rig_for(mux)
    readings = rig.scan()
    assert rig.active == {(None, alarm)}
    assert readings.pop("status") == (status, "good")
    for name, reading in readings.items():
        kind, number = name.split("_")
        transmitter = int(number) if kind == "cj" else 1 + (int(number) > 16)
        assert reading == (FAULT if transmitter in dead else (0, "good"))


@pytest.mark.parametrize(("bit", "alarm"), [(11, "cjc_range_error"), (12, "cjc_delta_error")])
def test_a_cjc_error_touches_only_what_is_compensated(bit, alarm):
    mux = Mux()
    mux.holding[32:37] = [9, 20, 3, 0, 14]
    mux.input[5] = OK | 1 << bit | 1
    rig = rig_for(mux)
    readings = rig.scan()
    assert [readings[f"input_{n}"][1] for n in range(1, 6)] == ["uncertain"] * 2 + ["good"] * 3
    assert readings["cj_1"] == readings["cj_2"] == (0, "uncertain")
    assert rig.active == {(None, alarm)}


@pytest.mark.parametrize(
    ("fitted", "revisions", "given", "transmitter"),
    [
        (0x1003, [0x4232, 0x4232], {}, 1),
        (0x1018, [0x4232, 0x4232], {}, 2),
        (0x101B, [0x2020, 0x4232], {}, 2),
        (0x1003, [0x2020, 0x4232], {"transmitters": 2}, 2),
        (0x101B, [0x4232, 0x4232], {"transmitters": 2}, 2),
    ],
)
def test_a_lone_transmitter(fitted, revisions, given, transmitter):
    mux = Mux()
    mux.holding[28], mux.input[2:4] = fitted, revisions
    inputs = range(16 * transmitter - 15, 16 * transmitter + 1)
    expected = {*(f"input_{n}" for n in inputs), f"cj_{transmitter}", "status"}
    assert set(rig_for(mux, **given).scan()) == expected
    absent = f"cj_{3 - transmitter}"
    assert rig_for(mux, points={absent: {"enabled": True}}, **given).scan()[absent] == (None, "off")


@pytest.mark.parametrize(
    ("data_format", "address", "words", "point", "named"),
    [
        (0, 15, [2], None, "register 15 is 2"),
        (0, 15, [15], None, "register 15 is 15"),
        (0, 28, [0x301B], None, "register 28 is 0x301B"),
        (0, 28, [0x101B], None, "register 28 is 0x101B"),
        (0, 29, [0], None, "register 29 is 0"),
        (0, 33, [15], "input_2", "register 33 gives input type 15"),
        (0, 33, [47], "input_2", "register 33 gives input type 47"),
        (0, 33, [0x0309], "input_2", "safety drive 3"),
        (0, 130, [0, 0], "input_2", "GAIN in holding 130-131 is zero"),
        (0, 66, [0x7FC0, 0], "input_2", "IPZERO in holding 66-67"),
        (6, 130, [0, 1], "input_2", "GAIN in holding 130-131 is zero"),
        (6, 130, [0, 3277], "input_2", "GAIN in holding 130-131 is 0x0000 0x0CCD"),
        (6, 128, [0] * 64, None, "registers 128-191"),
        (12, 322, [0x00A0, 0], "input_2", "OPZERO in holding 322-323"),
    ],
)
def test_nonsense_gives_no_value_and_names_the_register(data_format, address, words, point, named):
    mux = Mux(data_format)
    mux.input[14] = 1
    mux.holding[address : address + len(words)] = words
    rig = rig_for(mux)
    readings = rig.scan()
    assert readings["input_2"] == FAULT
    assert readings["input_1"][1] == ("good" if point else "device_fault")
    assert readings["status"] == (OK, "good")
    assert list(problems(rig)) == [point]
    assert problems(rig)[point].count(named) == 1


def test_the_numerand_can_be_placed_by_hand():
    mux = Mux(16, input_type=13)
    mux.scale((0, 0), (3, 1), (0, 0))  # 1/999 x 10^3, or 3/999 x 10
    mux.input[14] = 0x100
    assert rig_for(mux).scan()["input_1"] == FAULT
    assert rig_for(mux, numerand="second").scan()["input_1"] == (100, "good")
    assert rig_for(mux, numerand="first").scan()["input_1"] == (3333, "good")  # 100 / 0.03


def test_exception_04_means_unconfirmed_and_nothing_is_written():
    mux = Mux()
    rig = rig_for(mux)
    rig.learn()
    mux.confirmed = False
    for attempt in (rig.scan, rig.learn):
        with pytest.raises(Unusable) as raised:
            attempt()
        assert raised.value.code in Mtl838c.faults
        assert raised.value.quality.name == "DEVICE_FAULT"
    assert {pdu[0] for pdu in rig.requests} == {3, 4}


def test_requests_on_the_wire():
    rig = rig_for(Mux())
    rig.learn()
    configuration = [(3, 15, 59), (3, 74, 60), (3, 134, 58), (3, 320, 60), (3, 380, 4)]
    assert spans(rig) == [(4, 2, 4), *configuration]
    rig.scan()
    rig.requests.clear()
    rig.scan()
    assert spans(rig) == [(4, 64, 18), (4, 5, 59)]
    rig.requests.clear()
    rig.run(rig.profile.refresh())
    assert spans(rig) == configuration

    rig = rig_for(Mux(6))
    rig.scan()
    rig.scan()
    assert spans(rig)[6:] == [(4, 5, 43), (3, 15, 15), (4, 5, 43)]


def test_learning_keeps_to_a_smaller_block():
    rig = rig_for(Mux(), max_block=16)
    assert rig.scan()["input_32"] == (0, "good")
    rig.run(rig.profile.refresh())
    assert max(count for _, _, count in spans(rig)) <= 16


@pytest.mark.parametrize("address", [15, 28, 29, 32, 63, 64, 127, 128, 191, 320, 383])
@pytest.mark.parametrize(("check", "turns"), [("full", 1), ("rolling", 5)])
def test_refresh_sees_a_change_of_meaning(address, check, turns):
    mux = Mux()
    rig = rig_for(mux, configuration_check=check)
    rig.learn()
    mux.holding[16] = mux.holding[2] = 0x4142  # the tag and a spare register mean nothing
    rig.requests.clear()
    for _ in range(turns):
        rig.run(rig.profile.refresh())
    assert len(rig.requests) == 5
    mux.holding[address] ^= 1
    with pytest.raises(Relearn):
        for _ in range(turns):
            rig.run(rig.profile.refresh())


def test_a_map_that_has_shrunk_is_learned_again_at_once():
    rig = rig_for(Mux())
    rig.scan()
    rig.handle = mux = Mux(6)
    mux.input[14] = 21
    assert rig.scan()["input_1"] == (21, "good")


def test_a_lasting_refusal_does_not_learn_for_ever():
    mux = Mux()
    del mux.input[80:]
    rig = rig_for(mux)
    readings = rig.scan()
    assert readings["input_1"] == readings["cj_2"] == (None, "rejected")


def test_a_mended_database_is_learned_again():
    mux = Mux()
    mux.input[5] |= 8
    rig = rig_for(mux)
    assert rig.scan()["input_1"] == FAULT
    mux.input[5], mux.holding[29], mux.input[14:16] = OK, 2, floats(212)
    assert rig.scan()["input_1"] == (100, "good")


def test_a_change_is_reported_once_across_restarts():
    mux, memory, reported = Mux(), None, []
    for unit in (1, 1, 2, 2):
        mux.holding[29], mux.holding[GAIN + 5] = unit, unit
        rig = rig_for(mux, memory=memory)
        rig.learn()
        rig.learn()
        memory = json.loads(json.dumps(rig.device.context.memory))
        reported.append([notice.message for notice in rig.notices])
    assert reported == [[], [], ["the configuration changed: temperature unit, input_3"], []]


def test_confirm_needs_nothing_learned():
    (confirm,) = rig_for(Mux()).profile.assumed().writes
    assert [request.pdu.hex(" ") for request in confirm.encode(1)] == ["05 00 03 ff 00"]
    with pytest.raises(ValueError, match="write 1"):
        confirm.encode(0)
    never = {a for span in Mtl838c.never_write for a in range(span.address, span.end)}
    assert never >= {1, 4}
    assert 3 not in never


def test_comms_test_uses_the_manuals_frames():
    replies = {
        "080000aabb": "080000aabb",
        "0800020000": "0800020040",
        "08000b0000": "08000b0102",
        "08000c0000": "08000c0003",
        "08000d0000": "08000d0004",
    }
    rig = rig_for(lambda pdu: bytes.fromhex(replies[pdu.hex()]))
    assert rig.run(rig.profile.comms_test()) == {
        "loop_back": "passed",
        "status": 64,
        "messages": 258,
        "crc_errors": 3,
        "exceptions": 4,
    }
    replies["080000aabb"] = "080000aaba"
    with pytest.raises(NoReply, match="altered"):
        rig.run(rig.profile.comms_test())


def test_ascii_is_warned_of():
    warnings = rig_for(Mux()).profile.link_warnings
    assert warnings(LinkSettings(serial="port")) == []
    assert "ASCII" in warnings(LinkSettings(serial="port", framing="ascii"))[0]


@pytest.mark.parametrize("data_format", FORMATS)
def test_each_format_covers_its_range_without_a_gap(data_format):
    words = WORD_FORMATS[data_format]
    numbers = set(map(words.decode, range(65_536))) - {None}
    assert numbers == set(range(words.ends[0], words.ends[1] + 1))


@quick
@given(
    st.floats(-190, 1290), st.floats(0.01, 20), st.booleans(), st.integers(-300, 300), st.booleans()
)
def test_the_manuals_formula_is_inverted(temperature, gain, falling, input_zero, ieee):
    mux, gain = Mux(0 if ieee else 6), -gain if falling else gain
    if ieee:
        mux.scale(floats(input_zero), floats(gain), floats(50))
        mux.input[14:16] = floats(gain * (temperature - input_zero) + 50)
        tolerance = 0.002
    else:
        exponent = next(e for e in range(-1, 3) if abs(gain) < 0.999 * 10**e)
        numerand = round(gain / 10**exponent * 32768)
        gain = numerand / 32768 * 10**exponent
        mux.scale((input_zero * 32 & 0xFFFF, 3), (numerand & 0xFFFF, exponent & 0xFFFF), (16384, 2))
        mux.input[14] = round(gain * (temperature - input_zero / 1.024) + 50) & 0xFFFF
        tolerance = 1.02 / abs(gain)
    value, quality = rig_for(mux).scan()["input_1"]
    assert (value, quality) == (pytest.approx(temperature, abs=tolerance), "good")


@quick
@given(st.sampled_from([0, 1, *FORMATS]), st.integers(0, 2**32))
def test_no_registers_give_a_value_against_their_flags(data_format, seed):
    random = Random(seed)
    mux = Mux(data_format)
    mux.input[5:] = [random.getrandbits(16) for _ in mux.input[5:]]
    mux.input[5] = (mux.input[5] | OK) & ~8
    for address in random.sample(range(32, 384), 60):
        mux.holding[address] = random.choice([0, 1, random.getrandbits(16)])
    readings = rig_for(mux).scan()
    opened = f"{mux.input[12]:016b}{mux.input[13]:016b}"
    for index, is_open in enumerate(opened):
        value, quality = readings[f"input_{index + 1}"]
        assert (value is None) == (quality not in ("good", "uncertain"))
        if is_open == "1" or mux.input[5] >> 8 + index // 16 & 1:
            assert value is None
