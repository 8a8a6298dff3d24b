"""Qualities and the instruments' conditions, alone and sharing a code."""

import pytest

from daq.model import Quality
from tests.alarms.rig import Rig, bit, edges

OPEN, REJECTED = Quality.OPEN_CIRCUIT, Quality.REJECTED


def test_a_condition_has_edges_and_a_scan_without_it_changes_nothing():
    rig = Rig()
    assert rig.scan(bit("z1", "high", False), z1=1) == []
    [event] = rig.scan(bit("z1", "high", True, "critical"), z1=950)
    assert (event.state, event.value, event.severity) == ("raised", 950, "critical")
    assert event.message == "high says the instrument"
    assert rig.scan(bit("z1", "high", True)) == rig.scan(bit("z1", "low", False), z1=1) == []
    [event] = rig.scan(bit("z1", "high", False), z2=5)
    assert (event.state, event.value) == ("cleared", None)


def test_a_condition_given_twice_holds_if_either_does():
    rig = Rig()
    both = bit("z1", "high", True), bit("z1", "high", False)
    assert edges(rig.scan(*both) + rig.scan(*both[::-1])) == ["z1.high raised"]


def test_one_quality_gives_way_to_another():
    rig = Rig()
    assert edges(rig.scan(z1=Quality.OVER_RANGE)) == ["z1.over_range raised"]
    events = rig.scan(z1=OPEN)
    assert edges(events) == ["z1.over_range cleared", "z1.open_circuit raised"]
    assert events[1].message == "Zone 1 is open circuit"
    assert edges(rig.scan(z1=Quality.OFF)) == ["z1.open_circuit cleared"]
    assert rig.scan(z1=Quality.NO_DATA) == []


@pytest.mark.parametrize("silence", [Quality.COMM_ERROR, Quality.DEVICE_FAULT])
def test_a_silent_device_is_one_alarm_and_clears_nothing(silence):
    rig = Rig(hot={"above": 10})
    assert len(rig.scan(z1=11, z2=OPEN, z3=REJECTED)) == 3
    events = rig.scan(bit(None, "offline", True), z1=silence, z2=silence, z3=silence)
    assert edges(events) == ["offline raised"]


def test_layouts_that_share_a_point_agree():
    rig = Rig()
    rig.scan(z1=1)
    assert edges(rig.scan(z1=OPEN, z2=1)) == ["z1.open_circuit raised"]
    assert edges(rig.scan(z1=1)) == ["z1.open_circuit cleared"]
    assert edges(rig.scan(z1=OPEN, z2=1)) == ["z1.open_circuit raised"]


def test_one_rejected_point_has_its_own_alarm_and_clears_no_other():
    rig = Rig()
    rig.scan(z1=OPEN)
    assert edges(rig.scan(z1=REJECTED)) == ["z1.rejected raised"]
    assert edges(rig.scan(z1=OPEN)) == ["z1.rejected cleared"]


def test_many_rejected_points_are_one_alarm_until_the_last_recovers():
    rig = Rig()
    [event] = rig.scan(**{f"z{n}": REJECTED for n in range(1, 6)})
    assert (event.point, event.code) == (None, "rejected")
    assert event.message == "oven refuses the request for Zone 1, Zone 2, Zone 3 and 2 more"
    assert rig.scan(z6=REJECTED) == rig.scan(z7=1) == rig.restart() == []
    assert rig.scan(z1=1, z2=1, z3=1, z4=1, z5=1) == rig.restart() == []
    assert edges(rig.scan(z6=1)) == ["rejected cleared"]


def test_a_refusal_that_a_device_alarm_explains_is_raised_only_if_it_outlasts_it():
    rig = Rig()
    refused = {"z1": REJECTED, "z2": REJECTED}
    assert edges(rig.scan(bit(None, "login", True), **refused)) == ["login raised"]
    events = rig.scan(bit(None, "login", False), **refused)
    assert sorted(edges(events)) == ["login cleared", "rejected raised"]


def test_a_shared_code_is_one_alarm_with_the_worse_severity():
    rig = Rig(high={"above": 900, "severity": "critical"})
    assert edges(rig.scan(bit("z1", "high", True), z1=850)) == ["z1.high raised"]
    assert rig.scan(bit("z1", "high", False), z1=950) == []
    assert rig.flags("severity", "message") == [("critical", "Zone 1 is above 900 °C")]
    assert rig.scan(bit("z1", "high", True), z1=850) == rig.configure() == []
    assert edges(rig.scan(bit("z1", "high", False), z1=700)) == ["z1.high cleared"]


def test_declare_clears_what_can_no_longer_occur():
    rig = Rig(hot={"above": 10})
    bits = bit(None, "offline", True), bit("z3", "high", True), bit("z3", "low", True)
    rig.scan(z1=11, z2=OPEN, z3=OPEN, z4=REJECTED, z5=REJECTED)
    rig.scan(*bits)
    rig.restart()
    events = rig.declare(["z3", "z4"], [("z3", "high")])
    assert sorted(edges(events)) == ["z1.hot cleared", "z2.open_circuit cleared", "z3.low cleared"]
    assert edges(rig.declare(["z3"], [("z3", "high")])) == ["rejected cleared"]
    assert sorted(rig.flags("code")) == [("high",), ("offline",), ("open_circuit",)]
    assert rig.states(11) == "R"
