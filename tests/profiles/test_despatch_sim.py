"""The Despatch profile against the simulator, which was written apart from it."""

import pytest

from daq.profiles.despatch import Despatch
from daq.sim import create
from tests.support.rig import Rig
from tests.support.table_device import carry_out, codes


def pair(sim=None, **given):
    oven = create("despatch", 1, clock=lambda: 0.0, **(sim or {}))
    return oven, Rig(oven.handle, profile="despatch", **given)


@pytest.mark.parametrize("given", [{}, {"security_code": 2}, {"max_gap": 2000}, {"max_block": 2}])
def test_polling_is_never_refused_and_writes_only_the_code(given):
    oven, rig = pair(points={name: {"enabled": True} for name in Despatch.point_names}, **given)
    oven.pin("pv", 150)
    found = rig.scan()
    rig.run(rig.profile.refresh())
    assert (found["pv"], found["mode"], found["profile"]) == (
        (150, "good"),
        (3, "good"),
        (1, "good"),
    )
    has_code = "security_code" in given
    assert {name for name, (_, quality) in found.items() if quality != "good"} == (
        set() if has_code else {"time_remaining", "timer_time"}
    )
    assert not oven.exceptions and not rig.active and not rig.notices
    assert len(oven.writes) == has_code


@pytest.mark.parametrize(
    ("fault", "point", "quality", "alarm"),
    [
        ("open_circuit", "pv", "over_range", None),
        ("ad_fault", None, "device_fault", "ad_error"),
        ("eeprom_fault", None, "uncertain", "eeprom_error"),
    ],
)
def test_faults(fault, point, quality, alarm):
    oven, rig = pair()
    oven.set_fault(fault, point=point)
    assert rig.scan()["pv"][1] == quality
    assert rig.active == ({(None, alarm)} if alarm else set())
    oven.set_fault(fault, on=False)
    assert rig.scan()["pv"][1] == "good"
    assert not rig.active


def test_alarms_and_the_hi_limit():
    oven, rig = pair()
    oven.set_alarm(2, 0, 300)
    oven.pin("pv", 160)
    oven.pin("hi_limit_pv", 600)
    rig.scan()
    assert rig.active >= {("pv", "alarm_2"), ("hi_limit_pv", "hi_limit")}


def test_the_code_is_sent_again_after_a_power_failure_before_it_is_missed():
    oven, rig = pair({"boot_time": 0}, security_code=2)
    rig.scan()
    oven.restart(power_lost=True)
    assert rig.scan()["time_remaining"][1] == "good"
    rig.run(rig.profile.refresh())
    assert "power_failure" in codes(rig)
    assert len(oven.writes) == 2 and not oven.exceptions


def test_a_wrong_code_costs_only_the_time():
    _, rig = pair({"security_code": 77}, security_code=78)
    found = rig.scan()
    assert {name for name, (_, quality) in found.items() if quality != "good"} == {"time_remaining"}


def test_an_operator_session():
    oven, rig = pair(unit="F", security_code=2)
    segment = rig.scan()["segment"][0]
    carry_out(rig, "segment_advance", 1)
    assert rig.scan()["segment"][0] == segment + 1
    for name, value in [
        *[("hold", 1), ("run", 1), ("stop", 1), ("profile", 2), ("timer_time", 90), ("mode", 1)],
        *[("hi_limit_setpoint", 400), ("setpoint", 350), ("run", 1)],
    ]:
        assert carry_out(rig, name, value) == (True, value), name
    carry_out(rig, "acknowledge", 1)
    found = rig.scan()
    assert [found[name][0] for name in ("setpoint", "hi_limit_setpoint")] == [350, 400]
    assert not oven.exceptions


@pytest.mark.parametrize("kind", ["despatch", "acromag924", "mtl838c", "eurotherm", "generic"])
def test_identify_knows_only_the_despatch(kind):
    unit = create(kind, 1)
    identity = Rig(unit.handle).run(Despatch.identify())
    assert (identity is not None) == (kind == "despatch")
    assert not unit.writes


def test_comms_test():
    oven, rig = pair()
    assert rig.run(rig.profile.comms_test())["loop_back"] == "ok"
    assert not oven.exceptions
