"""Slips in jobs and text inputs, and what `daq check` says of them."""

import subprocess
import sys

import pytest

from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.config.temperatures import temperatures_of
from daq.errors import UsageError
from tests.support.command import daq

PLANT = """
links:
  bus: {serial: /dev/ttyUSB0}
devices:
  oven:
    link: bus
    address: 1
    profile: despatch
    security_code: 123
    points: {stop: {writable: true}, setpoint: {writable: true, max: 250}}
  plc:
    link: bus
    address: 2
    points:
      pv: {register: 0, unit: °C, alarms: {hot: {above: 200 °C}}}
      flow: {register: 1, unit: l/min, writable: true}
      copy: {register: 2, unit: °C, writable: true}
    outputs: {copy: {from: pv}}
groups:
  oven1: {points: [plc.pv], batch: {fields: [load]}}
"""
NOTE = "{note: Hello}"


def saved(folder, more):
    (path := folder / "daq.yaml").write_text(PLANT + more, encoding="utf-8")
    return path


def job(when="startup", do=NOTE):
    return f"jobs:\n  j: {{when: {when}, do: {do}}}\n"


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        (job("{raised: plc.pv.hto}"), ":22: jobs.j.when.raised: no alarm is named 'plc.pv.hto'; d"),
        (job("{raised: plc.pv}"), "did you mean 'plc.pv.hot'"),
        (job("{raised: pcl.pv.hot}"), "did you mean 'plc'"),
        (job("{at: '25:00'}"), "should be a time of day"),
        (job("{at: '06:00', every: 1h}"), "does not go with 'at'; for several, make a list"),
        (job("{every: 10ms}"), "jobs.j.when.every"),
        (job("[startup, startup]"), "is listed twice"),
        (job("{text: scanner}"), "no text input is named 'scanner'"),
        (job("{batch_stopped: oven}"), "did you mean 'oven1'"),
        (job("button", "{write: oven.stop, value: 1}"), "needs 'writes: true' under 'web'"),
        (job(do="{}"), "needs one of write, note"),
        (job(do="{write: oven.stop}"), "needs either a 'value'"),
        (job(do="{write: oven.run, value: 1}"), "'writable: true'"),
        (job(do="{write: oven.stpo, value: 1}"), "no point is named 'oven.stpo'"),
        (job(do=f"[{NOTE}, {{write: oven.setpoint, value: 500 °F}}]"), "do.1.value: cannot be wr"),
        (job(do="{write: plc.flow, value: 50 °C}"), "the point is in l/min"),
        (job(do="{write: oven.stop, value: 1 °C}"), "oven.stop is none"),
        (job(do="{write: plc.flow, from: plc.pv}"), "the source is in °C"),
        (job(do="{write: plc.copy, value: 1}"), "an output channel copies"),
        (job(do="{note: '{tiem}'}"), "cannot fill in {tiem}"),
        (job(do="{start_batch: oven1, fields: {lod: 1}}"), "did you mean 'load'"),
        (job(do="{reset: plc.pv}"), "no total is named"),
        (job(do="{report: oven1, send: night}"), "no notify sink is named"),
        (job(do="{print: p, lines: [a]}"), "no printer is named"),
        ("text_inputs: {s: {serial: /dev/ttyUSB0}}", "is also the port of 'bus'"),
        ("text_inputs: {s: {host: reader.example}}", "needs the 'port'"),
        ("text_inputs: {s: {serial: /dev/ttyS1, start: STX}}", "needs an 'end' or a 'timeout'"),
        ("text_inputs: {s: {serial: /dev/ttyS1, end: 13}}", "codes like [13]"),
        ("text_inputs: {s: {serial: /dev/ttyS1, groups: oven1, field: lot}}", "no field 'lot'"),
    ],
)
def test_a_slip_is_named(tmp_path, more, expected):
    with pytest.raises(UsageError) as error:
        load_config(saved(tmp_path, more))
    assert expected in str(error.value)


def test_an_alarm_that_an_instrument_may_not_have_is_a_warning(tmp_path):
    warning = warnings_of(load_config(saved(tmp_path, job("{raised: oven.ofline}"))))[-1]
    assert "did you mean 'oven.offline'" in warning


def test_only_a_bare_temperature_follows_the_unit(tmp_path):
    writes = {"oven.stop": 1, "plc.flow": 5, "oven.setpoint": 180}
    steps = [f"{{write: {point}, value: {value}}}" for point, value in writes.items()]
    steps.append("{write: oven.setpoint, value: 212 °F}")
    config = load_config(saved(tmp_path, job(do=f"[{', '.join(steps)}]")))
    found = [each for each in temperatures_of(config) if each.keys[0] == "jobs"]
    assert [(each.value, each.is_bare) for each in found] == [(180, True), (100, False)]


def test_check_lists_every_write_that_needs_no_person(tmp_path):
    jobs = """
web: {listen: 8080, writes: true, token: a-token-for-the-tests}
jobs:
  quench: {when: {raised: plc.pv.hot}, do: {write: oven.stop, value: 1}}
  warm: {when: [{at: "05:30", day: mon}, startup], do: {write: oven.setpoint, from: plc.pv}}
  by_hand: {when: button, do: {write: plc.flow, value: 7}}
  unused: {enabled: false, when: startup, do: {write: plc.flow, value: 8}}
"""
    shown = daq("check", saved(tmp_path, jobs)).stdout.partition("need no person\n")[2]
    assert [" ".join(line.split()) for line in shown.splitlines()[1:]] == [
        "oven the password when daq logs in its 'security_code'",
        "plc.copy the value of pv every 1 s an output channel",
        "oven.stop 1 when alarm plc.pv.hot is raised job quench",
        "oven.setpoint the value of plc.pv at 05:30 each Monday or each time daq starts job warm",
    ]


def test_a_plant_that_uses_neither_loads_neither(tmp_path):
    script = """
import asyncio, pathlib, sys
from daq.config import load_config
from daq.service.service import Service
path = pathlib.Path(sys.argv[1])
asyncio.run(Service(path, load_config(path)).run(0.1))
print([m for m in sys.modules if m.startswith(("daq.jobs", "daq.text_in", "daq.service.jobs."))])
"""
    path = tmp_path / "daq.yaml"
    path.write_text("devices: {calc: {profile: computed, points: {one: {formula: '1'}}}}")
    result = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert result.stdout.splitlines()[-1] == "[]", result.stderr
