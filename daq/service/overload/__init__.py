"""When there is more to poll than the machine can deliver, slows the polls and says so."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path

from daq.service.overload.governor import Governor
from daq.service.parts import Parts

ALARM = "overloaded"
LOOK_EVERY = 3.0
BEHIND = 2.0  # seconds of lag


def busy_seconds() -> float:
    """How long this thread has run or, where Linux tells, waited for a processor."""
    try:
        waited = int(Path("/proc/thread-self/schedstat").read_bytes().split()[1]) / 1e9
    except OSError:
        waited = 0.0
    return time.thread_time() + waited


class OverloadGuard:
    """Used on the event loop only, whose time it measures."""

    def __init__(self, parts: Parts, now: float, busy: Callable[[], float] = busy_seconds) -> None:
        self._parts, self._busy = parts, busy
        self._governor = Governor(now, parts.recorder.is_raised(ALARM))
        self._looked_at, self._busy_then = now, busy()

    def tend(self, now: float) -> None:
        if now - self._looked_at < LOOK_EVERY:
            return
        parts, governor, busy = self._parts, self._governor, self._busy()
        share = (busy - self._busy_then) / (now - self._looked_at)
        self._looked_at, self._busy_then = now, busy
        sinks = {name: each.health().fields for name, each in parts.sinks.deliveries.items()}
        behind = {n: s["backlog"] for n, s in sinks.items() if s["up"] and s["lag"] >= BEHIND}
        governor.look(now, share, behind)
        if not governor.is_overloaded:
            parts.recorder.clear_alarm(ALARM, "polls are back at their full rate")
            return
        strides = governor.strides
        for poller in parts.links.pollers:  # each time, since a reload brings new stations
            for station in poller.stations.values():
                for priority, grid in station.grids.items():
                    grid.slow_down(strides[priority])
        if slowed := [f"1 in {n} at {priority}" for priority, n in strides.items() if n > 1]:
            parts.recorder.raise_alarm(
                ALARM,
                "daq has more to poll than this machine can deliver, so it makes fewer scans: "
                f"{', '.join(slowed)} priority",
            )
