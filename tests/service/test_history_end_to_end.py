"""A slip in the retention, as its user meets it, and the alarms about the history's room."""

import json
import math

import pytest

from daq.commissioning.review import warnings
from daq.config import load_config
from daq.service.housekeeping.history import record_clock_step, update_alarms
from daq.service.recorder import Recorder
from daq.store.space.usage import Outlook, Usage
from tests.service.plant import await_scans, codes, oven
from tests.store.rig import DAY, T0, events, opened, oven_scans, put, stored
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.servers import wait_until

GB = 10**9


def test_a_slip_raises_an_alarm_and_removes_nothing_until_it_is_confirmed(tmp_path, slave, broker):
    settings = oven(slave) | {
        "sinks": {"broker": {"type": "mqtt", "host": broker.host, "port": broker.port}}
    }
    config, data = write_config(tmp_path, **settings), tmp_path / "data"

    def active():
        retained = broker.retained("daq/plant1/alarms").values()
        return [alarm for payload in retained for alarm in json.loads(payload)]

    with (service := Service(config)):
        await_scans(slave, 12)
        first = wait_until(lambda: stored(data))[0]
        write_config(tmp_path, **settings, history={"max_age": 1})
        service.reload()
        (alarm,) = wait_until(active)
        assert (alarm["device"], alarm["code"]) == (None, "retention_waiting")
        assert "history.max_age of 1 seconds will remove" in alarm["message"]
    with service:  # after a kill
        assert daq("ack", config, "retention_waiting").stdout.endswith("daq.retention_waiting\n")
        assert "would remove" in daq("prune", config, code=1).stdout
        assert stored(data)[0] == first
        daq("prune", config, "--yes")
        wait_until(lambda: first not in stored(data) and not active())
    assert {"retention_shortened", "unclean_stop"} <= set(codes(service.events()))


async def test_history_and_prune_need_no_service_and_no_secret(tmp_path):
    async with opened(tmp_path / "data") as store:
        await put(store, oven_scans(0, 5), pack=True)
    config = write_config(tmp_path, history={"max_age": "1ms"}, web={"token": "${NOT_SET}"})
    (facts,) = json_lines(daq("history", config, "--json").stdout)
    assert (facts["readings"], facts["from"]) == (10, "2026-01-05T10:00:00.000Z")
    assert (facts["max_age"], facts["waiting"]["readings"]) == (None, 10)
    assert "10 readings" in daq("prune", config, "--yes").stdout
    assert stored(tmp_path / "data") == []


@pytest.mark.parametrize(
    ("history", "words"),
    [
        ({"max_age": 12}, "only 12 seconds"),
        ({"max_age": "3M"}, "only 3 minutes"),
        ({"max_size": "9000TB"}, "has room for only"),
        ({"max_age": "1d", "max_size": "5MB"}, None),
    ],
)
def test_check_warns_of_a_doubtful_retention(tmp_path, slave, history, words):
    found = warnings(load_config(write_config(tmp_path, **oven(slave), history=history)))
    found = [line for line in found if "history." in line]
    assert [words in line for line in found] == [True] * bool(words)


@pytest.mark.parametrize(
    ("per_day", "size_left", "disk_left", "age_left", "expected"),
    [
        (0.01, 5, 50, math.inf, []),
        (0.01, 1.9, 50, math.inf, ["history_filling"]),
        (0.2, 5, 50, math.inf, ["history_filling"]),
        (0.2, 5, 50, 1, []),
        (0.1, 5, 2, math.inf, ["disk_filling"]),
        (0.001, 5, 0.3, 0, ["disk_filling"]),
    ],
)
async def test_an_alarm_comes_well_before_the_room_runs_out(
    tmp_path, per_day, size_left, disk_left, age_left, expected
):
    left = (each * GB for each in (size_left, disk_left, age_left))
    usage = Usage(5 * GB, per_day * GB / DAY, True, 100 * GB, *left)
    async with opened(tmp_path) as store:
        recorder = Recorder(store)
        update_alarms(recorder, Outlook(usage, 10 * GB, False, 0, None, None))
    assert codes(recorder.alarms.listing()) == expected


@pytest.mark.parametrize(
    ("last", "now", "steps"),
    [(T0, 5000, 1), (T0, T0 - 3_600_000, 1), (5000, T0, 1), (T0, T0 + 10**10, 0), (5000, 9000, 0)],
)
async def test_a_clock_that_was_set_during_a_stop_is_recorded(
    tmp_path, monkeypatch, last, now, steps
):
    async with opened(tmp_path) as store:
        await put(store, [oven_scans(0, 1)[0]._replace(time=last)])
    monkeypatch.setattr("daq.clock.now_ms", lambda: now)
    async with opened(tmp_path) as store:
        record_clock_step(Recorder(store), store.last_time)
    assert [each.value for each in events(tmp_path, "clock_step")] == [(now - last) / 1000] * steps
