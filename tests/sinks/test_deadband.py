import pytest

from daq.model import Layout, PointInfo, Quality
from daq.sinks.config import Deadband
from daq.sinks.deadband import ExceptionFilter
from tests.sinks.rig import OVEN, scan

HALF = Deadband(0.5, percent=False)


def passing(scans, deadband=HALF, heartbeat=60):
    news = ExceptionFilter(deadband, heartbeat)
    return [each for each in scans if news.columns(each)]


@pytest.mark.parametrize(
    ("deadband", "values", "sent"),
    [
        (HALF, [20.0, 20.2, 20.4, 20.6, 20.2, 20.0], [20.0, 20.6, 20.0]),
        (Deadband(0.1, False), [21.2, 21.3, 21.1, 21.4], [21.2, 21.4]),
        (Deadband(0, False), [1.5, 1.5, 1.6, 1.6], [1.5, 1.6]),
        (
            Deadband(2, True),
            [-100.0, -102.0, -102.5, 0.0, 0.0, 0.001],
            [-100.0, -102.5, 0.0, 0.001],
        ),
        (Deadband(5, False), [0, 1, 1, 0], [0, 1, 0]),  # a coil
        (Deadband(5, False), ["a", "a", "b"], ["a", "b"]),
    ],
)
def test_a_value_passes_when_it_is_beyond_the_band_round_the_last_one_sent(deadband, values, sent):
    scans = [scan(value, at) for at, value in enumerate(values)]
    assert [each.values[0] for each in passing(scans, deadband)] == sent


def test_a_change_of_quality_always_passes():
    scans = [
        scan(20.0),
        scan(20.0, 1, Quality.UNCERTAIN),
        scan(None, 2, Quality.OPEN_CIRCUIT),
        scan(None, 3, Quality.COMM_ERROR),
        scan(20.0, 4),
    ]
    assert passing(scans) == scans


@pytest.mark.parametrize(("value", "quality"), [(20.0, Quality.GOOD), (None, Quality.COMM_ERROR)])
def test_the_heartbeat_repeats_a_steady_reading(value, quality):
    scans = [scan(value, second * 1000, quality) for second in range(25)]
    assert passing(scans, heartbeat=10) == scans[::10]


def test_a_clock_that_steps_back_does_not_silence_the_heartbeat():
    scans = [scan(20.0), scan(20.0, at=-3_600_000)]
    assert passing(scans) == scans


def test_any_change_of_a_status_word_or_of_the_unit_passes():
    word = Layout("oven", (PointInfo("status", "Status", bits=((0, "door"),)),))
    fahrenheit = Layout("oven", (OVEN.points[0]._replace(unit="°F"),))
    scans = [
        scan(8, layout=word),
        scan(9, 1, layout=word),
        scan(20.0),
        scan(20.0, 1, 0, fahrenheit),
    ]
    assert passing(scans, Deadband(5, False)) == scans
