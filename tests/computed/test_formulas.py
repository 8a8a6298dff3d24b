"""Formulas: their values, their qualities, and what `check` says of them."""

import random

import pytest

from daq.computed.formula import Feeds, Formula
from daq.computed.inputs import Names
from daq.computed.syntax import FormulaError
from daq.computed.truth import Truth
from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.errors import UsageError
from daq.model import Quality
from tests.computed.bench import Bench, config_with
from tests.support.command import write_config

OPEN, UNCERTAIN = Quality.OPEN_CIRCUIT, Quality.UNCERTAIN


def results(folder, formulas, **readings):
    points = {f"p{n}": {"formula": text} for n, text in enumerate(formulas)}
    found = Bench(folder, points).read(**readings).results()
    return dict(zip(formulas, found.values(), strict=True))


def test_values(tmp_path):
    expected = {
        "m.a + m.b * 2 - 1": 13,
        "-m.b ** 2": -16,
        "2 ** 3 ** 2": 512,
        "=m.a / m.b % 1": 0.5,
        "1 < m.b < m.a and not m.c": 1,
        "m.c != 0 AND m.a / m.c > 1": 0,
        "m.a / m.c if m.c else -1": -1,
        "IF(m.a > m.b or false, 10, 20)": 10,
        "mean(m.a, m.b, 1)": 3.666667,
        "median(m.a, m.b, 1, 100)": 5,
        "spread(m.a, m.b, m.c) + sum(1, 2)": 9,
        "sqrt(m.b) + abs(-1) + log(exp(2)) + log10(1000) + log(8, 2)": 11,
        "round(2.5) + round(1.005, 2) + floor(-0.5)": 3.01,
        "bit(m.a, 1) + bit(0x10, 4) + bit(m.a, 0)": 2,
        "21.3 - 21.1 == 0.2": 1,
        "123456789 + 0.25": 123456789.25,
        "`m.zone 1-a` + 'm.zone 1-a'": 14,
        "p0 + calc.p1": -3,
        "+".join(["1"] * 1999): 1999,
    }
    found = results(tmp_path, expected, a=6, b=4, c=0, **{"zone 1-a": 7})
    assert found == {text: (value, "good") for text, value in expected.items()}


def test_what_has_no_result_is_invalid(tmp_path):
    texts = ["9 ** 9 ** 9 ** 9", "1 / m.c", "1 % m.c", "sqrt(-1)", "log(m.c)", "exp(1000)"]
    texts += ["1e308 * 10 > 1", "1 / (1e308 + 1e308)", "(-8) ** 0.5", "round(1, 1e9)", "bit(1, 99)"]
    assert results(tmp_path, texts, c=0) == dict.fromkeys(texts, (None, "invalid"))


def test_bad_and_uncertain_inputs(tmp_path):
    expected = {
        "m.a + m.b": (None, "no_data"),
        "m.a if true else m.b": (None, "no_data"),
        "m.flow": (None, "no_data"),  # never read
        "m.a + m.c": (4, "uncertain"),
        "mean(m.a, m.b, m.t, at_least=2)": (3, "uncertain"),
        "mean(m.a, m.b, m.t, at_least=3)": (None, "no_data"),
        "mean(m.a, m.c, at_least=2)": (None, "no_data"),
        "max(m.a, m.t * 2, at_least=1)": (10, "good"),
        "max(m.a, m.t, at_least=1) + m.c": (8, "uncertain"),
        "max(m.a, m.b, at_least=1) + m.b": (None, "no_data"),
        "p3 * 2": (8, "uncertain"),
    }
    assert results(tmp_path, expected, a=1, b=OPEN, c=(3, UNCERTAIN), t=5) == expected


def test_a_stale_input_gives_no_value(tmp_path):
    bench = Bench(tmp_path, {"x": {"formula": "m.a"}}).read(a=1)
    bench.wait(3)
    assert bench["x"] == (1, "good")
    bench.wait(0.1)
    assert bench["x"] == (None, "no_data")


@pytest.mark.parametrize(
    ("unit", "t", "u", "mean"),
    [("C", 100, 90, 100), ("F", 212, 194, 212), ("K", 373.15, 363.15, 373.15)],
)
def test_a_formula_means_the_same_in_any_unit(tmp_path, unit, t, u, mean):
    points = {
        "mean": {"formula": "mean(m.t, m.u) + 5", "unit": "°C"},
        "spread": {"formula": "m.t - m.u", "unit": "°C", "difference": True},
        "hot": {"formula": "m.t >= 100 °C and m.t - m.u < 11 °C and spread == 10"},
        "wide": {"formula": "spread == 18 °F"},
    }
    bench = Bench(tmp_path, points, temperature_unit=unit).read(t=t, u=u)
    assert [value for value, _ in bench.results().values()] == [mean, 10, 1, 1]
    assert (bench.shown_units["mean"], bench.shown_units["spread"]) == (bench.units["t"], "°C")


def test_rolling_functions(tmp_path):
    texts = {name: f"rolling_{name}(m.a, 10s)" for name in ("mean", "min", "max")}
    texts["rate"] = "rate(m.a, 10s, 1m)"
    bench = Bench(tmp_path, {name: {"formula": text} for name, text in texts.items()})
    for value in range(5):
        bench.hold(1, a=value)
    assert bench["mean"] == (1.5, "uncertain")  # the window is not full
    for value in range(5, 21):
        bench.hold(1, a=value)
    expected = {"mean": 14.5, "min": 10, "max": 20, "rate": 60}
    assert bench.results() == {name: (value, "good") for name, value in expected.items()}
    bench.hold(4, a=OPEN)
    assert set(bench.results().values()) == {(None, "no_data")}
    bench.hold(2, a=100)
    assert bench["mean"] == (round((16 + 17 + 18 + 19 + 20 + 100) / 6, 5), "uncertain")
    assert bench["rate"] == (0, "uncertain")  # nothing is assumed about the gap


@pytest.mark.parametrize(("unit", "scale", "zero"), [("C", 1, 0), ("F", 1.8, 32), ("K", 1, 273.15)])
def test_mean_kinetic_temperature(tmp_path, unit, scale, zero):
    points = {"mkt": {"formula": "mkt(m.t, 70s)", "unit": "°C"}}
    bench = Bench(tmp_path, points, temperature_unit=unit)
    for celsius in (2, 2, 5, 8, 8, 8, 8):
        bench.hold(10, t=celsius * scale + zero)
    value, quality = bench.read(t=zero)["mkt"]
    assert (round((value - zero) / scale, 2), quality) == (6.25, "good")


def test_a_long_window_is_bounded_and_outlasts_a_restart_in_another_unit(tmp_path):
    points = {"mkt": {"formula": "mkt(m.t, 1h)", "unit": "°C"}}
    bench = Bench(tmp_path, points)
    bench.hold(4000, t=25)
    state = bench.engine.window_state(bench.time, bench.now)
    assert len(str(state)) < 100_000
    bench.stored |= state
    bench.reload(points, temperature_unit="F")
    bench.kill(down_for=10)
    bench.hold(2, t=32)
    assert bench["mkt"] == (pytest.approx(77, abs=0.01), "good")


def test_a_condition_is_true_false_or_unknown(tmp_path):
    bench = Bench(tmp_path, {"x": {"formula": "1"}})
    running = Truth("m.a != 0", bench.config)
    seen = [running.holds(bench.latest_of, bench.now)]
    for reading in (2, 0, OPEN, 1):
        seen.append(running.holds(bench.read(a=reading).latest_of, bench.now))
    seen.append(running.holds(bench.latest_of, bench.now + 4))
    assert seen == [None, True, False, None, True, None]


REFUSED = {
    "m.a + m.flw": "character 7: no point is named 'm.flw'; did you mean 'm.flow'",
    "m.zone 1-a": "character 8: expected an operator",
    "m.a +": "character 6: expected a number, a point or a function, but the formula ends",
    "m.a ^ 2": "write ** for a power",
    "m.a = 2": "write == to compare",
    "1,5 * m.a": "write decimals with a point",
    "__import__('os')": "no function is named '__import__'",
    "m.a.__class__": "no point is named",
    "(1).real": "character 4",
    "sqrt(1, 2)": "sqrt takes 1 argument",
    "mean(m.a, 5m)": "rolling_mean(POINT, 5m)",
    "rolling_max(m.a + 1, 5m)": "write rolling_max(POINT, 5m)",
    "mean(m.a, m.b, at_least=3)": "from 1 to 2",
    "sum(m.a, m.b, at_least=1)": "at_least goes last in min",
    "mkt(m.flow, 1h)": "m.flow is in l/s",
    "m.t > 5 °C and m.u < 90 °F": "works in °C",
    "x + 1": "depends on itself: calc.x uses calc.x",
    "(" * 31 + "1" + ")" * 31: "nested more than 30 deep",
    "-" * 3000 + "1": "nested more than 30 deep",
    "1+" * 2000 + "1": "at most 4,000 characters",
}


@pytest.mark.parametrize(
    ("point", "message"),
    [
        *(({"formula": text}, message) for text, message in REFUSED.items()),
        ({}, "needs one of formula, total"),
        ({"total": "m.flow"}, "needs the rate's time base"),
        ({"total": "m.flow", "count": "m.a"}, "does not go with 'total'"),
        ({"formula": "1", "register": 3}, "does not apply to a point with no register"),
        ({"formula": "1", "writable": True}, "does not apply"),
        ({"formula": "1", "reset": {"at": "06:00"}}, "applies only to total"),
        ({"count": "m.a", "reset": {"at": "6 o'clock"}}, "time of day"),
        ({"count": "x_gap"}, "depends on itself"),
        ({"lethality": "m.a"}, "m.a has no unit"),
        ({"lethality": "m.t", "unit": "s"}, "is in minutes"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_slip_is_refused_with_its_place(tmp_path, point, message):
    with pytest.raises(UsageError, match=r"daq.yaml:\d+: devices.calc.points.x") as error:
        config_with(tmp_path, {"x": point})
    assert message in str(error.value)


def test_a_cycle_through_two_devices_and_a_link_on_one(tmp_path):
    def device(formula):
        return {"profile": "computed", "points": {"x": {"formula": formula}}}

    devices = {"one": device("two.x"), "two": device("one.x")}
    with pytest.raises(UsageError, match=r"one\.x uses two\.x uses one\.x"):
        load_config(write_config(tmp_path, devices=devices))
    with pytest.raises(UsageError, match="address: does not apply to a device that is on no link"):
        load_config(write_config(tmp_path, devices={"one": device("1") | {"address": 1}}))


@pytest.mark.parametrize(
    ("point", "warning"),
    [
        ({"formula": "2 * (m.t + m.flow)"}, "mixes °C with l/s, at character 6"),
        ({"formula": "max(m.flow, 0)", "unit": "l/h"}, "its formula gives l/s"),
        ({"formula": "m.t - m.u", "unit": "°C"}, "difference: true"),
        ({"formula": "m.t * 1.8 + 32", "unit": "°F"}, "already arrive in °F"),
        ({"formula": "max(m.a, 1,5)"}, "takes 1,5 as two numbers"),
        ({"formula": "m.c"}, "m.c, which is not enabled"),
        ({"total": "m.flow", "per": "1h"}, "write 'per: 1s'"),
        ({"lethality": "m.t", "z": 18}, "a z of 18 °C"),
        ({"formula": "m.t * m.flow + m.a", "unit": "kW"}, None),
        ({"formula": "mean(m.t, m.u) - 2", "unit": "°F"}, None),
        ({"lethality": "m.t", "reference": "250 °F", "z": "18 °F"}, None),
    ],
)
def test_warnings(tmp_path, point, warning):
    found = warnings_of(config_with(tmp_path, {"x": point}, {"c": {"enabled": False}}))
    assert [warning in line for line in found] == [True] if warning else not found, found


def test_a_point_list(tmp_path):
    (tmp_path / "calc.csv").write_text(
        "Name;Formula;Total;Per;Scale;Unit;Reset.at;Alarms.high.above\n"
        "rate;max(1.5, 1);;;;l/min;;2,5\n"
        "used;;rate;1m;0,001;m3;06:00 18:00;\n",
        encoding="utf-8-sig",
    )
    calc = {"profile": "computed", "points_file": "calc.csv"}
    rate, used = (
        load_config(write_config(tmp_path, devices={"c": calc})).devices["c"].points.values()
    )
    assert (rate.formula, rate.alarms["high"].above) == ("max(1.5, 1)", 2.5)
    assert (used.total, used.per, used.scale) == ("rate", 60, 0.001)
    assert used.reset.at == [(6, 0), (18, 0)]


def test_any_text_is_refused_or_gives_a_reading(tmp_path):
    names, chance = Names(config_with(tmp_path, {"x": {"formula": "1"}})), random.Random(1)
    words = ["1", "0", "1e308", "-", "+", "*", "/", "**", "(", ")", ",", "<", "if", "else", "not"]
    words += [
        "max(",
        "round(",
        "bit(",
        "log(",
        "mkt(",
        "rate(",
        "at_least=",
        "5m",
        "'",
        "5 K",
        "m.t",
    ]
    accepted = 0
    for _ in range(10_000):
        text = " ".join(chance.choices(words, k=chance.randint(0, 7)))
        try:
            value, quality = Formula(text, names, Feeds()).evaluate(0)
        except FormulaError:
            continue
        accepted += 1
        assert (value is not None) == Quality(quality).has_value, text
    assert accepted > 200
