import pytest

from daq.sim.wire.framing import crc16


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("11", "11 06 01 56 30 35 2E 30"),
        ("08 0000 AA55", "08 00 00 AA 55"),
        ("01 0076 0008", "81 02"),
        ("03 006B 0003", "83 02"),
        ("04 000F 0002", "84 02"),
        ("04 0083 0002", "84 02"),
        ("04 0090 0033", "84 03"),
        ("04 000D 0003", "04 06 00 00 00 00 00 00"),
        ("05 0000 FF00", "85 01"),
    ],
)
def test_replies(bench, request_, reply):
    assert bench("despatch").ask(request_) == reply


def test_the_programming_example_frame(bench):
    oven = bench("despatch", running=False)
    oven.write(16, 93)
    oven.write(17, 113)
    body = b"\x01" + oven.sim.handle(bytes.fromhex("03 0010 0003"))
    assert body + crc16(body) == bytes.fromhex("01 03 06 00 5D 00 71 00 00 9C A3")


def test_a_multiple_write_is_judged_by_the_old_values(bench):
    oven = bench("despatch", running=False)
    oven.write(16, 500, 509)
    assert oven.write(16, 300, 350) == 3
    assert oven.read(3, 16, 2) == [500, 509]
    assert (oven.write(16, 300), oven.write(17, 350)) == (None, None)


def test_the_security_code_is_forgotten_at_power_up(bench):
    oven = bench("despatch", security_code=123, boot_time=0)
    assert oven.ask("03 0193 0001") == "83 02"
    oven.write(0, 1)
    assert (oven.read(3, 403), oven.ask("03 0009 0001")) == ([0], "83 02")
    oven.write(0, 123)
    assert oven.read(3, 9) == [123]
    resets, power_downs = oven.read(4, 146, 2)
    oven.sim.set_fault("power_cycle")
    assert oven.ask("03 0193 0001") == "83 02"
    assert oven.read(4, 146, 2) == [resets + 1, power_downs + 1]


def test_timer_runs_holds_and_ends(bench):
    oven = bench("despatch", repeat=False)
    assert oven.write(6, 2) == 2  # not while running
    for write in ((402, 0), (6, 2), (67, 0x242A), (402, 1)):
        assert oven.write(*write) is None
    assert oven.read(4, 129) == [0x242A]
    oven.now += 42
    oven.write(402, 1)
    oven.now += 100
    assert oven.read(4, 129) == [0x2400]
    oven.write(402, 1)
    oven.now += 36 * 60 + 1
    assert oven.read(4, 150, 2) == [1, 1]
    oven.write(7, 1)
    assert oven.read(4, 150, 2) == [1, 0]


def test_the_profile_ramps_soaks_and_advances(bench):
    oven = bench("despatch")
    oven.now = 45
    assert oven.read(4, 1) + oven.read(4, 128, 4) == [221, 1, 45, 0, 0]
    oven.now = 170
    assert oven.read(4, 128, 4) == [1, 10, 0, 1]
    assert oven.read(4, 0)[0] == pytest.approx(302, abs=1)
    oven.write(404, 1)
    assert oven.read(4, 128, 4) == [2, 0x0128, 0, 0]


def test_alarms_and_temperatures_are_in_fahrenheit(bench):
    oven = bench("despatch")
    oven.sim.set_alarm(2, 0, 200)
    oven.sim.set_alarm(3, 1, 220)
    oven.sim.pin("pv", 100)
    oven.sim.pin("cj", 23.89)
    assert oven.read(4, 0) + oven.read(4, 144) + oven.read(4, 148) == [212, 750, 6]
    oven.sim.pin("pv", -200)
    assert oven.read(4, 3) == [0xFFFF]
    oven.sim.set_fault("open_circuit", point="hi_limit_pv")
    assert oven.read(4, 6) + oven.read(4, 8) == [1, 0]


def test_diagnostics(bench):
    oven = bench("despatch", boot_time=0)
    oven.sim.set_fault("eeprom_fault")
    assert oven.ask("08 0002 0000") == "08 00 02 00 04"
    oven.ask("2B")
    oven.ask("2B")
    assert oven.ask("08 000D 0000") == "08 00 0D 00 02"
    assert [oven.ask(r) for r in ("08 0004 0000", "11", "08 0001 0000")] == [None] * 3
    assert oven.ask("08 000D 0000") == "08 00 0D 00 00"
