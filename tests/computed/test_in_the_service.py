"""Computed points as a user meets them: commands, alarms, an output channel and a kill."""

import struct
from datetime import datetime
from itertools import pairwise

import pytest

from daq.control.channel import call
from tests.support.background import in_background
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.faulty_slave import FaultySlave
from tests.support.servers import wait_until


def plant(slave, **more):
    points = {
        "flow": {"register": 0, "unit": "l/s"},
        "zone": {"register": 1, "type": "int16", "unit": "°C"},
        "copy": {"register": 9, "writable": True},
    }
    meter = {"link": "bus", "address": 1, "timeout": 5, "points": points}
    calc = {
        "twice": {"formula": "2 * meter.flow", "alarms": {"high": {"above": 3}}},
        "water": {"total": "meter.flow", "per": "1s", "unit": "l"},
        "warmer": {"formula": "meter.zone + 10", "unit": "°C"},
    }
    return {
        "intervals": {"medium": 0.1},
        "links": {"bus": slave.link()},
        "devices": {
            "meter": meter | {"outputs": {"copy": {"from": "calc.twice"}}},
            "calc": {"profile": "computed", "points": calc},
        },
        **more,
    }


def test_a_life_with_a_kill_a_change_of_unit_and_a_reset(tmp_path):
    def live(point):
        devices = call(tmp_path / "data", "live")["devices"]
        found = [each for one in devices for each in one["points"] if each["point"] == point]
        return found[0]["value"] or 0 if found else 0

    def await_more_water():
        before = wait_until(lambda: live("water"))
        wait_until(lambda: live("water") > before + 1)

    with in_background(FaultySlave()) as slave:
        slave.registers |= {0: 2, 1: 90}
        config = write_config(tmp_path, **plant(slave))
        rows = json_lines(daq("read", config, "--json").stdout)
        values = {row["point"]: row["value"] for row in rows if row["device"] == "calc"}
        assert values == {"twice": 4, "water": None, "water_gap": None, "warmer": 100}

        with Service(config) as service:
            await_more_water()
            copied = struct.pack(">BHH", 6, 9, 4)
            wait_until(lambda: any(copied in asked.frame for asked in slave.asked))
            service.kill()
            service.start()
            await_more_water()
            write_config(tmp_path, **plant(slave, temperature_unit="F"))
            service.reload()
            wait_until(lambda: live("warmer") == 212)
            await_more_water()
            assert "did you mean 'calc.water'" in daq("reset", config, "calc.watr", code=2).stderr
            (reset,) = json_lines(daq("reset", config, "calc", "--by", "QA", "--json").stdout)
            service.stop()

    def seconds(row):
        return datetime.fromisoformat(row["time"]).timestamp()

    events, readings = service.events(), service.export()
    assert ("calc", "twice", "high") in [(e["device"], e["point"], e["code"]) for e in events]
    assert [e["value"] for e in events if e["code"] == "reset"] == [reset["value"]]
    assert {(r["value"], r["unit"]) for r in readings if r["point"] == "warmer" and r["value"]} == {
        (100, "°C"),
        (212, "°F"),
    }
    # The total is what an auditor would work out from the stored flow.
    restart = [seconds(event) for event in events if event["code"] == "started"][1]
    flows = [r for r in readings if r["point"] == "flow" and seconds(r) <= seconds(reset)]
    stood = [
        (one["value"] or 0) * (seconds(two) - seconds(one))
        for one, two in pairwise(flows)
        if not seconds(one) < restart <= seconds(two) and seconds(two) - seconds(one) <= 3
    ]
    assert reset["value"] == pytest.approx(sum(stood), abs=0.3)
