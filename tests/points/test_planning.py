import functools
import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from daq.modbus.requests import Span
from daq.points.planner import Limits, plan_reads
from daq.pollers.schedule import Arbiter, Grid, Rank, probe_delay
from tests.support.rig import Rig
from tests.support.table_device import TableDevice

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
spans = st.builds(
    Span, st.sampled_from(["holding", "input"]), st.integers(0, 40), st.sampled_from([1, 2, 4])
)


def addresses(span):
    return {(span.table, at) for at in range(span.address, span.address + span.size)}


@seeded
@given(st.lists(spans, max_size=12), st.integers(4, 20), st.integers(0, 6), spans)
def test_a_plan_reads_each_value_whole_and_nothing_unsafe(wanted, block, gap, illegal):
    wanted = [span for span in wanted if not addresses(span) & addresses(illegal)]
    reads = plan_reads(wanted, Limits(block, gap, illegal=(illegal,)))
    needed = set().union(*map(addresses, wanted))
    for span in wanted:
        assert any(addresses(span) <= addresses(read.span) for read in reads)
    for read in reads:
        assert read.span.size <= block
        assert not addresses(read.span) & addresses(illegal)
        for is_needed, run in itertools.groupby(sorted(addresses(read.span)), needed.__contains__):
            assert is_needed or len(list(run)) <= gap


@seeded
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 4)), max_size=9), st.integers(4, 12))
def test_a_plan_has_the_fewest_requests(steps, block):
    wanted, at = [], 0
    for gap, size in steps:
        wanted.append(Span("holding", at + gap, size))
        at += gap + size

    @functools.cache
    def fewest(first):
        """Tries every way to cut the row of values."""
        return min(
            (
                1 + fewest(last + 1)
                for last in range(first, len(wanted))
                if wanted[last].end - wanted[first].address <= block
                and all(gap <= 2 for gap, _ in steps[first + 1 : last + 1])
            ),
            default=0,
        )

    assert len(plan_reads(wanted, Limits(block, 2))) == fewest(0)


def requests_of(due, **device):
    rig = Rig(TableDevice(), **device)
    rig.scan(*due)
    return [pdu.hex(" ") for pdu in rig.requests]


def test_a_gap_is_bridged_only_when_the_user_allows_it():
    points = {"a": {"register": 0}, "b": {"register": 3}}
    assert requests_of([], points=points) == ["03 00 00 00 01", "03 00 03 00 01"]
    assert requests_of([], points=points, max_gap=2) == ["03 00 00 00 04"]


def test_priorities_that_are_due_together_share_a_request():
    points = {"a": {"register": 0, "priority": "high"}, "b": {"register": 1, "priority": "low"}}
    assert requests_of(["high"], points=points) == ["03 00 00 00 01"]
    assert requests_of(["high", "low"], points=points) == ["03 00 00 00 02"]


@seeded
@given(st.lists(st.floats(0, 0.5), min_size=1, max_size=50))
def test_ticks_stay_on_the_grid_and_are_skipped_not_bunched(durations):
    grid = Grid(0.125)
    grid.start(1000.0)
    for duration in durations:
        started = grid.due
        grid.finish(started, started + duration)
        assert grid.due >= started + max(duration, 0.125) - 1e-9
        assert grid.due == 1000.0 + (grid.scans + grid.missed) * 0.125


def test_a_year_of_late_scans_does_not_drift():
    grid = Grid(100.1)
    grid.start(0.0)
    for _ in range(315_000):
        grid.finish(grid.due + 0.003, grid.due + 0.02)
    assert (grid.due, grid.missed) == (315_000 * 100.1, 0)


class Waiting:
    def __init__(self, rank, overdue_at=0.0):
        self.rank, self.overdue_at = rank, overdue_at


@seeded
@given(st.sets(st.sampled_from(list(Rank)[1:]), min_size=2))
def test_the_highest_priority_gets_most_and_none_starves(ranks):
    arbiter, ready = Arbiter(), [Waiting(rank) for rank in ranks]
    turns = [arbiter.choose(ready, 1.0).rank for _ in range(200)]
    assert all(ranks == set(turns[start : start + 15]) for start in range(185))
    assert max(ranks, key=turns.count) == min(ranks)


def test_a_lower_priority_waits_while_it_is_not_overdue():
    arbiter, ready = Arbiter(), [Waiting(Rank.LOW, overdue_at=2.0), Waiting(Rank.HIGH)]
    assert {arbiter.choose(ready, 1.0).rank for _ in range(50)} == {Rank.HIGH}


@seeded
@given(st.integers(0, 10_000), st.floats(0, 100))
def test_an_offline_unit_is_probed_within_30_s(failures, cost):
    assert 0 < probe_delay(failures, cost) < 30


def test_probing_three_silent_units_takes_under_a_twentieth_of_the_link():
    assert 3 * 0.25 / probe_delay(0, 3 * 0.25) < 0.05
