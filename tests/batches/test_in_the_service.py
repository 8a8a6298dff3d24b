"""Batches as a user meets them: commands, a formula, an alarm and a kill."""

from daq.control.channel import call
from tests.support.background import in_background
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.faulty_slave import FaultySlave
from tests.support.servers import wait_until


def plant(slave, **more):
    points = {name: {"register": n, "unit": "°C"} for n, name in enumerate(("z1", "z2"))}
    points |= {"run": {"register": 2}, "power": {"register": 3, "unit": "kW"}}
    energy = {"total": "oven.power", "per": "1s", "unit": "kJ"}
    batch = {"fields": ["load"], "spec": "cure", "while": "oven.run != 0", "reset": "calc.energy"}
    slave.registers |= {0: 180, 1: 184, 2: 0, 3: 10}
    return {
        "intervals": {"medium": 0.2},
        "links": {"bus": slave.link()},
        "devices": {
            "oven": {"link": "bus", "address": 1, "timeout": 5, "points": points},
            "calc": {"profile": "computed", "points": {"energy": energy}},
        },
        "groups": {"oven1": {"points": ["oven.z1", "oven.z2"], "batch": batch}},
        "specs": {"cure": {"soak": {"target": 180, "tolerance": 5, "at_least": 1}, "max": 190}},
        **more,
    }


def test_a_pass_by_hand_and_a_fail_by_formula_across_a_kill(tmp_path):
    def running():
        return call(tmp_path / "data", "batch_status")[0]["running"] or {}

    def alarms():
        return [row["message"] for row in call(tmp_path / "data", "alarms") if row["active"]]

    with in_background(FaultySlave()) as slave:
        config = write_config(tmp_path, **plant(slave))
        with Service(config) as service:
            daq("batch", "start", config, "oven1", "--field", "load=4711", "--by", "QA")
            wait_until(lambda: (running()["progress"] or {}).get("soak_seconds", 0) > 1)
            assert "Verdict: pass." in daq("batch", "stop", config, "oven1").stdout

            call(tmp_path / "data", "batch_next", group="oven1", fields={"load": "4712"})
            slave.registers[2] = 1
            second = wait_until(running)["id"]
            assert not alarms()
            slave.registers[0] = 195
            assert "can no longer pass. z1 went above 190 °C" in wait_until(alarms)[0]
            service.kill()
            service.start()
            assert running()["id"] == second
            slave.registers[2] = 0
            wait_until(lambda: f"{second} (load 4712) failed" in service.log())
            assert not alarms()
            service.stop()

    first, last = json_lines(daq("batch", "list", config, "--json").stdout)
    assert (first["verdict"], first["fields"], last["verdict"]) == (
        "pass",
        {"load": "4711"},
        "fail",
    )
    daq("note", config, "oven1", "Door opened", "--at", last["start"])
    shown = daq("batch", "show", config, second).stdout
    for expected in ("Door opened", "no readings", "calc.energy", "195 °C"):
        assert expected in shown
    period = "--from", first["start"], "--to", first["end"]
    assert (
        "Verdict: pass" in daq("batch", "mark", config, "oven1", *period, "--why", "again").stdout
    )
    exported = daq("export", config, "--batch", first["id"], "--format", "jsonl").stdout
    assert {(row["point"], row["value"]) for row in json_lines(exported)} == {
        ("z1", 180),
        ("z2", 184),
    }
    events = [(event["code"], event.get("group")) for event in service.events()]
    assert events.count(("batch_judged", "oven1")) == 3
    assert events.count(("reset", None)) == 2
