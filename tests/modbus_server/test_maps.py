"""Addresses and codes are those of the recorder's manual."""

import math

import pytest

from daq.modbus_server.session import Session
from daq.model import Quality
from tests.modbus_server.rig import NO_DATA, Bench, Refusal

hexed = bytes.fromhex
CHANNELS = {1: "mux1.zone", 2: "mux1.spare", 3: "plc.belt", 76: "mux1.door"}


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path, channels=CHANNELS)


def refused(code):
    return pytest.raises(Refusal, match=code)


def test_a_reading_is_in_both_areas(bench):
    bench.scan(812.3)
    assert bench.ask(hexed("03 F8C3 0003")) == hexed("03 06 444B1333 0000")
    assert bench.ask(hexed("04 A1D9 0002")) == hexed("04 04 1FBB 0000")
    bench.scan(1, point="door", unit=None, states=((0, "Shut"), (1, "Ajar")))
    assert bench.read(0xF9EF, "fH") == (1, 0)  # the first maths channel
    assert bench.read(0x2FF1 + 4, "H") == 2
    assert (bench.text(0x2FF1 + 12, 4), bench.text(0x2FF1 + 20, 4)) == ("Shut", "Ajar")


@pytest.mark.parametrize("quality", [each for each in Quality if not each.has_value])
def test_no_value_is_nan_with_a_reason(bench, quality):
    bench.scan(812.3)
    bench.read(0xF8C3, "f")
    bench.scan(None, quality)
    wanted = {"OFF": 1, "OVER_RANGE": 2, "UNDER_RANGE": 3, "OPEN_CIRCUIT": 4, "DEVICE_FAULT": 4}
    status = (wanted | {"NO_DATA": 8, "COMM_ERROR": 8}).get(quality.name, 7)
    assert str(bench.read(0xF8C3, "fH")) == f"(nan, {status})"
    assert bench.read(0xA1D9, "hH") == (-32768, status)
    assert bench.read(0x16, "H") == (0x200 if status == 4 else 0)


def test_a_reading_is_stale_after_three_intervals(bench):
    assert bench.read(0xF8C5, "H") == NO_DATA
    bench.scan(20)
    bench.now += 5.99
    assert bench.read(0xF8C3, "fH") == (20, 0)
    bench.now += 0.02
    assert str(bench.read(0xF8C3, "fH")) == "(nan, 8)"


def test_a_doubtful_or_huge_value_is_never_good(bench):
    bench.scan(20, Quality.UNCERTAIN)
    assert bench.read(0xF8C3, "fH") == (20, 7)
    bench.scan(-4000)
    assert (bench.read(0xF8C3, "fH"), bench.read(0xA1D9, "hH")) == ((-4000, 0), (-32767, 3))
    bench.scan(1e300)
    assert str(bench.read(0xF8C3, "fH")) == "(nan, 6)"
    assert bench.read(0xF8C9, "H") == bench.read(0xFCBD, "H") == 1  # not enabled, and not used


def test_a_float_that_is_read_in_two_requests_is_of_one_scan(bench):
    bench.scan(812.3)
    assert bench.read(0xF8C3, "H") == 0x444B
    bench.scan(2.0)
    assert bench.read(0xF8C4, "HH") == (0x1333, 0)
    assert bench.read(0xF8C3, "f") == 2


def test_labels_units_limits_and_their_counter(bench):
    bench.scan(812.3)
    assert (bench.text(0x97, 10), bench.text(0x82, 3)) == ("Zone 1", "°C")
    assert (bench.read(0x80, "H"), bench.read(0xAB, "H")) == (1, 2)
    assert (bench.read(0xE9, "3h"), bench.read(0xF6, "3h")) == ((1, 0, 50), (2, 1, 8000))
    assert bench.read(0xD4EF, "ff") == (5, 800)
    bench.alarms.append({"point": "zone", "code": "hot", "active": True, "acknowledged": False})
    counter = bench.read(0x17, "H")
    bench.scan(812.4)
    assert bench.read(0xF8C6, "H") == bench.read(0xA1DB, "H") == 0x30
    bench.configure(channels=CHANNELS, max_rate=5)
    assert bench.read(0x17, "H") == counter
    bench.scan(1494, unit="°F")
    assert (bench.read(0x17, "H"), bench.text(0x82, 3)) == (counter + 1, "°F")
    bench.configure(channels=CHANNELS | {4: "mux1.zone"})
    assert bench.read(0x17, "H") == counter + 2


def test_a_fixed_unit_is_kept_or_there_is_no_value(tmp_path):
    bench = Bench(tmp_path, channels={1: {"point": "mux1.zone", "unit": "°C"}})
    bench.scan(212, unit="°F")
    assert (bench.read(0xF8C3, "fH"), bench.text(0x82, 3)) == ((100, 0), "°C")
    bench.scan(4.1, unit="mV")
    assert str(bench.read(0xF8C3, "fH")) == "(nan, 7)"


def test_the_tables_that_identify_it(bench):
    assert bench.read(0xFFF0, "4H") == (0x0500, 0x5000, 1, 0xCC26)
    assert (bench.read(0xCC26, "H"), bench.read(0xCC2B, "HH")) == (3, (4, 32940))
    assert bench.text(2, 10) == "plant1"
    assert bench.read(0xA4EF, "5H") == (7, 0, 0, 0, 2048)
    assert bench.ask(hexed("08 0000 5051")) == hexed("08 0000 5051")


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("01 0000 0001", "81 01"),
        ("2B 0E 01 00", "AB 01"),
        ("03 0000 0001", "83 02"),
        ("03 FFF4 0002", "83 02"),
        ("03 F8C3 007E", "83 03"),
        ("03 F8C3 0000", "83 03"),
        ("03 F8C3 00", "83 03"),
        ("08 0001 0000", "88 09"),
        ("10 F8CB 0002 02 0000", "90 03"),
        ("10 F8C3 0002 04 00000000", "90 02"),  # no pushed point
        ("06 F8CB 4120", "86 02"),  # half a float
        ("06 0020 0001", "86 02"),
    ],
)
def test_exceptions(bench, request_, reply):
    assert bench.ask(hexed(request_)) == hexed(reply)


def test_a_pushed_value_reads_back_until_it_is_too_old(bench):
    bench.write(0xF8CB, "f", 12.3)
    assert bench.pushed.get(("plc", "belt"), bench.now).value == 12.3
    assert bench.ask(hexed("06 A1DF FF85")) == hexed("06 A1DF FF85")
    bench.now += 9.99
    assert bench.read(0xF8CB, "fH") == (pytest.approx(-12.3), 0)
    bench.now += 0.02
    assert bench.read(0xA1DF, "hH") == (-32768, NO_DATA)
    bench.write(0xF8C3, "fHHfHHfHH", *(1, 0, 0, 2, 0, 0, 3, 0, 0))  # the rest is passed over
    assert (bench.read(0xF8CB, "f"), bench.read(0xF8C5, "H")) == (3, NO_DATA)
    for address, form, mark, status in ((0xF8CB, "f", math.inf, 7), (0xA1DF, "h", 32767, 2)):
        bench.write(address, form, mark)
        assert str(bench.read(0xF8CB, "fH")) == f"(nan, {status})"


def test_each_host_has_its_own_indirection_tables(bench):
    bench.scan(812.5)
    bench.write(0xCCE5, "5H", 4, 0x0079, 0xF8C3, 0xF8C4, 0xA1D9)
    bench.write(0xCCE6, "H", 0xCEE6)  # ignored
    assert bench.read(0xCEE6, "HfH") == (0x0500, 812.5, 8125)
    bench.write(0xD0E6, "3H", 2, 0xF8CB, 0xF8CC)
    bench.write(0xD2E7, "f", 7.5)
    assert bench.read(0xF8CB, "f") == bench.read(0xD2E7, "f") == 7.5
    bench.write(0xCCE6, "2H", 0xF8CB, 0xF8CC)
    with refused("02"):
        bench.write(0xCEE6, "f", 1)
    bench.session = Session("another")
    with refused("02"):
        bench.read(0xCEE6, "H")


def test_the_login(tmp_path):
    login = {"username": "Admin", "password": "100", "address": "192.168.1.10"}
    bench = Bench(tmp_path, channels=CHANNELS, login=login)
    with refused("0A"):
        bench.read(0xF8C3, "f")
    with refused("02"):
        bench.write(0xCC30, "6sH", b"Admin", 0x01BE)
    # Keys C0^0A = CA and A8^01 = A9. "100" becomes FB 99 FA, then 62 63 FA, which sum to 01BF.
    bench.write(0xCC30, "6sH", b"Admin", 0x01BF)
    assert bench.read(0xCC30, "8s") == bytes(8)
    bench.configure(channels=CHANNELS, login=login | {"password": "101"})
    with refused("0A"):
        bench.write(0xF8CB, "f", 1)


@pytest.mark.parametrize(
    ("placed", "value", "wanted", "without"),
    [
        ({}, 812.3, "444B 1333", "7FC0 0000"),
        ({"order": "CDAB"}, 812.3, "1333 444B", "0000 7FC0"),
        ({}, 1e39, "7FC0 0000", "7FC0 0000"),
        ({"type": "float64"}, 1.0, "3FF0 0000 0000 0000", "7FF8 0000 0000 0000"),
        ({"type": "int16", "decimals": 1}, -18.65, "FF45", "8000"),
        ({"type": "int16", "decimals": 2}, 812.3, "8000", "8000"),
        ({"type": "uint16"}, -1, "FFFF", "FFFF"),
        ({"type": "int32", "order": "DCBA"}, 0x12345678, "7856 3412", "0000 0080"),
        ({"type": "uint64"}, 2**63 + 1, "8000 0000 0000 0001", "FFFF" * 4),
        ({"type": "text", "length": 2}, "ABCDE", "4142 437E", "0000 0000"),
    ],
)
def test_the_plain_map(tmp_path, placed, value, wanted, without):
    registers = {8: {"quality": "mux1.zone"}, 10: {"point": "mux1.zone", **placed}}
    bench, form = Bench(tmp_path, registers=registers), f"HH{len(hexed(wanted))}s"
    bench.scan(value)
    assert bench.read(8, form) == (0, 0xFFFF, hexed(wanted))
    bench.scan(None, Quality.OPEN_CIRCUIT)
    assert bench.read(8, form) == (4, 0xFFFF, hexed(without))
    with refused("02"):
        bench.read(9, "f")


def test_a_write_to_the_plain_map_is_whole_or_refused(tmp_path):
    registers = {0: {"point": "plc.belt", "type": "int16", "decimals": 2}, 1: "mux1.zone"}
    bench = Bench(tmp_path, channels=CHANNELS, registers=registers, registers_address=2)
    assert bench.read(0xF8CD, "H") == NO_DATA
    bench.write(0, "h", 1250, unit=2)
    with refused("02"):
        bench.write(0, "hf", 1, 1, unit=2)
    assert (bench.read(0, "h", unit=2), bench.read(0xF8CB, "f")) == (1250, 12.5)
    with refused("0B"):
        bench.read(0, "h", unit=3)
