"""Alarms about the service itself."""

from daq.alarms.engine import AlarmEngine, select
from daq.alarms.ledger import listed_name


def raised(engine, message="The disk is filling", severity="warning"):
    return engine.raise_own("disk_filling", message, severity, None, 1000, 1.0)


def test_it_has_no_device_and_outlives_a_restart_and_a_reload():
    engine = AlarmEngine({})
    (event,) = raised(engine)
    assert (event.kind, event.state, event.device) == ("alarm", "raised", None)
    engine = AlarmEngine(engine.take_changes())
    assert engine.configure({"oven": {}}, 2000) == []
    assert engine.declare("oven", ["pv"], [], 2000) == []
    (row,) = engine.listing()
    assert (listed_name(row), row["device"], row["active"]) == ("daq.disk_filling", None, True)
    for pattern in ("daq", "daq.disk_filling", "disk_filling"):
        assert select([row], pattern) == [row]


def test_new_words_keep_the_acknowledgement_and_a_new_severity_does_not():
    engine = AlarmEngine({})
    raised(engine)
    engine.acknowledge(None, None, "disk_filling", "qa", 2000)
    assert raised(engine, "3 days are left") == []
    row = engine.own("disk_filling")
    assert (row["message"], row["acknowledged"]) == ("3 days are left", True)
    assert [e.state for e in raised(engine, severity="critical")] == ["cleared", "raised"]
    assert not engine.own("disk_filling")["acknowledged"]


def test_it_is_shelved_and_cleared_like_others():
    engine = AlarmEngine({})
    assert engine.clear_own("disk_filling", 0) == []
    raised(engine)
    assert [e.code for e in engine.shelve(None, None, "disk_filling", 1, "qa", 0)] == ["shelved"]
    assert [e.code for e in engine.tick(2000, 2.0)] == ["unshelved"]
    assert [e.state for e in engine.clear_own("disk_filling", 3000)] == ["cleared"]
    assert engine.clear_own("disk_filling", 3000) == []
    engine.acknowledge(None, None, "disk_filling", "qa", 4000)
    assert engine.listing() == []
