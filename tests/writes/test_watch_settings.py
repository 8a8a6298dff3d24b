"""Watched settings in the running service, and a restored recipe that ends in a verdict."""

import json
import time
import urllib.error
import urllib.request

import pytest

from daq import clock
from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.errors import UsageError
from daq.history.reader import History
from daq.history.settings import settings_at, settings_during
from daq.reports.make import report_lines
from daq.reports.subject import Period, Site
from daq.sim import create
from tests.support.command import Service, daq, json_lines
from tests.support.servers import wait_until
from tests.writes.plant import TOKEN, sent, writable

TEMPERATURE = "profile_3.segment_1.temperature"


def history(plant):
    return History(plant.folder / "data", paced=False)


def events(plant, code):
    return [event for event in history(plant).events() if event.code == code]


def get(plant, query):
    url = f"http://{plant.settings['web']['listen']}/api/settings{query}"
    request = urllib.request.Request(url, headers={"Authorization": f"Bearer {TOKEN}"})
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(request, timeout=60) as reply:
        return json.load(reply)


def test_changes_at_the_keypad_across_a_kill_a_new_unit_and_a_lock(plant):
    oven = create("despatch", security_code=7, running=False)
    oven.holding[499] = 347
    plant.add("oven", oven, watch_settings=1, max_clock_drift="5m")
    plant.save(temperature_unit="F")
    plant.open_http()
    before = clock.now_ms()
    with Service(plant.config) as service:
        (first,) = wait_until(lambda: events(plant, "settings_read"))
        assert [each["device"] for each in get(plant, "")["devices"]] == ["oven"]
        rows = get(plant, "?device=oven")["settings"]
        assert {"setting": TEMPERATURE, "value": "347 °F", "read_only": None} in rows
        with pytest.raises(urllib.error.HTTPError, match="404"):
            get(plant, "?device=other")
        oven.holding[499] = 401
        (change,) = wait_until(lambda: events(plant, "setting_changed"))
        assert change.message == "profile 3, segment 1: temperature 347 °F -> 401 °F"
        assert not events(plant, "clock_drift")

        service.kill()
        while_down = clock.now_ms()
        oven.holding[499] = 392
        oven.time_of_week.seconds += 600
        plant.save(temperature_unit="C")
        service.start()
        wait_until(lambda: events(plant, "clock_drift"))
        wait_until(lambda: events(plant, "setting_changed")[1:])
        oven.holding[9] = 8  # a new password
        assert "security_code" in wait_until(lambda: events(plant, "settings_unread"))[0].message
        service.stop()

    _, second = events(plant, "setting_changed")
    assert second.message.endswith("temperature 205 °C -> 200 °C")
    assert {request[:8] for request in sent(oven)} == {"06 00 00"}  # only the security code

    assert settings_at(history(plant), "oven", before) is None
    assert settings_at(history(plant), "oven", first.time + 1).values[TEMPERATURE] == "347 °F"
    assert settings_at(history(plant), "oven", second.time).values[TEMPERATURE] == "200 °C"
    # It was found later, but may have been made at any time since the look before.
    (doubt,) = settings_during(history(plant), "oven", while_down, while_down + 1).changes
    assert (doubt.old, doubt.new, doubt.seen) == ("205 °C", "200 °C", second.time)
    whole = settings_during(history(plant), "oven", before, clock.now_ms())
    assert (whole.known_from, len(whole.changes)) == (first.time, 2)


def test_a_restored_recipe_runs_and_its_batch_gets_a_verdict(plant, tmp_path):
    oven = create(
        "despatch",
        security_code=7,
        running=False,
        repeat=False,
        clock=lambda: 60 * time.monotonic(),
    )
    plant.add("oven", oven, writable("profile", "run"), allow_restore=True, running_state=1)
    plant.save(
        groups={
            "oven1": {
                "points": ["oven.pv"],
                "batch": {"spec": "cure", "while": "oven.run_state != 0"},
            }
        },
        specs={"cure": {"soak": {"target": 180, "tolerance": 5, "at_least": 1}, "max": 190}},
    )
    (recipe := tmp_path / "cure.yaml").write_text(
        "profile_3:\n"
        "  soak_band: 3 °C\n"
        "  segment_1: {ramp_time: 30s, temperature: 180 °C, soak_time: 4m}\n"
        "  segment_2: {ramp_time: 0s, soak_time: 0s}\n",
        "utf-8",
    )
    with Service(plant.config) as service:
        plant.settings["devices"]["oven"]["watch_settings"] = "1h"
        plant.save()
        service.reload()
        wait_until(lambda: events(plant, "settings_read"), 60)
        daq("restore", plant.config, "oven", recipe, "--yes")
        wait_until(lambda: len(events(plant, "setting_changed")) == 6)  # at once, not in an hour
        assert plant.write("oven.profile", 3)["outcome"] == "written"
        assert plant.write("oven.run", 1)["outcome"] == "written"
        (judged,) = wait_until(lambda: events(plant, "batch_judged"), 60)
        service.stop()
    (batch,) = json_lines(daq("batch", "list", plant.config, "--json").stdout)
    assert batch["verdict"] == "pass"
    started = events(plant, "setting_changed")[-1].time + 1
    record = settings_during(history(plant), "oven", started, judged.time)
    assert ([name for _, name in record.recipes], record.changes) == (["profile_3"], [])
    assert record.under("profile_3")["segment_1.temperature"] == "180 °C"

    config = load_config(plant.config)
    shift = Period.of(config, "oven1", judged.time - 3_600_000, judged.time)
    of_batch, of_shift = (
        "\n".join(report_lines(Site.of(config), subject, 200)) for subject in (batch["id"], shift)
    )
    ran = "Segment 1: Ramp time: 30s; Ramp events: none; Temperature: 180 °C"
    assert ran in of_batch and ran in of_shift
    assert "segment 1, temperature | 150 °C | 180 °C" in of_shift


def test_slips_in_the_config(plant):
    plant.add("oven", create("despatch"), watch_settings="10m")
    assert "security_code" in warnings_of(load_config(plant.config))[0]
    plant.settings["devices"]["oven"] |= {"profile": "generic", "points": {"a": {"register": 1}}}
    with pytest.raises(UsageError, match="watch_settings: daq knows no settings"):
        load_config(plant.save())
