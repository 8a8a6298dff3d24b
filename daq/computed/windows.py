"""A point's readings over the last so many seconds, in bounded memory."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import astuple, dataclass
from typing import Any

from daq import gaps
from daq.computed.inputs import GOOD, UNCERTAIN, Input

SLICES = 500  # a window's far end is exact to one of these
ENOUGH_COVERAGE = 0.99
DELTA_H_OVER_R = 10_000.0  # kelvin


@dataclass(slots=True)
class _Slice:
    start: float
    end: float
    covered: float  # seconds
    integral: float
    low: float
    high: float
    first: float
    is_uncertain: bool


class Window:
    """With `activation` (ΔH/R), readings are in kelvin, and the mean is of their Arrhenius term."""

    def __init__(self, length: float, activation: float | None = None) -> None:
        self.length, self._activation = length, activation
        self._slices: deque[_Slice] = deque()
        self._last: tuple[float, float, bool, int] | None = None  # when, what, doubt, interval
        self._unit: str | None = None
        self._unbroken_since = math.inf

    def follow(self, source: Input, now: float) -> None:
        last, self._last = self._last, None
        has_value = source.quality <= UNCERTAIN
        if has_value and source.unit != self._unit:
            self._slices.clear()
            self._unit, last = source.unit, None
        if last and gaps.time_standing((now - last[0]) * 1000, last[3]) == (now - last[0]) * 1000:
            self._add(last[0], now, last[1], last[2])
        else:
            self._unbroken_since = now
            if last:  # it stood for no time, but it was read
                self._add(last[0], last[0], last[1], last[2])
        if has_value:
            self._last = now, self._term(source.value), source.quality != GOOD, source.interval

    def _term(self, value: float) -> float:
        if self._activation is None:
            return value
        return math.exp(-self._activation / value) if value > 0 else 0.0

    def _add(self, start: float, end: float, value: float, is_uncertain: bool) -> None:
        span, slices = end - start, self._slices
        if slices and end - (open_slice := slices[-1]).start <= self.length / SLICES:
            open_slice.end = end
            open_slice.covered += span
            open_slice.integral += value * span
            open_slice.low = min(open_slice.low, value)
            open_slice.high = max(open_slice.high, value)
            open_slice.is_uncertain |= is_uncertain
        else:
            slices.append(_Slice(start, end, span, value * span, value, value, value, is_uncertain))
        while slices and slices[0].end <= end - self.length:
            slices.popleft()

    def result(self, function: str) -> tuple[float, bool] | None:
        """Of the window that ends at the latest reading: the value, and whether it is uncertain."""
        if self._last is None:
            return None
        end, latest, is_uncertain, _ = self._last
        start = end - self.length
        if function == "rate":
            start = max(start, self._unbroken_since)
        slices = [each for each in self._slices if each.end > start]
        covered = sum([each.covered for each in slices])
        integral = sum([each.integral for each in slices])
        if slices and (oldest := slices[0]).start < start:
            outside = (start - oldest.start) / (oldest.end - oldest.start)
            covered -= outside * oldest.covered
            integral -= outside * oldest.integral
        is_uncertain |= covered < self.length * ENOUGH_COVERAGE
        is_uncertain |= any([each.is_uncertain for each in slices])  # noqa: C419 (quicker)
        if function == "rate":
            since = next((each for each in slices if each.start >= self._unbroken_since), None)
            if since is None or since.start == end:
                return None
            return (latest - since.first) / (end - since.start), is_uncertain
        if function == "rolling_min":
            return min([latest, *[each.low for each in slices]]), is_uncertain
        if function == "rolling_max":
            return max([latest, *[each.high for each in slices]]), is_uncertain
        mean = integral / covered if covered > 0 else latest
        return -self._activation / math.log(mean) if self._activation else mean, is_uncertain

    def saved(self, time: int, now: float) -> dict[str, Any]:
        rows = [astuple(each) for each in self._slices]
        return {"time": time, "now": now, "unit": self._unit, "slices": rows}

    def restore(self, saved: dict[str, Any], time: int, now: float) -> None:
        shift = now - max(0, time - saved["time"]) / 1000 - saved["now"]
        self._unit = saved["unit"]
        for start, end, *rest in saved["slices"]:
            if None not in rest:  # JSON's word for a sum that overflowed
                self._slices.append(_Slice(start + shift, end + shift, *rest))
