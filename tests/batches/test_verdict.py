"""The verdict, against worked examples and against a plain second-by-second judge."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.batches.config import Spec
from daq.batches.traces import Evidence, Trace
from daq.batches.verdict import judge

SOAK = {"target": 180, "tolerance": 5, "at_least": 8}
GAP = None


def judged(rules, *zones, unseen=0):
    """Each zone has a value for each second, or a gap."""
    traces = []
    for number, zone in enumerate(zones, 1):
        times = np.array([n * 1000 for n, value in enumerate(zone) if value is not GAP], np.int64)
        values = np.array([value for value in zone if value is not GAP], float)
        names = f"oven.z{number}", f"Zone {number}", "°C"
        traces.append(Trace(*names, 0, len(zone) * 1000, times, times + 1000, values))
    return judge(Spec(**rules), Evidence(traces, unseen))


def test_nine_seconds_in_the_band_pass():
    found = judged({"soak": SOAK}, [184] * 9, [184] * 9)
    assert (found.verdict, found.soak_time) == ("pass", 9000)
    assert found.reasons[0].text == (
        "The longest soak at 180 ± 5 °C lasted 9 s; at least 8 s is needed."
    )


def test_a_zone_below_the_band_fails_and_is_named():
    found = judged({"soak": SOAK}, [180] * 10, [180] * 2 + [174] * 6 + [180] * 2)
    (reason,) = found.reasons
    assert (found.verdict, reason.points) == ("fail", ("oven.z2",))
    assert reason.text.endswith("lasted 2 s, and 8 s is needed. Zone 2 was outside the band.")


def test_a_broken_zone_is_not_proven_and_is_named():
    found = judged({"soak": SOAK}, [180] * 10, [180] * 2 + [GAP] * 6 + [180] * 2)
    (reason,) = found.reasons
    assert (found.verdict, reason.points) == ("not_proven", ("oven.z2",))
    assert (reason.start, reason.end, reason.is_final) == (2000, 8000, False)


F0 = {"reference": 121.1, "z": 10}
RAMP = {"ramp": {"at_most": 6, "per": 3}}


@pytest.mark.parametrize(
    ("rules", "zones", "verdict"),
    [
        ({"soak": SOAK}, [[175] * 4 + [185] * 4], "pass"),
        ({"soak": SOAK | {"target": 180.1, "tolerance": 0.2}}, [[180.3] * 8], "pass"),
        ({"soak": SOAK}, [[GAP] * 3 + [180] * 8], "pass"),
        ({"soak": SOAK, "max": 190}, [[GAP] + [180] * 8], "not_proven"),
        ({"soak": SOAK, "max": 190}, [[180] * 8 + [GAP]], "not_proven"),
        ({"soak": SOAK, "max": 190}, [[GAP] * 8 + [191]], "fail"),
        ({"soak": SOAK}, [[180] * 2 + [GAP] * 5], "fail"),
        ({"soak": SOAK}, [[GAP] * 10, [180] * 4 + [100] + [180] * 5], "fail"),
        ({"soak": SOAK | {"cumulative": True}}, [[180] * 4 + [100] + [180] * 4], "pass"),
        ({"soak": SOAK | {"at_most": 9}}, [[180] * 10], "fail"),
        ({"soak": SOAK | {"at_most": 9}}, [[180] * 8 + [GAP] * 2], "not_proven"),
        ({"soak": SOAK | {"at_most": 9}}, [[180] * 8 + [100] + [GAP] * 2], "pass"),
        ({"min": 2, "max": 8}, [[2, 8, 1.9]], "fail"),
        (RAMP, [list(range(0, 40, 2))], "pass"),
        (RAMP, [[0, 2, 4, 7]], "fail"),
        (RAMP, [[7, 4, 2, 0]], "fail"),
        ({"ramp": {"heating": 6, "per": 3}}, [[70, 4, 2, 0]], "pass"),
        (RAMP, [[0] + [GAP] * 9 + [20]], "not_proven"),
        (RAMP, [[0] + [GAP] * 9 + [21]], "fail"),
        ({"spread": 3}, [[180], [184], [GAP]], "fail"),
        ({"spread": 3}, [[180], [183], [GAP]], "not_proven"),
        ({"lethality": {"at_least": 1, **F0}}, [[121.1] * 60], "pass"),
        ({"lethality": {"at_least": 1, **F0}}, [[131.1] * 6, [121.1] * 6], "fail"),
        ({"lethality": {"at_least": "1m", **F0}}, [[121.1] * 30 + [GAP]], "not_proven"),
        ({"lethality": {"at_least": 1, **F0}, "max": 131.1}, [[121.1] * 30 + [GAP]], "fail"),
    ],
)
def test_worked_examples(rules, zones, verdict):
    assert judged(rules, *zones).verdict == verdict


def test_time_that_the_clock_hid_could_have_been_anything():
    assert judged({"soak": SOAK}, [180] * 5, unseen=3000).verdict == "not_proven"
    assert judged({"soak": SOAK}, [180] * 5, unseen=2000).verdict == "fail"
    assert judged({"max": 190}, [180] * 5, unseen=1000).verdict == "not_proven"


def holds(rules, zones):
    """For readings without a gap."""
    seconds = list(zip(*zones, strict=True))
    checks = []
    if soak := rules.get("soak"):
        in_band = "".join(" x"[all(175 <= value <= 185 for value in each)] for each in seconds)
        stretches = [len(each) for each in in_band.split(" ")]
        time = sum(stretches) if soak["cumulative"] else max(stretches)
        checks.append(soak["at_least"] <= time <= (soak["at_most"] or 99))
    if "max" in rules:
        checks.append(max(map(max, zones)) <= rules["max"])
    if "min" in rules:
        checks.append(min(map(min, zones)) >= rules["min"])
    if ramp := rules.get("ramp"):
        checks += [
            abs(zone[late] - zone[early]) * ramp["per"]
            <= ramp["at_most"] * max(late - early, ramp["per"])
            for zone in zones
            for late in range(len(zone))
            for early in range(late)
        ]
    if spread := rules.get("spread"):
        checks += [
            max(each) - min(each) <= spread["at_most"]
            for each in seconds
            if spread["during"] == "batch" or all(175 <= value <= 185 for value in each)
        ]
    if rule := rules.get("lethality"):
        sums = [sum(10 ** ((value - 180) / 10) for value in zone) / 60 for zone in zones]
        checks.append(min(sums) >= rule["at_least"])
    return all(checks)


VALUES = st.sampled_from([180] * 6 + [183, 177, 185, 175, 174, 186, 191, 160])


@st.composite
def cases(draw):
    """Rules, readings without gaps, and the same with some gaps, and then with more."""
    rules = {}
    for rule in draw(st.sets(st.sampled_from(range(6)), min_size=1, max_size=3)):
        least, flag = draw(st.integers(1, 5)), draw(st.booleans())
        most = draw(st.none() | st.integers(least + 1, 8))
        soak = SOAK | {"at_least": least, "at_most": most, "cumulative": flag}
        rules |= [
            {"soak": soak},
            {"max": 190},
            {"min": 170},
            {"ramp": {"at_most": least * 4, "per": most or 1}},
            {"spread": {"at_most": least * 3, "during": "batch"}}
            if flag
            else {"spread": {"at_most": least * 3, "during": "soak"}, "soak": soak},
            {"lethality": {"at_least": least / 50.1, "reference": 180, "z": 10}},
        ][rule]
    length, count = draw(st.integers(1, 9)), draw(st.integers(1, 3))
    versions = [[[draw(VALUES) for _ in range(length)] for _ in range(count)]]
    for _ in range(2):
        hidden = draw(st.sets(st.tuples(st.integers(0, count - 1), st.integers(0, length - 1))))
        versions.append(
            [
                [GAP if (z, n) in hidden else value for n, value in enumerate(zone)]
                for z, zone in enumerate(versions[-1])
            ]
        )
    return rules, versions


@settings(max_examples=300, derandomize=True, deadline=None)
@given(cases())
def test_a_gap_never_makes_a_pass_or_a_fail(case):
    """Any readings are one way to fill their own gaps, so no filling may contradict a verdict."""
    rules, versions = case
    whole, some, more = (judged(rules, *zones).verdict for zones in versions)
    assert whole == ("pass" if holds(rules, versions[0]) else "fail")
    assert some in (whole, "not_proven")
    assert more in (some, "not_proven")


@settings(max_examples=100, derandomize=True, deadline=None)
@given(cases(), st.integers(1, 8))
def test_a_batch_that_can_no_longer_pass_does_not(case, seconds):
    rules, (_, zones, _) = case
    so_far = judged(rules, *(zone[:seconds] for zone in zones))
    if any(reason.is_final for reason in so_far.reasons):
        assert judged(rules, *zones).verdict != "pass"
