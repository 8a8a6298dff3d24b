"""The size of the data folder for each value, and that nothing is lost by packing."""

from benchmarks.figures import Figure
from benchmarks.rig import history
from daq.history.reader import History


def measure(bench):
    seconds = bench.scaled(4500)
    for name, rounding, target in (
        ("steps of 0.1°", history.tenths, ("at most", 2)),
        ("float32", history.float32, None),
    ):
        stored = history.build(bench.folder / rounding.__name__, seconds, rounding)
        _check_round_trip(stored, seconds, rounding)
        yield Figure(f"Packed value, {name}", stored.size / stored.values, "bytes", target)


def _check_round_trip(stored, seconds, rounding):
    given = history.scans(stored.start, seconds, rounding)
    for one, other in zip(given, History(stored.folder, paced=False).scans(), strict=True):
        if one != other:
            raise RuntimeError(f"stored {one}, but read {other}")
