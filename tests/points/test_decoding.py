import struct
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin

from tests.support.rig import Rig
from tests.support.table_device import TableDevice

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def decoded(data, temperature_unit="C", **point):
    unit = TableDevice()
    unit.put(0, bytes.fromhex(data) if isinstance(data, str) else data)
    unit.holding[50] = 7
    points = {"p": {"register": 0, **point}, "neighbour": {"register": 50}}
    readings = Rig(unit, unit=temperature_unit, points=points, max_gap=60).scan()
    assert readings["neighbour"] == (7, "good")
    value, quality = readings["p"]
    return value if quality == "good" else quality


@pytest.mark.parametrize(
    ("data", "point", "expected"),
    [
        ("41aa 6666", {"type": "float32"}, 21.3),
        ("6666 41aa", {"type": "float32", "order": "CDAB"}, 21.3),
        ("aa41 6666", {"type": "float32", "order": "BADC"}, 21.3),
        ("6666 aa41", {"type": "float32", "order": "DCBA"}, 21.3),
        ("4009 21fb 5444 2d18", {"type": "float64"}, 3.141592653589793),
        ("ffff ffff ffff ffff", {"type": "uint64"}, 18_446_744_073_709_551_615),
        ("00bb", {"type": "int16", "scale": 0.1}, 18.7),
        ("ff45", {"type": "int16", "decimals": 1}, -18.7),
        ("0064", {"scale": 0.5, "offset": -40}, 10.0),
        ("ffff", {"span": {"low": 0, "high": 100}}, 100.0),
        ("2ee0", {"span": {"low": 0, "high": 10, "raw_low": 4000, "raw_high": 20_000}}, 5.0),
        ("1234", {"type": "bcd16"}, 1234),
        ("1234 5678", {"type": "bcd32"}, 12_345_678),
        ("12a4", {"type": "bcd16"}, "invalid"),
        ("0008", {"type": "bool", "bit": 3}, 1),
        ("0a50", {"bit": 4, "bit_count": 8}, 0xA5),
        ("4f76 656e 20b0 4300", {"type": "text", "length": 4}, "Oven °C"),
        ("7fc0 0000", {"type": "float32"}, "invalid"),
        ("ff80 0000", {"type": "float32", "scale": 2}, "invalid"),
        ("8000", {"type": "int16", "scale": 0.1, "invalid": [0x8000]}, "invalid"),
        ("c61c 3c00", {"type": "float32", "invalid": [-9999]}, "invalid"),
        ("00d4", {"unit": "°F"}, 100.0),
        ("00d4", {"unit": "°F", "difference": True}, 212),
        ("00d4", {"unit": "°F", "convert": False}, 212),
        ("00bb", {"unit": "°C", "scale": 0.1, "temperature_unit": "K"}, 291.85),
    ],
)
def test_worked_examples(data, point, expected):
    assert repr(decoded(data, **point)) == repr(expected)


@pytest.mark.parametrize("table", ["coil", "discrete"])
def test_bit_tables(table):
    unit = TableDevice()
    unit.tables[table] |= {19: 1, 28: 1}
    points = {f"b{at}": {"table": table, "register": at} for at in range(19, 30)}
    readings = Rig(unit, points=points).scan()
    assert [name for name, (value, _) in readings.items() if value] == ["b19", "b28"]


@seeded
@given(
    st.sampled_from(["int16", "uint16", "int32", "uint32", "int64", "uint64"]),
    st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]),
    st.binary(min_size=8, max_size=8),
)
def test_integers_agree_with_pymodbus(kind, order, data):
    count = int(kind[-2:]) // 16
    words = struct.unpack_from(f"{'<' if order in ('BADC', 'DCBA') else '>'}{count}H", data)
    expected = ModbusClientMixin.convert_from_registers(
        list(words),
        ModbusClientMixin.DATATYPE[kind.upper()],
        "little" if order in ("CDAB", "DCBA") else "big",
    )
    assert decoded(data, type=kind, order=order) == expected


@seeded
@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_float32_is_the_shortest_decimal_with_the_same_bits(number):
    bits = struct.pack(">f", number)
    value = decoded(bits, type="float32")
    assert struct.pack(">f", value) == bits
    assert len(Decimal(repr(value)).normalize().as_tuple().digits) <= 9


@seeded
@given(st.integers(-32768, 32767), st.sampled_from(["0.1", "0.01", "0.25", "0.0625", "3"]))
def test_counts_are_scaled_as_decimals(count, scale):
    value = decoded(struct.pack(">h", count), type="int16", scale=scale)
    assert Decimal(repr(value)) == count * Decimal(scale)
