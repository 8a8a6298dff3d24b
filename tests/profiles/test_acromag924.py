"""The Acromag 924MB profile against its manual's examples, and then against the simulator."""

import json
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.modbus.config import LinkSettings
from daq.modbus.requests import Span
from daq.profiles.acromag924.profile import Acromag924
from daq.profiles.contract import Relearn
from daq.sim import create
from tests.support.rig import Rig

MILLIVOLTS = 8
# The manual's reply to function 17, with its wrong byte count.
ID_REPLY = bytes.fromhex(
    "11 1A 00 FF 41 43 52 4F 4D 41 47 2C 39 33 30 30 2D 30 32 36 41 2C 39 32 34 4D 42 2D 30 39"
    "30 30 2C 31 32 33 34 35 36 41"
)


class Module:
    """Two tables of registers, and the manual's replies to functions 01 and 17."""

    def __init__(self, input_range=0):
        self.input = [0b0110, input_range] + [0] * 16
        self.holding = [247, 2, 0, 0, 65535, 0, 3, input_range] + [7600, 63436, 10, 0] * 4

    def __call__(self, pdu):
        if pdu == b"\x11":
            return ID_REPLY
        if pdu == bytes.fromhex("01 0000 0004"):
            return bytes.fromhex("01 01 0A")
        function, address, count = struct.unpack(">BHH", pdu)
        words = {3: self.holding, 4: self.input}[function][address : address + count]
        return struct.pack(f">BB{count}H", function, 2 * count, *words)


def rig_for(handle, **given):
    return Rig(handle, profile="acromag924", **given)


def writes_of(rig):
    rig.learn()
    return {write.name: write for write in rig.device.catalog.setup.writes}


def frames(write, value):
    return [request.pdu.hex(" ") for request in write.encode(value)]


@pytest.mark.parametrize(
    ("input_range", "given", "reported", "is_a_problem"),
    [(8, "V", "mV", True), (8, "°F", "mV", True), (0, "bar", "°C", True), (0, "°F", "°C", False)],
)
def test_the_config_cannot_relabel_a_unit(input_range, given, reported, is_a_problem):
    rig = rig_for(Module(input_range), points={"input_1": {"unit": given}})
    assert rig.scan()["input_1"] == (0, "good")
    assert rig.units["input_1"] == reported
    raised = [each.point for each in rig.device.catalog.problems if each.active]
    assert raised == ["input_1"] * is_a_problem


@pytest.mark.parametrize("input_range", range(8))
def test_thermocouples_are_signed_tenths(input_range):
    module = Module(input_range)
    module.input[2], module.input[8] = 12059, -187 & 0xFFFF
    rig = rig_for(module)
    readings = rig.scan()
    assert (readings["input_0"], readings["input_3"]) == ((1205.9, "good"), (-18.7, "good"))
    assert rig.units["input_0"] == "°C"
    assert not rig.active


def test_the_example_of_function_04():
    module = Module(MILLIVOLTS)
    module.input[2:4] = [0x3E80, 0x0088]
    rig = rig_for(module, unit="F")
    assert (rig.scan()["input_0"], rig.units["input_0"]) == ((80.0, "good"), "mV")
    assert rig.active == {("input_0", "high")}


def test_millivolts_of_note_5_and_cold_junctions():
    module = Module(MILLIVOLTS)
    module.input[2:12] = [-20000 & 0xFFFF, 0, 20000, 0, 0x8000, 0, 0x7FFF, 0, 253, 0xFFFF]
    values = [value for value, _ in rig_for(module).scan().values()]
    assert values[:6] == [-100, 100, -163.84, 163.835, 25.3, -0.1]


def test_the_example_of_function_01():
    readings = rig_for(Module()).scan()
    assert [readings[f"output_{n}"][0] for n in range(4)] == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("flags", "quality", "alarms"),
    [
        (0b0100, "good", {"low"}),
        (0b1001, "over_range", set()),
        (0b0110, "under_range", set()),
        (0b0011, "invalid", set()),
    ],
)
def test_channel_status(flags, quality, alarms):
    module = Module()
    module.input[5] = flags
    rig = rig_for(module)
    assert rig.scan()["input_1"] == (0 if quality == "good" else None, quality)
    assert rig.active == {("input_1", code) for code in alarms}
    assert (("input_1", "high") in rig.conditions) == (quality == "good")


@pytest.mark.parametrize(
    ("status", "quality", "alarm"),
    [
        (0x0002, "good", None),
        (0x1FFE, "good", None),
        (0x0003, "good", "watchdog_timeout"),
        (0x2002, "good", "default_mode"),
        (0x4002, "device_fault", "adc_error"),
        (0x8002, "uncertain", "flash_error"),
    ],
)
def test_module_status(status, quality, alarm):
    module = Module()
    module.input[0] = status
    rig = rig_for(module)
    readings = rig.scan()
    assert readings["input_2"][1] == readings["cj_1"][1] == quality
    assert (readings["status"], readings["output_1"]) == ((status, "good"), (1, "good"))
    assert rig.active == ({(None, alarm)} if alarm else set())


@pytest.mark.parametrize("code", [9, 15, 0x0010])
def test_a_reserved_range_gives_no_value(code):
    rig = rig_for(Module(code))
    readings = rig.scan()
    assert (readings["input_0"], readings["cj_0"]) == ((None, "device_fault"), (0, "good"))
    (problem,) = [c.message for c in rig.device.catalog.problems if c.active]
    assert f"input register 1 is {code}" in problem
    assert "input_0_high_limit" not in writes_of(rig)


def test_the_range_in_force_counts_and_a_change_shows_in_the_same_scan():
    module = Module()
    module.input[2], module.holding[7] = 16000, MILLIVOLTS
    rig = rig_for(module, priority={"inputs": "high", "status": "low"})
    assert rig.scan("high")["input_0"] == (1600, "good")
    module.input[1] = MILLIVOLTS
    assert (rig.scan("high")["input_0"], rig.units["input_0"]) == ((80, "good"), "mV")
    assert [notice.message for notice in rig.notices] == ["the configuration changed: range"]


def test_a_change_is_reported_once_across_restarts():
    module, memory, reported = Module(), None, []
    for limit in (7600, 7600, 5000, 5000):
        module.holding[12] = limit
        rig = rig_for(module, memory=memory)
        rig.learn()
        rig.learn()
        memory = json.loads(json.dumps(rig.device.context.memory))
        reported.append([notice.message for notice in rig.notices])
    assert reported == [[], [], ["the configuration changed: input_1_high_limit"], []]


def test_refresh_watches_the_configuration_and_not_the_flags():
    module = Module()
    rig = rig_for(module, max_block=8)
    rig.learn()
    module.input[0] |= 0b1001
    rig.run(rig.profile.refresh())
    assert max(pdu[4] for pdu in rig.requests) == 8
    module.holding[23] = 1
    with pytest.raises(Relearn):
        rig.run(rig.profile.refresh())


def test_write_frames():
    writes = writes_of(rig_for(Module(MILLIVOLTS)))
    assert set(writes) == set(Acromag924.write_names)
    assert frames(writes["output_3"], 1) == ["05 00 03 ff 00"]
    # The values of the function 03 example, at the addresses of the map.
    assert frames(writes["input_0_high_limit"], 75) == ["06 00 08 3a 98"]
    assert frames(writes["input_0_low_limit"], 25) == ["06 00 09 13 88"]
    assert frames(writes["input_0_deadband"], 1) == ["06 00 0a 00 c8"]
    writes = writes_of(rig_for(Module()))
    assert frames(writes["input_3_low_limit"], -18.7) == ["06 00 15 ff 45"]
    assert (writes["input_3_low_limit"].unit, writes["input_3_deadband"].unit) == ("°C", "Δ°C")
    assert Acromag924.never_write == (Span("holding", 24, 65_512),)


@pytest.mark.parametrize(
    ("input_range", "name", "value"),
    [
        (0, "output_0", 2),
        (0, "output_0", 0.5),
        (0, "input_0_high_limit", 760.1),
        (0, "input_0_low_limit", -210.1),
        (0, "input_0_high_limit", float("nan")),
        (0, "input_0_deadband", -1),
        (MILLIVOLTS, "input_0_deadband", 170),
    ],
)
def test_what_does_not_fit_is_refused(input_range, name, value):
    with pytest.raises(ValueError, match=r"takes|allows"):
        writes_of(rig_for(Module(input_range)))[name].encode(value)


@pytest.mark.parametrize(("table", "address"), [("holding", 7), ("input", 1)])
def test_no_limit_is_written_while_its_range_is_in_doubt(table, address):
    module = Module()
    rig = rig_for(module)
    assert [w.name for w in rig.profile.assumed().writes] == [
        *(f"output_{n}" for n in range(4)),
        "reset_module",
    ]
    check = writes_of(rig)["input_0_high_limit"].check
    rig.run(check(50))
    getattr(module, table)[address] = MILLIVOLTS
    with pytest.raises(ValueError, match=f"{table} {address} is no longer type J"):
        rig.run(check(50))


def test_identify_and_comms_test_never_use_function_08():
    rig = rig_for(Module())
    assert rig.run(Acromag924.identify()) == ("Acromag 924MB", "9300-026A", None)
    assert rig.run(rig.profile.comms_test())["serial_number"] == "123456A"
    assert {pdu[0] for pdu in rig.requests} == {4, 17}


@pytest.mark.parametrize(
    "reply",
    [b"\x91\x01", b"\x11\x00", b"\x11\x06\x01V05.0", b"\x11\x1f\x01\xffACROMAG,9300-027A,913MB,1"],
)
def test_other_devices_are_not_identified(reply):
    assert Rig(lambda _: reply).run(Acromag924.identify()) is None


@pytest.mark.parametrize(
    ("link", "word"),
    [({"baud": 1200}, "1200"), ({"parity": "even", "stop_bits": 2}, "one stop bit")],
)
def test_link_warnings(link, word):
    warnings = rig_for(Module()).profile.link_warnings
    assert warnings(LinkSettings(serial="port", stop_bits=2)) == []
    assert word in warnings(LinkSettings(serial="port", **link))[0]


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, 8), st.integers(-32768, 32767), st.integers(0, 65535), st.integers(0, 65535))
def test_any_registers(input_range, count, flags, status):
    module = Module(input_range)
    module.input[0], module.input[2], module.input[3] = status, count & 0xFFFF, flags
    value, _ = rig_for(module).scan()["input_0"]
    if status & 0x4000 or flags & 3:
        assert value is None
    else:
        assert value == float(f"{count * 5}e-3" if input_range == MILLIVOLTS else f"{count}e-1")


@pytest.mark.parametrize("input_range", range(9))
def test_simulated_values(input_range):
    module = create("acromag924", 1, input_range=input_range, stray_bits=True)
    truth = -12.345 if input_range == MILLIVOLTS else 321.4
    module.pin("input_2", truth)
    module.pin("cj_1", 24.5)
    rig = rig_for(module.handle)
    readings = rig.scan()
    rig.run(rig.profile.refresh())
    assert (readings["input_2"], readings["cj_1"]) == ((truth, "good"), (24.5, "good"))
    assert tuple(readings) == Acromag924.point_names
    assert rig.run(Acromag924.identify()).model == "Acromag 924MB"
    assert not (module.writes or module.exceptions)


@pytest.mark.parametrize(
    ("fault", "point", "upscale", "quality", "alarm"),
    [
        ("open_circuit", "input_1", True, "over_range", None),
        ("open_circuit", "input_1", False, "under_range", None),
        ("ad_fault", None, True, "device_fault", "adc_error"),
        ("flash_fault", None, True, "uncertain", "flash_error"),
        ("default_mode", None, True, "good", "default_mode"),
    ],
)
def test_simulated_faults(fault, point, upscale, quality, alarm):
    module = create("acromag924", 1, upscale_break=upscale)
    module.set_fault(fault, point=point)
    rig = rig_for(module.handle)
    assert rig.scan()["input_1"][1] == quality
    assert rig.active == ({(None, alarm)} if alarm else set())


def test_simulated_writes_read_back_and_a_limit_waits_for_a_reset():
    module = create("acromag924", 1)
    module.boot_time = 0
    module.pin("input_2", 300)
    rig = rig_for(module.handle)
    writes = writes_of(rig)
    for name, value in (("output_2", 1), ("input_2_high_limit", 250.5)):
        assert not rig.run(writes[name].verify(value))[0]
        for request in writes[name].encode(value):
            module.handle(request.pdu)
        assert rig.run(writes[name].verify(value)) == (True, value)
    assert rig.scan()["output_2"] == (1, "good")
    assert not rig.active
    module.restart()
    rig.scan()
    assert rig.active == {("input_2", "high")}
