from datetime import datetime, timedelta

import pytest

from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.errors import UsageError
from daq.timezones import zone_or_local

PLANT = """\
links: {bus: {host: localhost}}
devices:
  mux.1: {link: bus, address: 1, profile: mtl838c, points: {input_3: {enabled: false}}}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (path := tmp_path / "daq.yaml").write_text(PLANT + text, encoding="utf-8")
        return load_config(path)

    return load


def test_a_group_gives_its_points_in_order(load):
    config = load("groups: {oven: {label: Oven 1, points: [mux.1.input_2, mux.1.input_1]}}")
    assert config.group_points("oven") == [("mux.1", "input_2"), ("mux.1", "input_1")]
    assert warnings_of(config) == []
    with pytest.raises(UsageError, match="did you mean 'oven'"):
        config.group_points("ovn")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("groups: {a: {points: [mux.1.inpt_1]}}", "did you mean 'mux.1.input_1'"),
        ("groups: {a: {points: [input_1]}}", "DEVICE.POINT"),
        ("groups: {a: {points: [mux.1.cj_1, mux.1.cj_1]}}", "twice"),
        ("timezone: Berlin", "did you mean 'Europe/Berlin'"),
        ("timezone: EST", "is not a time zone"),
        ("timezone: GMT+1", "like Europe/Berlin"),
    ],
)
def test_a_slip_is_refused_with_its_line(load, text, message):
    with pytest.raises(UsageError, match=f"daq.yaml:4: .*{message}"):
        load(text)


def test_a_disabled_point_in_a_group_is_a_warning(load):
    (warning,) = warnings_of(load("groups: {a: [mux.1.input_3]}"))
    assert "mux.1.input_3 is not enabled" in warning


def test_a_zone_may_be_in_any_letter_case(load):
    assert str(load("timezone: america/new york").zone) == "America/New_York"


@pytest.mark.parametrize("variable", ["Europe/Berlin", "CET-1CEST,M3.5.0,M10.5.0/3"])
def test_the_machines_zone_has_its_summer_time(monkeypatch, variable):
    monkeypatch.setenv("TZ", variable)
    offsets = [datetime(2026, month, 1, tzinfo=zone_or_local(None)).utcoffset() for month in (1, 7)]
    assert offsets == [timedelta(hours=1), timedelta(hours=2)]
