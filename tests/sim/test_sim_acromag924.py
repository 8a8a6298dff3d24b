import pytest

RESET = "08 0001 0000"


def test_millivolt_example(bench):
    module = bench("acromag924", input_range=8, stray_bits=True)
    module.sim.set_limits("input_0", high=75, low=25)
    module.sim.pin("input_0", 80)
    assert module.ask("04 0002 0002") == "04 04 3E 80 00 88"
    assert module.ask("03 0008 0003") == "03 06 3A 98 13 88 00 C8"


@pytest.mark.parametrize(("celsius", "count"), [(1205.9, 12059), (-18.7, 65536 - 187)])
def test_temperature_examples_also_in_the_mirror(bench, celsius, count):
    module = bench("acromag924", input_range=1)
    module.sim.pin("input_1", celsius)
    assert module.read(4, 4, 2) == module.read(3, 3004, 2) == [count, 0]


def test_coil_examples(bench):
    module = bench("acromag924")
    assert module.ask("0F 0000 0004 01 05") == "0F 00 00 00 04"
    assert module.ask("05 0003 FF00") == "05 00 03 FF 00"
    assert module.ask("01 0000 0004") == "01 01 0D"
    assert module.read(3, 2000, 2) == [0xFFFF, 0]


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("03 0000 0033", "83 07"),
        ("04 0011 0002", "84 02"),
        ("02 0000 0001", "82 01"),
        ("08 0000 AA55", "88 01"),
        ("06 0007 0009", "86 03"),
        ("06 0000 0000", "86 03"),
        ("06 0019 0001", "86 02"),
        ("04 0000 0002", "04 04 00 06 00 00"),
    ],
)
def test_replies(bench, request_, reply):
    assert bench("acromag924").ask(request_) == reply


def test_identity(bench):
    reply = bench("acromag924").sim.handle(b"\x11")
    assert reply == b"\x11\x26\x00\xffACROMAG,9300-026A,924MB-0900,123456A"


def test_settings_wait_for_a_reset(bench):
    module = bench("acromag924")
    assert module.ask("10 0000 0003 06 00C8 0005 0002") == "10 00 00 00 03"
    module.write(7, 1, 100)
    assert (module.sim.address, module.read(4, 1), module.read(4, 3)) == (1, [0], [0])
    assert module.ask(RESET) == "08 00 01 00 00"
    assert module.ask("11") is None
    module.now += 2
    assert (module.sim.address, module.read(4, 1), module.read(4, 3)) == (200, [1], [8])


@pytest.mark.parametrize(("upscale", "bits"), [(True, 1), (False, 2)])
def test_a_break_shows_as_out_of_range(bench, upscale, bits):
    module = bench("acromag924", upscale_break=upscale)
    module.sim.set_fault("open_circuit", point="input_2")
    assert module.read(4, 7)[0] & 3 == bits


def test_an_alarm_output_follows_its_limit_with_a_deadband(bench):
    module = bench("acromag924")
    module.write(11, 0b110)
    module.sim.set_limits("input_0", high=100, low=0, deadband=2)
    seen = []
    for celsius in (99, 101, 99, 97):
        module.sim.pin("input_0", celsius)
        seen.append(module.ask("01 0000 0001")[-1])
    assert seen == ["0", "1", "1", "0"]


def test_the_watchdog_sets_the_outputs(bench):
    module = bench("acromag924", boot_time=0)
    module.write(3, 5, 0b0110)
    module.ask(RESET)
    module.now += 6
    assert module.read(4, 0)[0] & 1
    assert module.ask("01 0000 0004") == "01 01 06"
