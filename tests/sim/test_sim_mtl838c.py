import struct

import pytest

CONFIRM = "05 0003 FF00"


@pytest.mark.parametrize(
    ("data_format", "registers"),
    [
        (0, [0xC1A0, 0]),
        (1, [0, 0xC1A0]),
        (4, [480]),
        (5, [32748]),
        (6, [65516]),
        (7, [20]),
        (8, [480]),
        (9, [2028]),
        (10, [4076]),
        (11, [20]),
        (12, [0x0480]),
        (13, [0x4980]),
        (14, [0x9980]),
        (16, [0x480]),
        (17, [0x480]),
        (18, [0x980]),
    ],
)
def test_minus_20_degrees_in_each_format(bench, data_format, registers):
    mtl = bench("mtl838c", data_format=data_format)
    mtl.sim.configure_input("input_1", gain=0.9999 if data_format > 1 else 1, ipzero=0)
    mtl.sim.pin("input_1", -20)
    assert mtl.read(4, 14, len(registers)) == registers


@pytest.mark.parametrize(("first", "pair"), [(True, [19664, 32771]), (False, [32771, 19664])])
def test_appendix_b_parameter(bench, first, pair):
    mtl = bench("mtl838c", data_format=5, numerand_first=first)
    mtl.sim.configure_input("input_1", ipzero=-399.9)
    assert mtl.read(3, 64, 2) == pair


def test_scaling_example_and_cold_junction_example(bench):
    # §10.2 in 16 bits: its three BCD digits cannot hold 490 as a fraction of 999.
    mtl = bench("mtl838c", data_format=4)
    mtl.sim.configure_input("input_1", gain=10, ipzero=490, opzero=100)
    mtl.sim.pin("input_1", 40)
    mtl.sim.pin("cj_1", 27.8)
    assert mtl.read(4, 14) == [600]
    assert mtl.read(4, 46) == [678]


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("04 0000 003D", "84 02"),
        ("04 0051 0002", "84 02"),
        ("03 0180 0001", "83 02"),
        ("01 0000 0009", "81 02"),
        ("02 0000 0201", "82 02"),
        ("08 0001 0000", "88 03"),
        ("05 0003 0001", "85 03"),
        ("11", "91 01"),
        ("07", "07 40"),
        ("08 0002 0000", "08 00 02 00 40"),
        ("02 0059 0001", "02 01 01"),
        ("03 001C 0002", "03 04 20 1B 00 01"),
        ("10 0002 0002 04 FFFF FFFF", "10 00 02 00 02"),
    ],
)
def test_replies(bench, request_, reply):
    assert bench("mtl838c").ask(request_) == reply


def test_open_input_is_driven_upscale_and_trips_its_high_alarm(bench):
    mtl = bench("mtl838c")
    mtl.sim.set_fault("open_circuit", point="input_17")
    assert mtl.read(4, 5, 9) == [0xA041, 0, 0, 0, 0x8000, 0, 0, 0, 0x8000]
    assert mtl.read(4, 46, 2) == [0x44AF, 0]  # 1400.0
    mtl.sim.set_fault("open_circuit", False)
    assert mtl.read(4, 5) == [0x0040]


def test_without_a_drive_a_failed_transmitter_keeps_its_last_value(bench):
    mtl = bench("mtl838c", transmitters=[2])
    mtl.sim.configure_input("input_17", safety=0)
    before = mtl.read(4, 46, 2)
    mtl.sim.set_fault("transmitter_failed", point="transmitter_2")
    mtl.now += 30
    assert mtl.read(4, 46, 2) == before
    assert mtl.read(4, 5)[0] & 0x0301 == 0x0201
    assert mtl.read(3, 28) == [4096 + 8 * 3]


def test_data_is_renewed_twice_a_second_and_repeats_with_its_seed(bench):
    one, twin, other = bench("mtl838c"), bench("mtl838c"), bench("mtl838c", seed=1)
    first = one.read(4, 14, 60)
    one.now = 0.4
    assert one.read(4, 14, 60) == first == twin.read(4, 14, 60) != other.read(4, 14, 60)
    one.now = 0.5
    assert one.read(4, 14, 60) != first


def test_a_new_format_needs_confirming_even_after_a_power_cycle(bench):
    mtl = bench("mtl838c")
    mtl.write(15, 6)
    mtl.sim.set_fault("power_cycle")
    assert mtl.ask("07") is None
    mtl.now += 2
    assert mtl.ask("04 0000 0001") == "84 04"
    mtl.ask(CONFIRM)
    assert len(mtl.read(4, 0, 48)) == 48
    assert mtl.ask("04 0030 0001") == "84 02"
    assert [(r.function, r.start, r.exception) for r in mtl.sim.exceptions] == [
        (4, 0, 4),
        (4, 48, 2),
    ]
    assert [request.function for request in mtl.sim.writes] == [16, 5]


def test_a_wiped_configuration_can_be_written_back(bench):
    mtl = bench("mtl838c", data_format=13, unit="F", boot_time=0)
    before = mtl.read(4, 0, 48)
    saved = {start: mtl.read(3, start, 48) for start in range(0, 384, 48)}
    mtl.ask("05 0001 FF00")
    assert mtl.read(3, 15) + mtl.read(3, 128, 2) == [0, 0x3F80, 0]
    for start, values in saved.items():
        assert mtl.write(start, *values) is None
    mtl.ask(CONFIRM)
    assert mtl.read(4, 0, 48) == before


def test_a_changed_unit_changes_the_number_but_not_the_temperature(bench):
    mtl = bench("mtl838c")
    mtl.sim.pin("input_1", 100)
    mtl.sim.set_fault("config_change")
    assert mtl.read(3, 29) == [2]
    assert struct.unpack(">f", struct.pack(">2H", *mtl.read(4, 14, 2))) == (212,)
