"""From a typed value to the bytes on the wire. Expected bytes are worked out by hand."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.config import load_config
from daq.errors import UsageError
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Setup
from daq.writes.target import Target
from tests.support.command import write_config
from tests.support.rig import Rig
from tests.support.table_device import TableDevice


def target(point, unit="C", **device):
    points = {"p": {"register": 5, "writable": True, **point}}
    return Target(
        "p", DeviceSettings(link="l", address=1, points=points, **device), Setup(()), unit
    )


@pytest.mark.parametrize(
    ("point", "typed", "pdu"),
    [
        ({}, "65535", "06 0005 ffff"),
        ({}, " 0x1F ", "06 0005 001f"),
        ({}, "2.0", "06 0005 0002"),
        ({"type": "int16", "scale": 0.1}, "-18.7", "06 0005 ff45"),
        ({"type": "int16", "decimals": 2}, "\N{MINUS SIGN}1.15", "06 0005 ff8d"),
        ({"scale": 0.5, "offset": -40}, "10", "06 0005 0064"),
        ({"span": {"low": 4, "high": 20, "raw_high": 4000}}, "12", "06 0005 07d0"),
        ({"type": "int16", "unit": "°F"}, "100", "06 0005 00d4"),
        ({"type": "int16", "unit": "°F", "difference": True}, "100", "06 0005 0064"),
        ({"type": "int16", "unit": "°F", "convert": False}, "100", "06 0005 0064"),
        ({"unit": "rpm"}, "1.5", "06 0005 0002"),
        ({"type": "bcd16"}, "1234", "06 0005 1234"),
        ({"type": "uint32", "order": "DCBA"}, "0x01020304", "10 0005 0002 04 04030201"),
        ({"type": "float32", "order": "CDAB"}, "1.5", "10 0005 0002 04 00003fc0"),
        ({"type": "uint64"}, str(2**64 - 3), "10 0005 0004 08 fffffffffffffffd"),
        ({"type": "text", "length": 2}, "abc", "10 0005 0002 04 61626300"),
        ({"table": "coil"}, "ON", "05 0005 ff00"),
        ({"table": "coil"}, False, "05 0005 0000"),
    ],
)
def test_a_value_is_encoded(point, typed, pdu):
    [request] = target(point).plan(typed).requests
    assert request.pdu == bytes.fromhex(pdu)
    assert not request.repeatable


def test_write_multiple_uses_function_16():
    [request] = target({}, write_multiple=True).plan(7).requests
    assert request.pdu == bytes.fromhex("10 0005 0001 02 0007")


@pytest.mark.parametrize(
    ("point", "typed", "reason"),
    [
        ({}, "65536", "holds 0 to 65535"),
        ({}, "-1", "holds 0 to 65535"),
        ({}, "1.5", "whole number"),
        ({}, "1,5", "comma"),
        ({}, "12 °C", "no unit"),
        ({}, "1_000", "plain number"),
        ({}, "", "plain number"),
        ({}, True, "not true"),
        ({}, 10**400, "finite"),
        ({"type": "int16", "scale": 0.1}, "3276.8", "to 3276.7"),
        ({"type": "bcd16"}, "10000", "to 9999"),
        ({"type": "float32"}, "nan", "finite"),
        ({"type": "float32"}, "1e39", "does not fit"),
        ({"type": "float64", "scale": 1e-9}, "1e300", "does not fit"),
        ({"type": "int16", "invalid": [0x8000]}, "-32768", "invalid"),
        ({"min": 10}, "9", "'min' of 10"),
        ({"unit": "°F", "max": 100}, "100.1", "'max' of 100 °C"),
        ({"unit": "°F", "max": 101}, "101", "rounded to 101.1"),
        ({"table": "coil"}, "2", "1 .on. or 0"),
        ({"type": "text", "length": 2}, "abcde", "5 bytes"),
        ({"type": "text", "length": 2}, "a\nb", "printable"),
        ({"type": "text", "length": 2}, 12, "takes text"),
        ({"writable": False}, "1", "writable: true"),
    ],
)
def test_what_does_not_fit_is_refused(point, typed, reason):
    with pytest.raises(ValueError, match=reason):
        target(point).plan(typed)


@settings(max_examples=60, deadline=None)
@given(
    kind=st.sampled_from(["int16", "int32", "int64", "float32", "float64"]),
    order=st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]),
    unit=st.sampled_from(["°C", "°F", "K", "bar"]),
    value=st.floats(-1000, 1000),
)
def test_a_scan_shows_the_value_that_was_said_to_be_written(kind, order, unit, value):
    point = {"register": 5, "type": kind, "order": order, "unit": unit, "scale": 0.1}
    plan, device = target(point).plan(value), TableDevice()
    device(plan.requests[0].pdu)
    assert Rig(device, points={"p": point}).scan()["p"] == (plan.value, "good")
    assert plan.value == pytest.approx(value, abs=0.06)


@pytest.mark.parametrize(
    ("profile", "point"),
    [
        ("mtl838c", {"table": "coil", "register": 1}),
        ("mtl838c", {"ref": "00005"}),
        ("acromag924", {"register": 24}),
        ("acromag924", {"ref": 40026}),
        ("acromag924", {"register": 23, "type": "uint32"}),
        ("despatch", {"register": 2}),
        ("despatch", {"register": 1152}),
        ("despatch", {"register": 1188}),
    ],
)
def test_reset_and_calibration_addresses_cannot_be_made_writable(tmp_path, profile, point):
    device = {"link": "l", "address": 1, "profile": profile}
    device["points"] = {"mine": point | {"writable": True}}
    config = write_config(tmp_path, links={"l": {"host": "127.0.0.1"}}, devices={"d": device})
    with pytest.raises(UsageError, match=r"mine\.writable.*never written"):
        load_config(config)
