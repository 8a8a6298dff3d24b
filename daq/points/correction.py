"""A sensor's calibration certificate: linear between its rows, and constant beyond them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

from daq.points.scaling import Linear, places_of

Rows = Sequence[tuple[float, float]]  # a reading and what is added to it, in rising order


def amount_at(rows: Rows, reading: float) -> float:
    after = bisect_right(rows, reading, key=lambda row: row[0])
    if after == 0:
        return rows[0][1]
    if after == len(rows):
        return rows[-1][1]
    (low, at_low), (high, at_high) = rows[after - 1 : after + 1]
    return at_low + (at_high - at_low) * (reading - low) / (high - low)


class Correction:
    """For readings with `decimals` places or, without, with `digits` digits."""

    def __init__(self, rows: Rows, decimals: int | None, digits: int) -> None:
        self._rows = rows
        if decimals is not None:
            # An amount that was converted from another unit has endless places.
            finest = max(places_of(float(f"{amount:.3g}")) for _, amount in rows)
            decimals = max(decimals, finest + 1)  # one more, for what lies between the rows
        self._rounded = Linear(1.0, 0.0, decimals, digits)

    def __call__(self, reading: float) -> float:
        return self._rounded(reading + amount_at(self._rows, reading))
