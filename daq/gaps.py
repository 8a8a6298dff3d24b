"""The one rule for how long a reading stands. Statistics, totals, trends and verdicts share it.

A reading stands until its point's next reading. If that comes later than both three scan intervals
and 3 s, or after a restart, all the time between them is a gap. So is the time for which a reading
without a value stands. Nothing is assumed about a gap. Times are in milliseconds.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

INTERVALS_ALLOWED = 3
ALWAYS_ALLOWED = 3000


def longest_wait(interval: int) -> int:
    """How long after a reading the next may come, for a point with this scan interval."""
    return max(INTERVALS_ALLOWED * interval, ALWAYS_ALLOWED)


def time_standing(elapsed: float, interval: int) -> float:
    """For how long a reading stood, if the same run of daq took the next one `elapsed` later."""
    return elapsed if 0 <= elapsed <= longest_wait(interval) else 0


def is_stale(age: float, interval: int) -> bool:
    """Whether the latest reading is so old that the time since then can only become a gap."""
    return age > longest_wait(interval)


def times_standing(
    times: NDArray[np.int64], intervals: ArrayLike, restarts: ArrayLike = ()
) -> NDArray[np.int64]:
    """`time_standing` of each of one point's readings, which are in time order.

    `intervals` is one scan interval, or one for each reading, and `restarts` are in time order too.
    The last reading has no next one yet, and so has 0. A reading without a value gets its time like
    any other: the caller counts that time as a gap.
    """
    import numpy as np

    elapsed = np.diff(times, append=times[-1:])
    allowed = np.maximum(INTERVALS_ALLOWED * np.asarray(intervals, np.int64), ALWAYS_ALLOWED)
    runs = np.searchsorted(np.asarray(restarts, np.int64), times, side="right")
    is_same_run = np.diff(runs, append=runs[-1:]) == 0
    return np.where((elapsed >= 0) & (elapsed <= allowed) & is_same_run, elapsed, 0)
