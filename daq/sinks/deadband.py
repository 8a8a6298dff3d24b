"""Report by exception: which readings of a scan are news."""

from __future__ import annotations

from daq.model import PointInfo, Scan, Value
from daq.sinks.config import Deadband

# In binary, 21.3 - 21.2 is a little over 0.1. A step of just the deadband must never pass.
ROUNDING = 1 + 1e-9


class ExceptionFilter:
    """Compares with what last passed, so a slow drift passes too. Time is the scans' own."""

    def __init__(self, deadband: Deadband, heartbeat: float) -> None:
        band = deadband.amount * ROUNDING
        self._absolute, self._relative = (0.0, band / 100) if deadband.percent else (band, 0.0)
        self._heartbeat_ms = heartbeat * 1000
        # By device and name, not by layout: one point is in several layouts.
        self._passed: dict[str, dict[str, tuple[PointInfo, Value, int, int]]] = {}

    def columns(self, scan: Scan) -> list[int]:
        """The columns to send. They count as sent from now on."""
        passed = self._passed.setdefault(scan.layout.device, {})
        now = scan.time
        columns = []
        readings = zip(scan.layout.points, scan.values, scan.qualities, strict=True)
        for column, (point, value, quality) in enumerate(readings):
            if last := passed.get(point.name):
                last_point, last_value, last_quality, last_time = last
                if (
                    quality == last_quality
                    and 0 <= now - last_time < self._heartbeat_ms
                    and point == last_point
                    and (value == last_value or self._is_near(point, value, last_value))
                ):
                    continue
            passed[point.name] = (point, value, quality, now)
            columns.append(column)
        return columns

    def _is_near(self, point: PointInfo, value: Value, last: Value) -> bool:
        if point.bits or not isinstance(value, float | int) or not isinstance(last, float | int):
            return False
        if isinstance(value, int) and value in (0, 1) and last in (0, 1):
            return False  # a coil or a bit has switched
        return abs(value - last) <= self._absolute + self._relative * abs(last)

    def forget(self) -> None:
        """Makes every point's next reading pass."""
        self._passed.clear()
