"""The MTL838C profile, and its backup and restore, against the simulator."""

import json

import pytest

from daq.errors import DaqError, UsageError
from daq.profiles.contract import Relearn, Unusable
from daq.profiles.mtl838c import Mtl838c
from daq.profiles.mtl838c.backup import (
    clear_configuration,
    read_configuration,
    restore_configuration,
)
from daq.sim import create
from tests.support.rig import Rig

CONFIRM = bytes.fromhex("05 0003 ff00")


def simulated(**options):
    mux = create("mtl838c", 1, **options)
    mux.boot_time = 0
    return mux, Rig(mux.handle, profile="mtl838c")


def backup(**options):
    _, rig = simulated(**options)
    return json.loads(json.dumps(rig.run(read_configuration())))


@pytest.mark.parametrize(("unit", "numerand_first"), [("C", True), ("F", False)])
@pytest.mark.parametrize("data_format", [0, 1, *range(4, 15), 16, 17, 18])
def test_every_format_gives_the_true_temperature(data_format, unit, numerand_first):
    mux, rig = simulated(data_format=data_format, unit=unit, numerand_first=numerand_first)
    truth = {"input_1": 212.5, "input_17": -18.7, "input_32": 21.3, "cj_2": 8.5}
    for point, value in truth.items():
        mux.pin(point, value)
    readings = rig.scan()
    rig.run(rig.profile.refresh())
    tolerance = 1e-3 if data_format < 2 else 0.15 if data_format < 8 else 1.5
    for point, value in truth.items():
        assert readings[point] == (pytest.approx(value, abs=tolerance), "good")
    assert len(readings) == 35
    assert not (mux.writes or mux.exceptions or rig.notices)


def test_an_input_beyond_a_narrow_format_is_not_taken_for_its_end():
    mux, rig = simulated(data_format=17)
    mux.pin("input_1", 912.5)
    assert rig.scan()["input_1"] == (None, "over_range")
    assert mux.handle(bytes.fromhex("04 000e 0001")) == bytes.fromhex("04 02 0999")


def test_a_lone_second_transmitter():
    mux, rig = simulated(transmitters=[2])
    readings = rig.scan()
    assert list(readings) == [*(f"input_{n}" for n in range(17, 33)), "cj_2", "status"]
    assert {quality for _, quality in readings.values()} == {"good"}
    assert not mux.exceptions


@pytest.mark.parametrize(
    ("fault", "at", "quality", "count", "alarm"),
    [
        ("open_circuit", "input_30", "open_circuit", 1, None),
        ("transmitter_failed", "transmitter_2", "device_fault", 17, "transmitter_2_failed"),
        ("highway_lost", None, "device_fault", 34, "highway_lost"),
        ("cjc_range", None, "uncertain", 34, "cjc_range_error"),
        ("cjc_delta", None, "uncertain", 34, "cjc_delta_error"),
    ],
)
def test_faults(fault, at, quality, count, alarm):
    mux, rig = simulated()
    mux.set_fault(fault, point=at)
    readings = rig.scan()
    assert readings["input_30"][1] == quality
    assert [q for _, q in readings.values() if q != "good"] == [quality] * count
    assert rig.active == ({(None, alarm)} if alarm else set())


def test_limits():
    mux, rig = simulated()
    for point, value in (("input_2", 950), ("input_31", 5)):
        mux.configure_input(point, high=900, low=10)
        mux.pin(point, value)
    rig.scan()
    assert rig.active == {("input_2", "high"), ("input_31", "low")}


def test_a_changed_unit_is_followed():
    mux, rig = simulated()
    mux.pin("input_1", 100)
    rig.scan()
    mux.set_fault("config_change")
    with pytest.raises(Relearn):
        rig.run(rig.profile.refresh())
    rig.learn()
    assert rig.scan()["input_1"] == (100, "good")
    assert [notice.code for notice in rig.notices] == ["configuration_changed"]


def test_confirm():
    mux, rig = simulated()
    mux.set_fault("unconfirmed")
    with pytest.raises(Unusable):
        rig.scan()
    (confirm,) = rig.device.catalog.setup.writes
    assert rig.run(confirm.verify(1)) == (False, 0)
    assert not mux.writes
    for request in confirm.encode(1):
        mux.handle(request.pdu)
    assert rig.run(confirm.verify(1)) == (True, 1)
    assert rig.scan()["input_1"][1] == "good"


def test_identify_and_comms_test():
    mux, rig = simulated(tag="Kiln 4")
    model, firmware, tag = rig.run(Mtl838c.identify())
    assert (model, len(firmware), tag) == ("MTL838C", 2, "Kiln 4")
    mux.set_fault("unconfirmed")
    assert rig.run(Mtl838c.identify()) == ("MTL838C", None, "Kiln 4")
    assert rig.run(rig.profile.comms_test())["loop_back"] == "passed"
    assert not mux.writes


@pytest.mark.parametrize("kind", ["acromag924", "despatch", "eurotherm", "generic"])
def test_another_instrument_is_neither_identified_nor_restored(kind):
    other = create(kind, 1)
    rig = Rig(other.handle)
    assert rig.run(Mtl838c.identify()) is None
    with pytest.raises(DaqError, match="does not answer like an MTL838C"):
        rig.run(restore_configuration(backup()))
    assert not other.writes


def test_a_failed_device_is_not_taken_for_an_unconfirmed_one():
    rig = Rig(lambda pdu: b"\x84\x04" if pdu[0] == 4 else b"\x03\x1e" + bytes(30))
    assert rig.run(Mtl838c.identify()) is None


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("data_format", [0, 1, 13])
def test_a_lost_configuration_is_restored(data_format, hidden):
    mux, rig = simulated(data_format=data_format, unit="F", hide_unconfirmed_parameters=hidden)
    mux.pin("input_20", 640)
    before = rig.scan()["input_20"]
    saved = json.loads(json.dumps(rig.run(read_configuration())))
    assert (saved["tag"], saved["confirmed"]) == ("Oven rack", True)
    assert not mux.writes
    mux.set_fault("config_lost")
    rig.requests.clear()
    rig.run(restore_configuration(saved))
    writes = [pdu for pdu in rig.requests if pdu[0] in (5, 16)]
    assert (writes[0], writes[-1]) == (bytes([16, 0, 15, 0, 1, 2, 0, data_format]), CONFIRM)
    written = [int.from_bytes(pdu[1:3]) + n for pdu in writes[:-1] for n in range(pdu[4])]
    assert sorted(written) == [address for address in range(384) if address != 31]
    assert rig.run(read_configuration()) == saved
    rig.learn()
    assert rig.scan()["input_20"] == before


def test_backup_of_an_unconfirmed_instrument_says_so():
    mux, rig = simulated()
    mux.set_fault("unconfirmed")
    assert rig.run(read_configuration())["confirmed"] is False
    mux, rig = simulated(hide_unconfirmed_parameters=True)
    mux.set_fault("unconfirmed")
    with pytest.raises(DaqError, match="unconfirmed configuration"):
        rig.run(read_configuration())


def test_a_configuration_that_moves_is_not_saved():
    mux, rig = simulated()

    def change_midway(pdu):
        if len(rig.requests) == 6:
            mux.configure(unit="K")
        return mux.handle(pdu)

    rig.handle = change_midway
    with pytest.raises(DaqError, match="changed while"):
        rig.run(read_configuration())


@pytest.mark.parametrize(
    ("reply", "message"),
    [(lambda pdu: pdu[:5], r"register 1\d\d reads .* not confirm"), (lambda _: None, "partly")],
)
def test_a_restore_that_goes_wrong_is_not_confirmed(reply, message):
    mux, rig = simulated()
    rig.handle = lambda pdu: reply(pdu) if pdu[:3] == bytes([16, 0, 124]) else mux.handle(pdu)
    with pytest.raises(DaqError, match=message):
        rig.run(restore_configuration(backup(data_format=6)))
    assert not mux.confirmed


def test_write_protection_is_named():
    _, rig = simulated(write_protected=True)
    with pytest.raises(DaqError, match="write-protected"):
        rig.run(clear_configuration())
    assert not any(pdu[0] == 5 for pdu in rig.requests)


def with_register(address, word):
    return lambda s: s | {"holding": [*s["holding"][:address], word, *s["holding"][address + 1 :]]}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda saved: [saved], "not a backup"),
        (lambda saved: saved | {"profile": "despatch"}, "not a backup"),
        (lambda saved: saved | {"version": 2}, "version"),
        (lambda saved: saved | {"holding": saved["holding"][:-1]}, "384 registers"),
        (with_register(200, 65_536), "register 200"),
        (with_register(200, "7"), "register 200"),
        (with_register(200, True), "register 200"),
        (with_register(15, 3), "no data format"),
        (with_register(28, 0), "no set of transmitters"),
        (with_register(29, 4), "no temperature unit"),
    ],
)
def test_a_bad_backup_sends_nothing(spoil, message):
    _, rig = simulated()
    with pytest.raises(UsageError, match=message):
        rig.run(restore_configuration(spoil(backup())))
    assert not rig.requests
