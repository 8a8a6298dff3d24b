import pytest
from pydantic import ValidationError

from daq.alarms.config import LimitSettings
from daq.model import Layout, PointInfo, Quality, Scan
from tests.alarms.rig import Rig, edges

LOST = Quality.COMM_ERROR
RISE = {"rise": 60, "per": "1m", "window": 2}


def test_the_event_has_the_time_and_value_of_the_scan_that_ends_the_delay():
    rig = Rig(too_hot={"above": 900, "hysteresis": 2, "delay": 5})
    assert rig.scan(z1=901) == rig.scan(z1=905, after=4) == []
    [event] = rig.scan(z1=912.5)
    assert event.as_json() == {
        "id": "",
        "time": "2026-01-05T10:00:06.000Z",
        "device": "oven",
        "point": "z1",
        "kind": "alarm",
        "code": "too_hot",
        "state": "raised",
        "severity": "warning",
        "value": 912.5,
        "message": "Zone 1 is above 900 °C",
    }
    [event] = rig.scan(z1=897)
    assert (event.state, event.value, event.time) == ("cleared", 897, rig.time)


@pytest.mark.parametrize(
    ("limit", "values", "expected"),
    [
        ({"above": 900, "hysteresis": 2}, [900, 900.1, 950, 898.1, 898, 899], ".R..C."),
        ({"below": 0, "hysteresis": 2}, [0, -0.1, 1.9, 2, 1], ".R.C."),
        ({"above": 0}, [0, 1, 0], ".RC"),
        ({"above": 0.3, "hysteresis": 0.1}, [0.3, 0.4, 0.2], ".RC"),
        ({"below": 0.7, "hysteresis": 0.1}, [0.6, 0.8], "RC"),
        ({"above": 10, "delay": 2}, [11, 11, 9, 11, 11, 11, 9], ".....RC"),
        ({"above": 10, "off_delay": 2}, [11, 9, 9, 11, 9, 9, 9], "R.....C"),
        ({"above": 10}, [LOST, 11, LOST, Quality.OPEN_CIRCUIT, 11, 9], ".R...C"),
        ({"above": 10, "delay": 2}, [11, LOST, LOST, LOST, 11], "....R"),
        ({"deviation_out": 5, "from": 50, "hysteresis": 1}, [55, 56, 54.5, 54, 44], ".R.CR"),
        ({"deviation_in": 5, "from": 50, "hysteresis": 1}, [45, 46, 55.5, 56], ".R.C"),
        ({"deviation_in": 0.2, "from": 18.5}, [18.7, 18.6, 18.7], ".RC"),
        ({"deviation_out": 0.2, "from": 18.4}, [18.6, 18.7, 18.6], ".RC"),
        ({"deviation_out": 1, "from": 0}, [1, -2], ".R"),
        # Over 2 s the changes are 2, 3, 4, 2 and 0; the limit allows 2.
        (RISE, [0, 1, 2, 4, 6, 6, 6], "...R.C."),
        (RISE | {"hysteresis": 30}, [0, 1, 2, 4, 6, 6, 6], "...R..C"),
        (RISE, [0, 100, 200], "..R"),
        (RISE, [200, 100, 0], "..."),
        (RISE, [0, LOST, 5], "..R"),
        (RISE, [0, 0, 0, LOST, LOST, 100, 100, 100], "........"),
        ({"fall": 1, "per": 1}, [10, 9, 7, 9], "..RC"),
        ({"rise": 0.2, "per": 1}, [18.2, 18.4, 18.6, 18.8, 19.1], "....R"),
    ],
)
def test_edges(limit, values, expected):
    assert Rig(hot=limit).states(*values) == expected


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({"below": 0.5}, "Zone 1 is below 0.5 °C"),
        ({"deviation_out": 5, "from": "z2"}, "Zone 1 is more than 5 °C from Zone 2"),
        ({"deviation_in": 2, "from": "-1"}, "Zone 1 is within 2 °C of -1 °C"),
        ({"fall": 10, "per": "1m", "window": 1}, "Zone 1 is falling faster than 10 °C/min"),
        ({"fall": 10, "per": 5, "window": 1}, "Zone 1 is falling faster than 10 °C in 5 s"),
        ({"below": 1, "message": "Relight {it}"}, "Relight {it}"),
    ],
)
def test_messages(limit, message):
    rig = Rig(hot=limit)
    assert [e.message for e in rig.scan(z1=20, z2=20) + rig.scan(z1=0, z2=20)] == [message]


def test_a_delay_is_not_disturbed_by_a_clock_step_or_rounding():
    rig = Rig(hot={"above": 10, "delay": 0.3})
    assert rig.states(11, after=0.1) == "."
    rig.time += 3_600_000
    assert rig.states(11, 11, 11, after=0.1) == "..R"


def test_a_rate_works_with_scans_slower_or_much_faster_than_its_window():
    assert Rig(hot=RISE).states(0, 10, 21, after=10) == "..R"
    ramp = [0.011 * step for step in range(300)]
    assert Rig(hot=RISE).states(*ramp, after=0.01) == "." * 200 + "R" + "." * 99


def test_a_rate_does_not_span_a_relearning_that_may_have_changed_the_unit():
    rig = Rig(hot=RISE)
    rig.states(100, 100, 100)
    rig.declare(["z1"])
    assert rig.states(212, 212, 212, 220) == "...R"


def test_a_reference_is_taken_from_the_same_scan():
    rig = Rig(hot={"deviation_out": 5, "from": "z2"})
    assert rig.scan(z1=20, z2=20) == rig.scan(z1=500, z2=500) == []
    assert rig.states(900, z2=LOST) == "."
    assert rig.states(900, z2=500) == "R"
    assert rig.states(500, z2=LOST) == "."


def test_a_stale_reference_decides_nothing_and_a_slow_one_is_not_stale():
    rig = Rig(hot={"deviation_out": 5, "from": "hall.t.1"})
    assert rig.states(99) == "."
    rig.scan(device="hall", **{"t.1": 20})
    assert rig.states(99, after=11) == "."
    rig.scan(device="hall", after=49, **{"t.1": 20})
    assert rig.states(99, after=59) == "R"
    assert rig.states(20, after=122) == "."


def test_a_deviation_is_cleared_when_its_reference_is_no_longer_reported():
    rig = Rig(hot={"deviation_out": 5, "from": "hall.t"})
    rig.declare(["z1"])
    rig.scan(device="hall", t=20)
    assert rig.states(99) == "R"
    assert rig.declare(["t"], device="hall") == []
    assert edges(rig.declare([], device="hall")) == ["z1.hot cleared"]
    rig.scan(device="hall", t=20)
    assert rig.states(99) == "R"


def test_text_never_meets_a_limit():
    rig = Rig(hot={"above": 1})
    scan = Scan(Layout("oven", (PointInfo("z1", "Batch", is_text=True),)), 0, ["7"], b"\0")
    assert rig.engine.observe(scan, "oven", [], 0, 0) == []


@pytest.mark.parametrize(("origin", "reference"), [(5, None), ("5.5", None), ("a.b", "a.b")])
def test_reference(origin, reference):
    settings = LimitSettings.model_validate({"deviation_in": 1, "from": origin})
    assert settings.reference == reference


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        (None, "needs one of above, below"),
        (900, "like {above: 900}"),
        ({"above": True}, "should be a number"),
        ({"above": float("nan")}, "finite"),
        ({"above": 9, "below": 1}, "an alarm of its own"),
        ({"abov": 9}, "did you mean 'above'"),
        ({"above": 9, "from": 1}, "applies only to 'deviation_out'"),
        ({"above": 9, "window": 1}, "applies only to 'rise'"),
        ({"above": 9, "hysteresis": -1}, "greater than or equal to 0"),
        ({"above": 9, "delay": "8d"}, "less than or equal to"),
        ({"deviation_out": 9}, "needs 'from'"),
        ({"deviation_out": 9, "from": float("inf")}, "should be a number, a point"),
        ({"deviation_out": 2, "from": 0, "hysteresis": 2}, "never clear"),
        ({"rise": 9}, "needs its time base"),
        ({"fall": -9, "per": 1}, "greater than 0"),
    ],
)
def test_bad_settings(given, problem):
    with pytest.raises(ValidationError) as error:
        LimitSettings.model_validate(given)
    assert problem in str(error.value)


@pytest.mark.parametrize(("limit", "shown"), [((450 - 32) / 1.8, "232.22"), (232.125, "232.125")])
def test_a_converted_limit_is_worded_with_few_digits(limit, shown):
    [event] = Rig(too_hot={"above": limit}).scan(z1=300)
    assert event.message == f"Zone 1 is above {shown} °C"
