"""A list of points is checked once, but what is found counts for each device that has it."""

import pytest

from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.config.temperatures import temperatures_of
from daq.errors import UsageError


@pytest.fixture
def load(tmp_path):
    def load(point, second=""):
        path = tmp_path / "daq.yaml"
        path.write_text(
            "links: {bus: {host: 127.0.0.1}}\n"
            "devices:\n"
            f"  one: {{link: bus, address: 1, points: &points {{zone: {point}}}}}\n"
            f"  two: {{link: bus, address: 2, points: *points{second}}}\n",
            encoding="utf-8",
        )
        return load_config(path)

    return load


@pytest.mark.parametrize(
    ("point", "key"),
    [
        ("{register: 0, type: float32, decimals: 1}", "decimals"),
        ("{register: 0, correction: [[100, 101], [200, 202]]}", "correction"),
    ],
)
def test_each_device_has_the_doubt(load, point, key):
    warnings = "\n".join(warnings_of(load(point)))
    assert f"devices.one.points.zone.{key}:" in warnings
    assert f"devices.two.points.zone.{key}:" in warnings


def test_each_device_has_the_temperature(load):
    found = temperatures_of(load("{register: 0, unit: °C, alarms: {hot: {above: 450}}}"))
    assert [(each.point, each.value) for each in found] == [
        (("one", "zone"), 450),
        (("two", "zone"), 450),
    ]


@pytest.mark.parametrize(
    ("point", "second", "problem"),
    [
        ("{register: 0, type: float32}", ", max_block: 1", "a value is never split"),
        ("{register: 0, alarms: {d: {deviation_out: 5, from: two.zone}}}", "", "another point"),
    ],
)
def test_a_list_that_suits_the_first_device_may_not_suit_the_second(load, point, second, problem):
    with pytest.raises(UsageError, match=rf"devices\.two\.points\.zone.*{problem}") as refusal:
        load(point, second)
    assert "devices.one" not in str(refusal.value)
