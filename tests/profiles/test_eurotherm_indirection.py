"""Reading through the indirection table gives what direct reads give, or is not done."""

import pytest

from daq.modbus.requests import pack_words
from daq.sim import create
from tests.support.rig import Rig


@pytest.fixture
def recorder():
    recorder = create("eurotherm", clock=lambda: 0.0)
    recorder.set_fault("open_circuit", point="input_2")
    recorder.start_batch(1)
    return recorder


def settled(handle, **settings):
    rig = Rig(handle, profile="eurotherm", **({"indirection": True} | settings))
    rig.device.context.clock = lambda: rig.now
    rig.scan(), rig.scan()
    return rig


def scan(rig):
    """Both priorities, each of which is read apart."""
    rig.requests.clear()
    return rig.scan(), len(rig.requests)


def test_the_simulator_holds_the_table_where_the_manual_has_it(recorder):
    entries = pack_words([3, 0x0001, 0xA4D8, 0xCCE6])
    recorder.handle(bytes.fromhex("10 cce5 0004 08") + entries)
    assert recorder.handle(bytes.fromhex("03 cee6 0003"))[2:] == pack_words([0x5100, 1000, 0])


@pytest.mark.parametrize(("settings", "requests"), [({}, 2), ({"max_block": 20}, 4)])
def test_it_saves_requests_and_is_off_by_default(recorder, settings, requests):
    direct, many = scan(settled(recorder.handle, indirection=False, **settings))
    assert not recorder.writes and many == 12 + bool(settings)
    assert direct["input_2"] == (None, "over_range") and direct["batch_1"] == (1, "good")
    assert scan(settled(recorder.handle, **settings)) == (direct, requests)
    assert all(0xCCE5 <= request.start < 0xCEE6 for request in recorder.writes)


def test_a_lost_table_gives_no_zeros_and_is_entered_again(recorder):
    rig = settled(recorder.handle)
    good, _ = scan(rig)
    recorder.handle(bytes.fromhex("06 cce5 0000"))
    assert [scan(rig) for _ in range(2)] == [(good, 13), (good, 12)]
    rig.now += 61
    assert scan(rig)[0] == good and scan(rig) == (good, 2)


def test_a_change_of_unit_is_seen_through_the_table(recorder):
    rig = settled(recorder.handle)
    before, _ = scan(rig)
    recorder.set_fault("config_change")
    for _ in range(3):
        assert rig.scan()["input_1"][0] == pytest.approx(before["input_1"][0], abs=0.01)
    assert scan(rig)[1] == 2


@pytest.mark.parametrize("fault", ["refuses", "drops", "shifts"])
def test_a_table_that_does_not_work_is_reported_once_and_not_used(recorder, fault):
    def handle(pdu):
        if pdu[0] == 16 and fault != "shifts":
            return b"\x90\x02" if fault == "refuses" else pdu[:5]
        reply = recorder.handle(pdu)
        if pdu[:3] == b"\x03\xce\xe6":
            return reply[:4] + reply[6:-2] + reply[4:6] + reply[-2:]
        return reply

    direct, rig = scan(settled(recorder.handle, indirection=False)), settled(handle)
    assert scan(rig) == direct
    rig.now += 61
    assert scan(rig)[0] == direct[0] and scan(rig) == direct
    assert [notice.code for notice in rig.notices] == ["indirection_failed"]


def test_it_is_not_used_where_it_is_too_small_or_could_hide_a_refusal(recorder):
    full = create("eurotherm", all_points=True)
    settled(recorder.handle, points={"own": {"register": 0x21}})
    settled(full.handle)
    for each in (recorder, full):  # the empty groups' batches are a scan of their own
        assert not any(b"\xf8\xc3" in request.pdu for request in each.writes)
