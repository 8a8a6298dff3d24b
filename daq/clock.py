"""The wall clock. Intervals and timeouts use the monotonic clock instead."""

import time


def now_ms() -> int:
    """Milliseconds since 1970, UTC."""
    return time.time_ns() // 1_000_000


class StepDetector:
    """Notices when the wall clock moves against the monotonic one."""

    SMALLEST_STEP = 1.0

    def __init__(self) -> None:
        self._offset: float | None = None

    def step(self, wall_ms: int, monotonic: float) -> float | None:
        """The seconds by which the wall clock was stepped since the last call, if it was."""
        before, self._offset = self._offset, wall_ms / 1000 - monotonic
        if before is None or abs(self._offset - before) < self.SMALLEST_STEP:
            return None
        return self._offset - before
