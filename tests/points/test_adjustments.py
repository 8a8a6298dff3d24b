"""`valid`, `correction` and `states`, from the config file to a scan."""

import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.errors import UsageError
from daq.sim import create
from tests.points.test_decoding import decoded, seeded
from tests.support.rig import Rig
from tests.support.table_device import TableDevice

CERTIFICATE = [[100, 0.5], [300, -1.5]]
WITH_UNITS = "unit: °C, correction: [[100 °C, 0.5 °C], [300 °C, -1.5 °C]], valid: {max: 1400 °C}"


def loaded(folder, device, unit="C"):
    path = folder / "daq.yaml"
    path.write_text(
        f"temperature_unit: {unit}\nlinks: {{l: {{host: 127.0.0.1}}}}\n"
        f"devices:\n  d: {{link: l, address: 1, {device}}}\n"
    )
    return load_config(path)


def rig_of(config, handle, memory=None):
    given = config.devices["d"].model_dump(exclude_unset=True)
    return Rig(handle, unit=config.temperature_unit, memory=memory, **given)


@pytest.mark.parametrize(
    ("count", "point", "expected"),
    [
        (200, {"correction": CERTIFICATE}, 199.5),
        (123, {"correction": CERTIFICATE[::-1]}, 123.27),
        (-40, {"correction": CERTIFICATE}, -39.5),
        (900, {"correction": CERTIFICATE}, 898.5),
        (2000, {"correction": CERTIFICATE, "scale": 0.1}, 199.5),
        (-1, {"correction": CERTIFICATE, "invalid": -1}, "invalid"),
        (31_000, {"valid": {"min": 0, "max": 1400}}, "over_range"),
        (-1, {"valid": {"min": 0}}, "under_range"),
        (1400, {"valid": {"min": 0, "max": 1400}}, 1400),
        (0, {"valid": {"min": 0}, "correction": [[0, -1]]}, -1.0),
        (1000, {"unit": "°F", "valid": {"max": "1000 °F"}}, 537.8),
        (1001, {"unit": "°F", "valid": {"max": "1000 °F"}}, "over_range"),
    ],
)
def test_worked_examples(count, point, expected):
    assert repr(decoded(struct.pack(">h", count), type="int16", **point)) == repr(expected)


@seeded
@given(
    st.dictionaries(st.integers(-50, 50), st.integers(-49, 49), min_size=1, max_size=8),
    st.integers(-8000, 8000),
)
def test_a_correction_agrees_with_numpy(table, count):
    rows = [(10 * at, amount / 10) for at, amount in table.items()]
    expected = count / 10 + np.interp(count / 10, *zip(*sorted(rows), strict=True))
    value = decoded(struct.pack(">h", count), type="int16", decimals=1, correction=rows)
    assert value == pytest.approx(expected, abs=0.051)


def test_a_change_is_told_once_and_another_temperature_unit_is_none(tmp_path):
    unit, memory = TableDevice(), {}
    unit.holding[0] = 200

    def restart(keys, temperature_unit="C"):
        config = loaded(tmp_path, f"points: {{p: {{register: 0, {keys}}}}}", temperature_unit)
        rig = rig_of(config, unit, json.loads(json.dumps(memory)))
        value = rig.scan()["p"][0]
        rig.learn()
        memory.update(rig.device.context.memory)
        return value, [notice.message for notice in rig.notices]

    rows = "+0.5 at 100 °C, -1.5 at 300 °C"
    assert restart("unit: °C") == (200, [])
    assert restart(WITH_UNITS) == (199.5, [f"The correction of p is now {rows}; it was none"])
    assert restart(WITH_UNITS, "F") == (391.1, [])
    assert restart(WITH_UNITS, "K") == (472.65, [])
    assert restart(f"unit: °C, correction: {CERTIFICATE}") == (199.5, [])
    assert len(restart(f"unit: °C, correction: {CERTIFICATE}", "F")[1]) == 1
    assert "is now none; it was +0.5 at 100 °F" in restart("unit: °C")[1][0]
    assert restart("unit: °C") == (200, [])


def test_a_profiles_point_is_corrected_and_its_layout_says_so(tmp_path):
    oven = create("despatch", 1)
    oven.pin("pv", 100)  # °C
    keys = "profile: despatch, label: Oven 1, points: {pv: {correction: [[0 °C, 1 °C]]}}"
    rig = rig_of(loaded(tmp_path, keys, "F"), oven.handle)
    assert rig.scan()["pv"] == (212 + 1.8, "good")
    layout = rig.device.plan(rig.device.stages(("medium",))[0]).layout
    assert layout.label == "Oven 1"
    assert {p.name: p.correction for p in layout.points if p.correction} == {"pv": ((32.0, 1.8),)}


def test_a_point_list_says_the_same_as_yaml(tmp_path):
    (tmp_path / "p.csv").write_text(
        "Name;Register;Type;Exponent from;Valid min;Valid.max;Correction;States;States.7;Enron\n"
        "power;0;MOD10K32;1,5;;;;;;\n"
        '1,5;2;int16;;-3;3,5;;;;\nload;3;;;;;"100 = 0,5; 300 = -1,5";;;\n'
        "again;4;;;;;100: 0,5, 300: -1,5;;;\n"
        "mode;5;;;;;;0=Off, 1=Heating, fast | -1=Wahr;No;\n"
        "flow;7001;float32;;;;;;;yes\n"
    )
    in_yaml = (
        'points: {power: {register: 0, type: mod10k32, exponent_from: "1,5"},'
        '"1,5": {register: 2, type: int16, valid: {min: -3, max: 3.5}},'
        f"load: {{register: 3, correction: {CERTIFICATE}}},"
        f"again: {{register: 4, correction: {CERTIFICATE}}},"
        'mode: {register: 5, states: {0: Off, 1: "Heating, fast", -1: Wahr, 7: No}},'
        "flow: {register: 7001, type: float32, enron: true}}"
    )
    points = loaded(tmp_path, "points_file: p.csv").devices["d"].points
    assert points == loaded(tmp_path, in_yaml).devices["d"].points
    assert points["mode"].states == {0: "Off", 1: "Heating, fast", -1: "Wahr", 7: "No"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("correction: [100, 0.5]", "correction: should be rows"),
        ("correction: [[100, 1], [100, 2]]", "two rows for the reading 100"),
        ("correction: [[1, 5], [2, 0]]", "no higher than"),
        ("correction: [[1 °C, 5]]", "the point has no 'unit'"),
        ("correction: [[1, 1]], writable: true", "correction: does not go with 'writable'"),
        ("decimals_from: s, writable: true", "decimals_from: does not go with 'writable'"),
        ("exponent_from: ss", "exponent_from: needs another point.*did you mean 's'"),
        ("exponent_from: p", "needs another point"),
        ("exponent_from: s, decimals: 1", "decimals: does not go with"),
        ("valid: {min: 5, max: 1}", "valid.min: is above 'max'"),
        ("valid: {}", "needs 'min' or 'max'"),
        ("type: text, length: 2, valid: {min: 0}", "does not apply to text"),
        ("states: {Off: 0}", "states.Off"),
        ("states: {0: ''}", "a state's name"),
        ("enron: true", "enron: needs a register with a type of 32"),
        ("type: int48, bit: 3", "does not apply to int48"),
    ],
)
def test_slips_are_named(tmp_path, keys, message):
    with pytest.raises(UsageError, match=f"daq.yaml:4: .*{message}"):
        loaded(tmp_path, f"points: {{p: {{register: 0, {keys}}}, s: {{register: 9}}}}")


@pytest.mark.parametrize(
    ("keys", "unit", "warning"),
    [
        (f"unit: °C, correction: {CERTIFICATE}, valid: {{min: 0}}", "C", None),
        (WITH_UNITS, "F", None),
        (
            f"unit: °C, correction: {CERTIFICATE}",
            "F",
            "correction: its bare numbers are taken as °F",
        ),
        ("unit: °F, valid: {min: 0, max: 900}", "C", "valid: its bare numbers are taken as °C"),
        ("correction: [[0, 0.2], [100, 100.5]]", "C", "look like true values"),
        ("exponent_from: s", "C", "a negative exponent gives no value"),
        ("decimals_from: s", "C", None),
    ],
)
def test_doubts(tmp_path, keys, unit, warning):
    points = f"points: {{p: {{register: 0, type: int16, {keys}}}, s: {{register: 9}}}}"
    warnings = warnings_of(loaded(tmp_path, points, unit))
    assert [warning in line for line in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("point", "message"),
    [("status", "a status word"), ("stop", "only written")],
)
def test_what_a_profile_cannot_have_corrected(tmp_path, point, message):
    with pytest.raises(UsageError, match=message):
        loaded(tmp_path, f"profile: despatch, points: {{{point}: {{correction: [[0, 1]]}}}}")


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ("", ["Stopped", "Running", "On hold"]),
        ("running_state: 2", ["Stopped", "On hold", "Running"]),
        ("points: {run_state: {states: {0: Off}}}", ["Off", "Running", "On hold"]),
    ],
)
def test_an_ovens_states_have_names_even_if_it_is_silent_after_a_restart(tmp_path, keys, names):
    config = loaded(tmp_path, f"profile: despatch, {keys}")
    rig = rig_of(config, create("despatch", 1).handle)
    rig.learn()
    restarted = rig_of(config, lambda _: None, json.loads(json.dumps(rig.device.context.memory)))
    assert restarted.device.catalog.points == rig.device.catalog.points
    points = {point.name: point for point in rig.device.catalog.points}
    assert [points["run_state"].state_name(number) for number in range(3)] == names
    assert points["mode"].state_name(3) == "Profile"
