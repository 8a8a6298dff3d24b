"""Totals, counts and lethality, across gaps, kills, reloads, clock steps and changes of unit."""

import pytest

from daq.model import Quality
from tests.computed.bench import Bench

LOST = Quality.COMM_ERROR
WATER = {"water": {"total": "m.flow", "per": "1s", "unit": "l"}}
F0 = {"f0": {"lethality": "m.t"}}
HOUR = 3_600_000


def totals(bench):
    return [value for value, _ in bench.results().values()]


def finals(bench):
    return [event.value for event in bench.events]


def test_an_outage_adds_nothing_and_its_length_is_shown(tmp_path):
    bench = Bench(tmp_path, WATER)
    bench.hold(5, flow=1)
    bench.hold(5, flow=LOST)
    assert bench.results() == {"water": (5, "uncertain"), "water_gap": (5, "good")}
    bench.hold(5, flow=1)
    assert bench.read(flow=0).results() == {"water": (10, "good"), "water_gap": (5, "good")}


def test_a_late_reading_makes_all_the_wait_a_gap(tmp_path):
    bench = Bench(tmp_path, WATER).read(flow=1)
    bench.wait(3)
    bench.read(flow=1).wait(3.5)
    assert totals(bench.read(flow=1)) == [3, 3.5]


def test_an_uncertain_reading_taints_the_sum_until_its_reset(tmp_path):
    bench = Bench(tmp_path, WATER)
    bench.hold(1, flow=(1, Quality.UNCERTAIN))
    bench.hold(3, flow=1)
    assert bench["water"] == (3, "uncertain")
    bench.engine.reset(("calc", "water"), "QA asked for it", bench.time, bench.now)
    assert bench["water"] == (0, "good")
    assert "QA asked for it. It came to 3 l (uncertain) since" in bench.events[0].message


def test_a_kill_a_reload_and_a_clock_step_neither_lose_nor_double(tmp_path):
    bench = Bench(tmp_path, WATER)
    bench.hold(10, flow=1)
    bench.read(flow=1).kill(down_for=2)  # with no scan of the total before it
    bench.hold(10, flow=1)
    bench.reload({"water": WATER["water"] | {"label": "Water"}, "x": {"formula": "water"}})
    for step in (HOUR, -2 * HOUR):
        bench.time += step
        bench.hold(5, flow=1)
    assert totals(bench.read(flow=1)) == [30, 2, 30]
    assert not bench.events


def test_a_point_that_is_taken_out_by_mistake_comes_back_whole(tmp_path):
    bench = Bench(tmp_path, WATER)
    bench.hold(4, flow=1)
    bench.reload({"x": {"formula": "1"}})
    bench.hold(9, flow=1)
    bench.reload(WATER)
    assert totals(bench.read(flow=1)) == [3, 10]


def test_a_change_of_unit_never_mixes_two_units(tmp_path):
    bench = Bench(tmp_path, WATER)
    bench.hold(4, flow=1)
    bench.units["flow"] = "l/min"
    bench.reload({"water": WATER["water"] | {"per": "1m"}})
    bench.hold(3, flow=60)
    assert (bench["water"][0], finals(bench)) == (6, [])
    bench.units["flow"] = "gal/min"  # and nothing makes up for it
    bench.hold(2, flow=60)
    assert (bench["water"][0], finals(bench)) == (1, [7])
    bench.reload({"water": WATER["water"] | {"per": "1m", "unit": "gal"}})
    assert (bench["water"][0], finals(bench)) == (0, [7, 1])


@pytest.mark.parametrize("unit", [None, "°C·h"])
def test_degree_hours_go_on_in_their_unit(tmp_path, unit):
    points = {"heat": {"total": "m.t", "per": "1s", "unit": unit}}
    bench = Bench(tmp_path, points)
    bench.hold(2, t=100)
    bench.reload(points, temperature_unit="F")
    bench.hold(3, t=212)
    assert bench["heat"] == (400, "good")


@pytest.mark.parametrize(
    ("unit", "hot", "warm"), [("C", 121.1, 111), ("F", 249.98, 231.8), ("K", 394.25, 384.15)]
)
def test_lethality(tmp_path, unit, hot, warm):
    points = F0 | {"other": {"lethality": "m.u", "reference": "121 °C", "z": "18 °F"}}
    bench = Bench(tmp_path, points, temperature_unit=unit)
    bench.hold(60, t=hot)
    bench.read(t=LOST).hold(900, u=warm)
    found = bench.read(u=warm).results()
    assert (found["f0"][0], found["other"][0], bench.shown_units["f0"]) == (1, 1.5, "min")


def test_lethality_goes_on_in_another_unit_but_not_with_another_reference(tmp_path):
    bench = Bench(tmp_path, F0)
    bench.hold(30, t=121.1)
    bench.reload(F0, temperature_unit="F")
    bench.hold(31, t=249.98)
    assert bench["f0"] == (1, "good")
    bench.reload({"f0": {"lethality": "m.t", "reference": "90 °C"}}, temperature_unit="F")
    assert (bench["f0"][0], finals(bench)) == (0, [1])


def test_lethality_of_what_turns_out_to_be_no_temperature_is_invalid(tmp_path):
    bench = Bench(tmp_path, F0)
    bench.units["t"] = "mV"
    bench.hold(3, t=121.1)
    assert bench["f0"] == (None, "invalid")


@pytest.mark.parametrize(
    ("readings", "keys", "count"),
    [
        ([1, 0, 1, 1, 0, 1], {}, 2),
        ([0, LOST, 1, 0, 1], {}, 1),
        ([65_530, 65_535, 4], {}, 10),
        ([40_000, 40_005, 3, 4], {}, 9),
        ([9990, 5], {"wraps_at": 10_000}, 15),
        ([10, 12, LOST, 50, 51], {"scale": 0.5}, 1.5),
    ],
)
def test_counts(tmp_path, readings, keys, count):
    bench = Bench(tmp_path, {"n": {"count": "m.a", **keys}})
    for reading in readings:
        bench.hold(1, a=reading)
    assert bench["n"] == (count, "good")


def test_a_counter_that_is_scaled_anew_makes_no_jump(tmp_path):
    points = {"n": {"count": "m.a"}}
    bench = Bench(tmp_path, points)
    bench.hold(1, a=100)
    bench.hold(1, a=101)
    bench.reload(points, inputs={"a": {"scale": 10}})
    bench.hold(1, a=1010)
    assert bench.read(a=1020)["n"] == (11, "good")


def daily(folder, **reset):
    return Bench(folder, {"n": {"count": "m.a", "reset": reset}}, timezone="Europe/Berlin")


def reset_times(bench, hours):
    for _ in range(hours * 2):
        bench.wait(1800)
        bench.results()
    return [event.as_json()["time"][5:16] for event in bench.events]


@pytest.mark.parametrize(
    ("reset", "hours", "times"),
    [
        ({"at": "06:00"}, 48, ["03-28T05:00", "03-29T04:00"]),  # summer time begins
        ({"at": "2:30"}, 48, ["03-28T01:30", "03-29T01:30"]),  # which has no 2:30
        ({"at": ["22:00", "14:00"]}, 12, ["03-27T13:00", "03-27T21:00"]),
        ({"at": "00:00", "day": "Mon"}, 200, ["03-29T22:00"]),
        ({"at": "00:00", "day": 1}, 200, ["03-31T22:00"]),
    ],
)
def test_resets_follow_local_time(tmp_path, reset, hours, times):
    assert reset_times(daily(tmp_path, **reset), hours) == times


def test_a_set_time_resets_once_whatever_the_clock_does(tmp_path):
    bench = daily(tmp_path, at="14:00")
    bench.hold(1, a=0)
    bench.read(a=7).kill(down_for=3 * 86_400)
    assert (bench["n"][0], finals(bench)) == (0, [7])
    for step in (-2 * HOUR, 2 * HOUR, -400_000 * HOUR, 400_000 * HOUR):
        bench.time += step
        bench.results()
        bench.kill(down_for=1)
        bench.results()
    assert finals(bench) == [7]
    assert len(reset_times(bench, 24)) == 2
