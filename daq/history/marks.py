"""The events that belong on a trend of some points."""

from __future__ import annotations

from collections.abc import Collection

from daq.history.names import Name
from daq.history.reader import History
from daq.model import Event

MOST_SEARCHED = 5000  # of the devices' events


def marks(
    history: History,
    names: Collection[Name],
    groups: Collection[str],
    start: int,
    end: int,
    limit: int,
) -> tuple[list[Event], bool]:
    """Alarms, writes and the groups' own events, newest first, and whether there may be more."""
    wanted = set(names)
    events = history.latest_events(MOST_SEARCHED, start, end, sorted({d for d, _ in wanted}))
    found = [event for event in events if _concerns(event, wanted)]
    found += [event for event in history.group_events(start, end) if event.group in groups]
    found.sort(key=lambda event: -event.time)
    return found[:limit], len(found) > limit or len(events) == MOST_SEARCHED


def _concerns(event: Event, names: Collection[Name]) -> bool:
    if event.kind == "alarm":
        return event.point is None or (event.device, event.point) in names
    return event.kind == "write"  # a new setpoint explains the points beside it too
