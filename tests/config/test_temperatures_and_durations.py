"""Numbers that carry their unit."""

import pytest

from daq.config import load_config
from daq.config.temperatures import temperatures_of
from daq.errors import UsageError
from daq.timespec import parse_duration


def load(tmp_path, point, unit="C", more=""):
    path = tmp_path / "daq.yaml"
    path.write_text(
        f"temperature_unit: {unit}\nlinks: {{lan: {{host: localhost}}}}\n"
        "devices:\n  oven:\n    link: lan\n    address: 1\n    points:\n"
        f"      q: {{register: 9, unit: °C}}\n"
        f"      p: {{register: 0, type: int16, {point}}}\n{more}"
    )
    return load_config(path)


@pytest.mark.parametrize(
    ("unit", "point", "limit", "key", "number"),
    [
        ("C", "unit: °C", "above: 212 °F", "above", 100),
        ("F", "unit: °C", "above: 100°C", "above", 212),
        ("F", "unit: °C", "above: 450 °F", "above", 450),
        ("K", "unit: °F", "below: -40 degF", "below", 233.15),
        ("C", "unit: °C", "below: 300 K", "below", 26.85),
        ("C", "unit: °C", "above: 212F", "above", 100),
        ("C", "unit: °C", "above: 1, hysteresis: 9 °F", "hysteresis", 5),
        ("F", "unit: °C", "rise: 5 °C, per: 1m", "rise", 9),
        ("C", "unit: °C", "deviation_out: 18 °F, from: 212 °F", "deviation_out", 10),
        ("C", "unit: °C", "deviation_out: 18 °F, from: 212 °F", "origin", 100),
        ("C", "unit: °F, convert: false", "above: 100 °C", "above", 212),
        ("C", "unit: °F, difference: true", "above: 10 °C", "above", 18),
    ],
)
def test_a_limit_arrives_in_the_reported_unit(tmp_path, unit, point, limit, key, number):
    config = load(tmp_path, f"{point}, alarms: {{a: {{{limit}}}}}", unit)
    assert getattr(config.devices["oven"].points["p"].alarms["a"], key) == number


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ("unit: bar, alarms: {a: {above: 5 °C}}", "the point is in bar"),
        ("alarms: {a: {above: 5 °C}}", "has no 'unit'"),
        ("unit: °C, alarms: {a: {below: -500 °F}}", "absolute zero"),
        ("unit: °C, writable: true, min: 100 °C, max: 200 °F", "is above 'max'"),
    ],
)
def test_a_temperature_that_cannot_be_meant_is_refused(tmp_path, point, words):
    with pytest.raises(UsageError, match=rf"daq.yaml:9: .*{words}"):
        load(tmp_path, point)


def test_bare_temperatures_are_told_from_those_with_a_unit(tmp_path):
    config = load(
        tmp_path,
        "unit: °F, writable: true, min: 0, max: 392 °F, alarms: {a: {above: 150}}",
        more="      r: {register: 3, unit: bar, alarms: {a: {above: 2}}}\n"
        "    outputs: {p: {from: q, default: 212 °F}}",
    )
    assert config.devices["oven"].outputs["p"].default == 100
    assert {each.keys[-1]: (each.value, each.is_bare) for each in temperatures_of(config)} == {
        "min": (0, True),
        "max": (200, False),
        "above": (150, True),
        "default": (100, False),
    }


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("0.5", 0.5),
        ("250ms", 0.25),
        ("1h30m", 5400),
        ("1 hour, 30 minutes", 5400),
        ("1 h 30 min", 5400),
        ("1,5 h", 5400),
        ("2 Weeks", 1_209_600),
        ("1 year", 31_557_600),
        ("12 months", 31_557_600),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "1h30", "1,500s", "1m1h", "1y6M", "-1s", "2 fortnights"])
def test_an_unclear_duration_is_refused(text):
    with pytest.raises(ValueError, match=r"should be like|minutes or months"):
        parse_duration(text)
