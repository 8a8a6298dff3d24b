"""Limits on 64-bit counters, and rates on a device that comes and goes."""

import pytest

from daq.model import Layout, PointInfo, Quality, Scan
from tests.alarms.rig import Rig

RISE = {"rise": 1, "per": "1s", "window": "15s"}


@pytest.mark.parametrize("written", [int, str])
@pytest.mark.parametrize("limit", [2**53, 2**53 + 1, 2**64 - 3])
def test_a_counter_is_compared_to_its_last_digit(limit, written):
    near = limit, limit + 1, limit, limit - 1, limit
    assert Rig(hot={"above": written(limit)}).states(*near) == ".RC.."
    assert Rig(hot={"below": written(limit)}).states(*near) == "...RC"
    assert Rig(hot={"above": written(limit), "hysteresis": 1}).states(*near) == ".R.C."
    deviation = {"deviation_out": 1, "from": written(limit)}
    assert Rig(hot=deviation).states(limit + 1, limit + 2, limit - 1) == ".RC"
    assert Rig(hot={"rise": 1, "per": 1}).states(limit - 2, limit - 1, limit + 1) == "..R"
    assert str(limit) in Rig(hot={"above": written(limit)}).scan(z1=limit + 1)[0].message


def test_short_dropouts_do_not_restart_a_rate():
    rig, states = Rig(hot=RISE), ""
    for start in (0, 12):
        states += rig.states(*(15.0 * (start + second) for second in range(9)))
        rig.scan(z1=Quality.COMM_ERROR)
        rig.wait(2)
        rig.declare(["z1"])
    assert states == "." * 12 + "R" + "." * 5


def test_a_rate_does_not_span_a_dropout_after_which_the_unit_differs():
    rig = Rig(hot=RISE)
    rig.states(*[100.0] * 20, Quality.COMM_ERROR)
    rig.declare(["z1"])
    scan = Scan(Layout("oven", (PointInfo("z1", "Zone 1", "°F"),)), rig.time, [212.0], b"\0")
    assert rig.engine.observe(scan, "oven", [], rig.time, rig.monotonic + 1) == []


@pytest.mark.parametrize(("is_same", "state"), [(True, "R"), (False, ".")])
def test_a_reload_restarts_a_rate_only_if_it_changes_what_the_point_means(is_same, state):
    rig = Rig(hot=RISE)
    rig.states(*[100.0] * 20)
    rig.engine.restart("oven", lambda _: is_same)
    rig.declare(["z1"])
    assert rig.states(500.0) == state


@pytest.mark.parametrize(("is_same", "state"), [(True, "R"), (False, ".")])
def test_a_reload_drops_a_reference_whose_meaning_it_changes(is_same, state):
    rig = Rig(hot={"deviation_out": 5, "from": "hall.t"})
    rig.scan(device="hall", t=500)
    rig.engine.restart("hall", lambda _: is_same)
    assert rig.states(260) == state
