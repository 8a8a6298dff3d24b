"""A client that follows the changes always holds what a whole answer would give it."""

from hypothesis import given, settings
from hypothesis import strategies as st

from daq.web.routes.live import Changes

READINGS = st.sampled_from([(1, "good"), (1.0, "good"), (1, "uncertain"), (None, "open_circuit")])
STEPS = st.tuples(
    st.lists(READINGS, min_size=3, max_size=3), st.sampled_from(["°C"] * 5 + ["°F"]), st.booleans()
)


def snapshot(readings, unit):
    points = [
        {"point": f"p{n}", "label": "P", "unit": unit, "interval": 1, "age": n // 2, "bits": []}
        | {"value": value, "text": value and str(value), "quality": quality, "state_name": None}
        for n, (value, quality) in enumerate(readings)
    ]
    facts = {"label": None, "profile": "generic", "state": "online", "problem": None}
    return [{"device": "d", "complete": True, "points": points, **facts}]


def shown(devices):
    return [[p["text"], p["quality"], p["unit"]] for p in devices[0]["points"]]


@settings(derandomize=True, deadline=None)
@given(st.lists(STEPS, max_size=12))
def test_a_client_that_misses_snapshots_still_ends_up_right(steps):
    changes, version, held = Changes(), "", None
    for readings, unit, asks in steps:
        changes.take(devices := snapshot(readings, unit))
        if not asks:
            continue
        answer, version = changes.since(version), changes.version
        if "devices" in answer:
            held = shown(answer["devices"])
        else:
            assert answer["changes"][0]["ages"] == [[2, 0], [1, 1]]
            for index, _, text, quality in answer["changes"][0]["points"]:
                held[index][:2] = text, quality
        assert held == shown(devices)


def test_nothing_is_sent_twice_and_another_runs_version_gets_everything():
    one, other = Changes(), Changes()
    for changes in (one, other):
        changes.take(snapshot([(1, "good"), (2, "good")], "°C"))
    version = one.version
    one.take(snapshot([(1, "good"), (3, "good")], "°C"))
    assert one.since(version)["changes"][0]["points"] == [[1, 3, "3", "good"]]
    assert one.since(one.version)["changes"][0]["points"] == []
    assert "devices" in other.since(version)
