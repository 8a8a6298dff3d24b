"""Checks the names in a question against those that the history holds."""

from __future__ import annotations

from collections.abc import Sequence

from daq.config_types import suggest
from daq.errors import UsageError
from daq.history.reader import History


def check_names(
    history: History, devices: Sequence[str], points: Sequence[str], *, events: bool = False
) -> None:
    """Raises UsageError for a name that has no reading nor, with `events`, any event."""
    if not (devices or points):
        return
    met = len(history.skipped)
    known: set[tuple[str | None, str | None]] = {
        (device, point) for device, names in history.known_points().items() for point in names
    }
    del history.skipped[met:]  # the answer itself meets the damage that matters to it
    if events:
        known |= history.event_sources()
    known_devices = sorted({device for device, _ in known if device})
    known_points = sorted({p for d, p in known if p and (not devices or d in devices)})
    owner = " of " + " or ".join(devices) if devices else ""
    for kind, wanted, names in ("device", devices, known_devices), ("point", points, known_points):
        for name in wanted:
            if name not in names:
                whose = owner if kind == "point" else ""
                raise UsageError(
                    f"the history has no {kind} '{name}'{whose}; {suggest(name, names)}"
                )
