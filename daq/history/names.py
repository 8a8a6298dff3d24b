"""Checks the names in a question against those that the history holds."""

from __future__ import annotations

from collections.abc import Sequence

from daq.config_types import suggest
from daq.errors import UsageError
from daq.history.reader import History

Name = tuple[str, str]  # a device and a point


def find_points(
    history: History,
    devices: Sequence[str],
    points: Sequence[str],
    group: Sequence[Name] = (),
    *,
    events: bool = False,
) -> list[Name]:
    """The group's points and then the named ones, of `devices` if there are any.

    A point is named as `device.point`, or by its own name in every device that has it. Raises
    UsageError for a name that has no reading nor, with `events`, any event.
    """
    found = [name for name in group if not devices or name[0] in devices]
    if group and not (found or points):
        raise UsageError(f"the group has no point of {' or '.join(devices)}")
    if not (devices or points):
        return found
    met = len(history.skipped)
    known = [(device, point) for device, names in history.known_points().items() for point in names]
    del history.skipped[met:]  # the answer itself meets the damage that matters to it
    if events:
        known += sorted((d or "", p or "") for d, p in history.event_sources())
    known_devices = sorted({device for device, _ in known if device})
    for device in devices:
        if device not in known_devices:
            raise UsageError(
                f"the history has no device '{device}'; {suggest(device, known_devices)}"
            )
    known = [(d, p) for d, p in known if p and (not devices or d in devices)]
    for point in points:
        named = [name for name in known if name[1] == point]
        named = named or [name for name in known if ".".join(name) == point]
        if not named:
            whose = " of " + " or ".join(devices) if devices else ""
            choices = sorted({".".join(name) if "." in point else name[1] for name in known})
            raise UsageError(
                f"the history has no point '{point}'{whose}; {suggest(point, choices)}"
            )
        found += named
    return list(dict.fromkeys(found))
