"""Whether the readings that come by two ways are those of one instrument. No I/O."""

from __future__ import annotations

from collections import defaultdict

from daq.model import PointInfo, Quality, Value

ENOUGH_READINGS = 3  # by each way, before a difference counts as lasting
# These tell of the way, and nothing of the instrument.
UNREAD = (Quality.COMM_ERROR, Quality.REJECTED, Quality.NO_DATA)

Readings = dict[float, Value]  # by the time at which each arrived


class Comparison:
    """The two ways are never read at one instant, so a value may differ by as much as it moves."""

    def __init__(self) -> None:
        self._ways: tuple[dict[str, Readings], ...] = (defaultdict(dict), defaultdict(dict))
        self._units: dict[str, set[str | None]] = defaultdict(set)

    def add(self, way: int, point: PointInfo, value: Value, quality: int, arrived: float) -> None:
        if quality not in UNREAD:
            self._ways[way][point.name][arrived] = value
            self._units[point.name].add(point.unit)

    @property
    def agrees(self) -> bool:
        return bool(self._common()) and not self.is_disputed

    @property
    def is_disputed(self) -> bool:
        return any(map(self._differs, self._common()))

    def lasting_difference(self) -> str | None:
        for name in self._common():
            readings = [list(way[name].values()) for way in self._ways]
            if self._differs(name) and min(map(len, readings)) >= ENOUGH_READINGS:
                one, other = ("no value" if each[-1] is None else each[-1] for each in readings)
                return f"{name} reads {one} by one link and {other} by the other"
        return None

    def _common(self) -> list[str]:
        return [name for name in self._ways[0] if name in self._ways[1]]

    def _differs(self, name: str) -> bool:
        if len(self._units[name]) > 1:
            return True
        one, other = (set(way[name].values()) for way in self._ways)
        if one & other:
            return False
        first, second = ([v for v in each if isinstance(v, int | float)] for each in (one, other))
        if not (first and second):
            return True
        distance = max(min(first) - max(second), min(second) - max(first))
        return distance > max(max(first) - min(first), max(second) - min(second))
