import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.gaps import is_stale, time_standing, times_standing


@pytest.mark.parametrize(
    ("elapsed", "interval", "stood"),
    [
        (3000, 125, 3000),
        (3001, 125, 0),
        (3001, 1000, 0),
        (90_000, 30_000, 90_000),
        (90_001, 30_000, 0),
    ],
)
def test_a_gap_is_longer_than_both_three_intervals_and_3_s(elapsed, interval, stood):
    assert time_standing(elapsed, interval) == stood
    assert is_stale(elapsed, interval) == (stood == 0)


def test_a_restart_is_a_gap_however_short():
    times = np.array([0, 1000, 2000, 3000])
    assert times_standing(times, 1000, [1500]).tolist() == [1000, 0, 1000, 0]
    assert times_standing(times[:0], 1000).tolist() == []


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(-5, 9000), st.integers(10, 3000)), min_size=1))
def test_arrays_follow_the_same_rule(steps):
    elapsed, intervals = zip(*steps, strict=True)
    times = np.cumsum([0, *elapsed])
    expected = [*map(time_standing, elapsed, intervals), 0]
    assert times_standing(times, [*intervals, 0]).tolist() == expected
