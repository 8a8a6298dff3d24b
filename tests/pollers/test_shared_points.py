"""Devices with one list of points share what is worked out from it, and nothing else."""

import pytest

from daq.config import load_config
from daq.modbus.requests import Span
from daq.points.planner import Limits
from daq.pollers.device import Device
from tests.support.command import write_config

POINTS = {
    "zone": {"register": 0, "unit": "°C", "alarms": {"hot": {"above": "212 °F"}}},
    "door": {"register": 1},
}


def devices(folder, unit="C", **other):
    one = {"link": "net", "address": 1, "label": "Oven 1", "points": POINTS}
    two = one | {"address": 2, "label": "Oven 2"} | other
    links = {"net": {"host": "127.0.0.1"}}
    config = load_config(
        write_config(folder, temperature_unit=unit, links=links, devices={"one": one, "two": two})
    )
    return [Device(name, own, unit, None, config.intervals) for name, own in config.devices.items()]


def plan_of(device):
    return device.plan(*device.stages(device.priorities))


def spans_of(plan):
    return [read.span for read in plan.reads]


def test_each_keeps_its_own_name_and_label(tmp_path):
    one, two = devices(tmp_path)
    assert one.catalog is two.catalog
    layouts = [plan.layout for plan in (plan_of(one), plan_of(two))]
    assert [(each.device, each.label) for each in layouts] == [("one", "Oven 1"), ("two", "Oven 2")]


@pytest.mark.parametrize("other", [{"max_block": 1}, {"merge": False}, {"priority": "low"}])
def test_a_setting_of_one_device_does_not_reach_the_other(tmp_path, other):
    one, two = map(plan_of, devices(tmp_path, **other))
    assert (spans_of(one), one.layout.points[0].interval) == ([Span("holding", 0, 2)], 1000)
    assert (len(two.reads), two.layout.points[0].interval) in [(2, 1000), (1, 2000)]


def test_what_one_device_refuses_does_not_change_the_plan_of_the_other(tmp_path):
    one, two = devices(tmp_path)
    (stage,) = one.stages(one.priorities)
    refusing = Limits(refused=frozenset({Span("holding", 1, 1)}))
    assert len(one._planning.plan(stage, refusing, "one", None).reads) == 2
    assert spans_of(plan_of(two)) == [Span("holding", 0, 2)]


def test_a_reload_to_another_unit_shares_nothing_with_the_config_before(tmp_path):
    (before, _), (after, _) = devices(tmp_path, "C"), devices(tmp_path, "F")
    for device, limit, unit in ((before, 100, "°C"), (after, 212, "°F")):
        assert device.settings.points["zone"].alarms["hot"].above == limit
        assert plan_of(device).layout.points[0].unit == unit
