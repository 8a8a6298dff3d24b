"""Types, scale registers and text forms beyond the usual ones: read, and written."""

import struct
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.commissioning.decoding import readings
from daq.modbus.requests import pack_words, read_request
from daq.profiles.contract import Setup
from daq.writes.target import Target, written_span
from tests.points.test_decoding import decoded, seeded
from tests.support.rig import Rig
from tests.support.table_device import TableDevice

ORDERS = st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"])
ONE_EACH = {"type": "text", "length": 5, "chars_per_register": 1}


@pytest.mark.parametrize(
    ("words", "point", "expected"),
    [
        ([0x4E60], {"type": "float16"}, 25.5),
        ([0x7BFF], {"type": "float16"}, 65504.0),
        ([0x3555], {"type": "float16"}, 0.3333),
        ([0x4E60], {"type": "float16", "unit": "°C", "temperature_unit": "F"}, 77.9),
        ([0x7C00], {"type": "float16"}, "invalid"),
        ([0x7E00], {"type": "float16", "scale": 2}, "invalid"),
        ([0x7BFF], {"type": "float16", "invalid": [0x7BFF]}, "invalid"),
        ([0xBC00], {"type": "float16", "invalid": [-1]}, "invalid"),
        ([123, 4567], {"type": "mod10k32"}, 1_234_567),
        ([4567, 123], {"type": "mod10k32", "order": "CDAB"}, 1_234_567),
        ([0x10000 - 1234, 0x10000 - 5678], {"type": "mod10k32"}, -12_345_678),
        ([1, 2, 3], {"type": "mod10k48", "scale": 0.001}, 100_020.003),
        ([9999] * 4, {"type": "mod10k64"}, 9_999_999_999_999_999),
        ([123, 10_000], {"type": "mod10k32"}, "invalid"),
        ([123, 0xFFFF], {"type": "mod10k32"}, "invalid"),
        ([0x8000, 0], {"type": "mod10k32"}, "invalid"),
        ([0xFFFF] * 2, {"type": "mod10k32"}, "invalid"),
        ([0xFFFF] * 4, {"type": "mod10k64"}, "invalid"),
        ([0, 0xFFFF], {"type": "mod10k32"}, -1),
        ([0xFFFE] * 2, {"type": "mod10k32", "invalid": [0xFFFE_FFFE]}, "invalid"),
        ([9999] * 3, {"type": "mod10k48", "invalid": [999_999_999_999]}, "invalid"),
        ([0xFFFF, 0xFFFF, 0xFFFE], {"type": "int48"}, -2),
        ([0x8000, 0, 0], {"type": "int48", "invalid": [0x8000_0000_0000]}, "invalid"),
        ([0, 0, 1], {"type": "uint48", "order": "CDAB"}, 2**32),
        ([0x8034], {"type": "sign16", "scale": 0.1}, -5.2),
        ([0x8000], {"type": "sign16", "scale": 0.1}, 0.0),
        ([0x8000], {"type": "sign16", "invalid": [0x8000]}, "invalid"),
        ([0x83E7], {"type": "sign16", "invalid": [-999]}, "invalid"),
        ([0x8001, 0], {"type": "sign32"}, -65_536),
        ([0x5631, 0x2E32, 0xFFFF, 0xFFFF], {"type": "text", "length": 4}, "V1.2"),
        ([0x5631, 0x32FF], {"type": "text", "length": 2}, "V12"),
        ([0xFFFF] * 2, {"type": "text", "length": 2}, ""),
        ([*b"V1.2", 0xFFFF], {"type": "text", "length": 5}, "V1.2"),
        ([0x0042, 0], {"type": "text", "length": 2}, ""),
        ([0x0042, 0], ONE_EACH, "B"),
        ([code << 8 for code in b"V1.2"], ONE_EACH | {"order": "BADC"}, "V1.2"),
        ([0x5631, 0x2E32], ONE_EACH, "invalid"),
    ],
)
def test_worked_examples(words, point, expected):
    assert repr(decoded(pack_words(words), **point)) == repr(expected)


@seeded
@given(st.integers(0, 0xFFFF))
def test_a_float16_has_the_value_of_its_bits(word):
    sign, exponent, fraction = word >> 15, word >> 10 & 31, word & 1023
    value = decoded(pack_words([word]), type="float16")
    if exponent == 31:
        assert value == "invalid"
        return
    step = 2.0 ** (max(exponent, 1) - 25)
    assert abs(value - (-1) ** sign * (fraction + 1024 * bool(exponent)) * step) <= step / 2


@seeded
@given(st.lists(st.integers(0, 9999) | st.integers(10_000, 55_536), min_size=1, max_size=3))
def test_modulo_10000_is_its_digits_in_a_row(rest):
    words = [42, *rest]
    expected = int("".join(f"{word:04}" for word in words)) if max(rest) < 10_000 else "invalid"
    assert decoded(pack_words(words), type=f"mod10k{16 * len(words)}") == expected


@seeded
@given(st.sampled_from([16, 32]), st.data())
def test_sign_and_magnitude(size, data):
    bits = data.draw(st.text("01", min_size=size, max_size=size))
    expected = int(bits[1:], 2) * (-1 if bits[0] == "1" else 1)
    assert decoded(int(bits, 2).to_bytes(size // 8), type=f"sign{size}") == expected


@seeded
@given(st.binary(min_size=6, max_size=6), st.booleans())
def test_48_bits(data, signed):
    kind = "int48" if signed else "uint48"
    assert decoded(data, type=kind, order="DCBA") == int.from_bytes(data, "little", signed=signed)


def written(value, unit=None, **point):
    """The unit's registers after a write, and what a scan then reads."""
    unit = unit or TableDevice()
    rig = Rig(unit, points={"p": {"register": 0, "writable": True, **point}})
    target = Target("p", rig.device.settings, Setup(()), "C")
    plan = target.plan(value)
    for request in plan.requests:
        unit(request.pdu)
    assert rig.run(target.verify(plan)) == (True, plan.value)
    return list(unit.holding.values()), rig.scan()["p"][0]


@pytest.mark.parametrize(
    ("value", "point", "words"),
    [
        (25.5, {"type": "float16"}, [0x4E60]),
        (-5.2, {"type": "sign16", "scale": 0.1}, [0x8034]),
        (1_234_567, {"type": "mod10k32"}, [123, 4567]),
        (100_020_003, {"type": "mod10k48", "order": "CDAB"}, [3, 2, 1]),
        (-2, {"type": "int48"}, [0xFFFF, 0xFFFF, 0xFFFE]),
        ("V1.2", ONE_EACH, [*b"V1.2", 0]),
    ],
)
def test_writes(value, point, words):
    assert written(value, **point) == (words, value)


@pytest.mark.parametrize(
    ("value", "point", "reason"),
    [
        (70_000, {"type": "float16"}, "does not fit a float16"),
        (-32_768, {"type": "sign16"}, "holds -32767 to 32767"),
        (327_680_000, {"type": "mod10k32"}, "holds -99999999 to 327679999"),
        (-1, {"type": "uint48"}, "does not fit"),
        (-999, {"type": "sign16", "invalid": -999}, "listed under 'invalid'"),
        (1401, {"valid": {"max": 1400}}, "outside 'valid'"),
        ("V1.2.3", ONE_EACH, "up to 5 ASCII"),
    ],
)
def test_writes_that_do_not_fit_are_refused(value, point, reason):
    with pytest.raises(ValueError, match=reason):
        written(value, **point)


@seeded
@given(st.data(), ORDERS)
def test_what_is_written_is_read(data, order):
    most = {"sign16": 2**15, "sign32": 2**31, "int48": 2**47, "mod10k32": 10**8, "mod10k64": 10**16}
    kind = data.draw(st.sampled_from(sorted(most)))
    number = data.draw(st.integers(1 - most[kind], most[kind] - 1).filter(lambda n: n != -10_001))
    assert written(number, type=kind, order=order)[1] == number


def scaled(key="exponent_from", at=1, source=(), own=(), **settings):
    unit = TableDevice()
    points = {
        "p": {"register": 0, "type": "int16", key: "s", **dict(own)},
        "s": {"register": at, "type": "int16", **dict(source)},
    }
    unit.holding |= {0: 8123, at: -1}
    return unit, Rig(unit, points=points, **settings)


@seeded
@given(st.integers(-32768, 32767), st.integers(-12, 12), st.booleans())
def test_a_scale_register_moves_the_decimal_point(count, power, is_exponent):
    unit, rig = scaled("exponent_from" if is_exponent else "decimals_from")
    unit.holding |= {0: count, 1: power}
    value, quality = rig.scan()["p"]
    if (-10 if is_exponent else 0) <= power <= 10:
        assert Decimal(repr(value)) == Decimal(count).scaleb(power if is_exponent else -power)
    else:
        assert (value, quality) == (None, "invalid")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 812.3),
        ({"source": {"enabled": False}}, 812.3),
        ({"own": {"scale": 0.001}}, 0.8123),
        ({"own": {"unit": "°F"}}, 433.5),
        ({"own": {"unit": "°C"}, "unit": "K"}, 1085.45),
        ({"own": {"correction": [[0, 0.5]]}}, 812.8),
        ({"own": {"invalid": 8123}}, None),
        ({"source": {"invalid": 0xFFFF}}, None),
        ({"source": {"valid": {"min": 0}}}, None),
        ({"source": {"type": "uint16"}}, None),
    ],
)
def test_a_scale_register_with_other_keys(options, expected):
    assert scaled(**options)[1].scan()["p"][0] == expected


def test_a_value_and_its_scale_share_a_request_at_any_priority():
    _, rig = scaled(at=40, source={"priority": "low"}, own={"priority": "high"})
    assert rig.scan("high") == {"p": (812.3, "good")}
    assert rig.requests == [struct.pack(">BHH", 3, 0, 41)]


def test_they_are_read_apart_if_the_device_refuses_what_lies_between():
    unit, rig = scaled(at=40, source={"enabled": False})
    unit.refused["holding", 20] = 2
    assert rig.scan()["p"] == (812.3, "good")
    unit.refused["holding", 40] = 2
    assert rig.scan()["p"] == (None, "rejected")


@pytest.mark.parametrize("options", [{"at": 500}, {"at": 40, "max_gap": 0}])
@pytest.mark.parametrize("moment", range(3))
def test_a_scale_that_changes_between_requests_gives_no_false_number(options, moment):
    unit, rig = scaled(**options)

    def changing(pdu):
        if len(rig.requests) - 1 == moment:
            unit.holding |= {0: 812, options["at"]: 0}
        return unit(pdu)

    rig.handle = changing
    assert rig.scan()["p"] == ((None, "invalid") if moment else (812.0, "good"))
    assert rig.scan()["p"] == (812.0, "good")


def test_enron_registers_hold_32_bits():
    unit = TableDevice()
    unit.holding[7000] = 5
    unit.replies[bytes.fromhex("03 1b59 0003")] = bytes.fromhex("030c 41aa6666 fffffffe 43480000")
    points = {
        "a": {"register": 7001, "type": "float32", "enron": True},
        "b": {"register": 7002, "type": "int32", "enron": True},
        "c": {"register": 7003, "type": "float32", "enron": True, "writable": True},
        "short": {"register": 7000},
    }
    rig = Rig(unit, points=points)
    assert [value for value, _ in rig.scan().values()] == [21.3, -2, 200.0, 5]
    plan = Target("c", rig.device.settings, Setup(()), "C").plan(21.3)
    assert [request.pdu.hex() for request in plan.requests] == ["101b5b00010441aa6666"]
    assert read_request(written_span(plan.requests[0])).reply_size == 6  # a hail before the write


def test_a_request_takes_at_most_62_enron_registers():
    points = {f"p{n}": {"register": 7001 + n, "type": "float32", "enron": True} for n in range(70)}
    rig = Rig(lambda pdu: bytes([3, 4 * pdu[4]]) + bytes(4 * pdu[4]), points=points)
    assert set(rig.scan().values()) == {(0.0, "good")}
    assert [pdu[4] for pdu in rig.requests] == [62, 8]


@pytest.mark.parametrize(
    ("words", "shown", "hidden"),
    [
        ([0x4E60], {"float16": 25.5}, "sign16"),
        ([0x8034], {"sign16": -52}, "float16"),
        ([0xFFCC], {"int16": -52}, "sign16"),
        ([123, 4567], {"mod10k32": 1_234_567}, "sign32"),
        ([0x41AA, 0x6666], {"float32": 21.3}, "mod10k32"),
        ([0, 1, 0x8000], {"uint48": 98_304}, "mod10k48"),
    ],
)
def test_the_probe_shows_a_rare_type_only_where_it_is_plausible(words, shown, hidden):
    found = {kind: value for at, kind, value, *_ in readings(0, words) if at == 0}
    assert shown.items() <= found.items()
    assert hidden not in found
