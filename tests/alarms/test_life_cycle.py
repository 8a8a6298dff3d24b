"""Acknowledgement, latches, shelving, chatter, reloads and the list."""

import pytest

from daq.alarms.engine import AlarmEngine, select
from daq.errors import DaqError
from tests.alarms.rig import Rig, bit, edges

HOT = {"above": 10}


def test_acknowledged_while_active_then_returned():
    rig = Rig(hot=HOT)
    rig.scan(z1=11)
    [event] = rig.ack()
    assert event.state == "acknowledged"
    assert event.message == "Zone 1 is above 10 °C (acknowledged by shift A)"
    assert rig.flags("active", "acknowledged_by") == [(True, "shift A")]
    with pytest.raises(DaqError, match="already acknowledged, by shift A"):
        rig.ack(by="shift B")
    assert rig.states(9) == "C"
    rig.commit()
    assert (rig.engine.listing(), list(rig.stored)) == ([], ["cursor/broker"])


def test_a_returned_alarm_is_listed_until_acknowledged():
    rig = Rig(hot=HOT)
    rig.states(11, 9)
    assert (rig.flags("active", "acknowledged"), rig.engine.active("oven")) == ([(False,) * 2], [])
    with pytest.raises(DaqError, match="say who"):
        rig.ack(by=" ")
    assert edges(rig.ack()) == ["z1.hot acknowledged"]
    with pytest.raises(DaqError, match=r"oven\.z1\.hot is not on the alarm list"):
        rig.ack()


def test_a_latch_holds_until_returned_and_acknowledged():
    rig = Rig(hot=HOT | {"latch": True})
    assert rig.states(11, 9, 11, 9) == "R..."
    rig.restart()
    assert rig.flags("active", "latched") == [(True, True)]
    assert edges(rig.ack()) == ["z1.hot acknowledged", "z1.hot cleared"]
    assert rig.states(11) == "R"
    assert edges(rig.ack()) == ["z1.hot acknowledged"]
    assert rig.states(9) == "C"


def test_a_reload_that_drops_the_latch_releases_it():
    rig = Rig(hot=HOT | {"latch": True})
    rig.states(11, 9)
    assert edges(rig.configure(hot=HOT)) == ["z1.hot cleared"]


def test_shelving_keeps_the_edges_and_outlasts_a_restart():
    rig = Rig(hot=HOT)
    rig.scan(z1=11)
    [event] = rig.shelve(600)
    assert (event.kind, event.code, event.device, event.point) == (
        "system",
        "shelved",
        "oven",
        "z1",
    )
    assert event.message == "Alarm oven.z1.hot is shelved by shift A until 2026-01-05T10:10:01.000Z"
    rig.ack()
    assert rig.states(9) == "C"
    rig.restart()
    assert rig.tick(598) == []
    assert rig.flags("shelved_until") == [("2026-01-05T10:10:01.000Z",)]
    assert edges(rig.tick(1)) == ["z1.unshelved"]
    assert rig.engine.listing() == []


def test_unshelving_and_its_bounds():
    rig = Rig(hot=HOT)
    rig.scan(z1=11)
    for seconds in (-1, 7 * 86_400 + 1, float("nan")):
        with pytest.raises(DaqError, match="up to 7d"):
            rig.shelve(seconds)
    with pytest.raises(DaqError, match="is not shelved"):
        rig.shelve(0)
    assert edges(rig.shelve(7 * 86_400) + rig.shelve(0)) == ["z1.shelved", "z1.unshelved"]


@pytest.mark.parametrize("restart", [False, True])
def test_chatter_is_reported_once_and_ends(restart):
    rig = Rig(hot=HOT)
    notices = []
    for _ in range(6):
        events = rig.scan(z1=11) + rig.ack() + rig.scan(z1=9)
        notices.append([event.code for event in events if event.kind == "system"])
    assert notices == [[], [], ["chattering"], [], [], []]
    if restart:
        rig.restart()
    assert rig.tick(0) == rig.tick(298) == []
    assert rig.flags("chattering") == [(True,)]
    assert edges(rig.tick(2)) == ["z1.chatter_ended"]
    assert rig.engine.listing() == []


def test_slow_cycling_is_no_chatter():
    rig = Rig(hot=HOT)
    assert rig.states(11, 9, 11, 9, 11, after=16) == "RCRCR"
    assert rig.flags("chattering") == [(False,)]


def test_a_reload_keeps_running_delays_and_judges_a_changed_limit_anew():
    rig = Rig(hot=HOT | {"delay": 2})
    assert rig.states(11, 11) == ".."
    assert rig.configure(hot=HOT | {"delay": 2}) == []
    assert rig.states(11) == "R"
    assert rig.configure(hot={"above": 20}) == []
    assert rig.states(21, 11) == ".C"


def test_removed_limits_and_devices_are_cleared_and_leave_the_list():
    rig = Rig(hot=HOT | {"latch": True})
    rig.scan(z1=11)
    rig.scan(bit(None, "offline", True), device="hall")
    rig.shelve(60)
    events = rig.configure(devices=["oven"])
    assert edges(events) == ["z1.hot cleared", "offline cleared"]
    assert events[0].message == "Zone 1 is above 10 °C (removed from the config)"
    assert rig.scan(bit(None, "offline", True), device="hall") == []
    rig.commit()
    assert (rig.engine.listing(), list(rig.stored)) == ([], ["cursor/broker"])


def test_steady_scans_store_nothing():
    rig = Rig(hot=HOT)
    rig.scan(bit("z1", "high", True), z1=11)
    assert set(rig.engine.take_changes()) == {"alarm/oven/z1/hot", "alarm/oven/z1/high"}
    rig.scan(bit("z1", "high", True), z1=12)
    rig.tick(1)
    assert rig.engine.take_changes() == {}


def test_the_first_stored_form_opens():
    row = {
        "device": "oven",
        "point": None,
        "code": "rejected",
        "severity": "warning",
        "message": "refused",
        "value": None,
        "active": True,
        "acknowledged": True,
        "acknowledged_by": "shift A",
        "chattering": True,
    }
    rest = {"latch": False, "sources": {"quality": True}, "covers": ["z1", "z2"]}
    saved = row | rest | {"since": 1000, "shelved_until": 2000}
    times = {"since": "1970-01-01T00:00:01.000Z", "shelved_until": "1970-01-01T00:00:02.000Z"}
    engine = AlarmEngine({"alarm/oven//rejected": saved})
    assert engine.listing() == [row | times | {"latched": False, "comment": None}]


def test_the_list_is_worst_first():
    rig = Rig()
    severities = {"shelved": "critical", "gone": "critical", "minor": "info", "new": "warning"}
    severities |= {"seen": "warning", "fire": "critical"}
    for code, severity in severities.items():
        rig.scan(bit("z1", code, True, severity))
    rig.scan(bit("z1", "gone", False))
    rig.ack("seen")
    rig.shelve(60, "shelved")
    codes = [row["code"] for row in rig.engine.listing("oven")]
    assert codes == ["fire", "new", "seen", "minor", "gone", "shelved"]
    assert rig.engine.listing("hall") == []


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("a", [0, 1, 2, 3]),
        ("a.offline", [0]),
        ("a.hot", [1, 2]),
        ("a.z.1", [1]),
        ("a.z.1.hot", [1]),
        ("A.Z.1", [1]),
        ("a.z", []),
        ("a.b", [4]),
        ("a.b.low", [3]),
        ("", []),
    ],
)
def test_select(pattern, expected):
    names = [("a", None, "offline"), ("a", "z.1", "hot"), ("a", "z2", "hot"), ("a", "b", "low")]
    names.append(("a.b", "x", "hot"))
    rows = [dict(zip(("device", "point", "code"), name, strict=True)) for name in names]
    assert select(rows, pattern) == [rows[index] for index in expected]
