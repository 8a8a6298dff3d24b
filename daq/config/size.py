"""The limit on a config's points, applied before they are built and take their memory."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from daq.config.document import Document
from daq.config.spellings import mappings
from daq.errors import UsageError
from daq.profiles.registry import find_profile

MAX_POINTS = 200_000
MAX_ALARMS = 400_000  # limits and named bits


def profile_points(device: dict[str, Any]) -> Collection[str]:
    try:
        profile = find_profile(str(device.get("profile") or "generic").strip().lower())
    except ValueError:
        return ()
    return (*profile.point_names, *profile.write_names)


class Tally:
    def __init__(self, document: Document) -> None:
        self._document, self._points, self._alarms = document, 0, 0

    def add(self, device: str, settings: dict[str, Any]) -> None:
        """Raises UsageError past a limit."""
        points = settings.get("points")
        self._points += len(
            {*profile_points(settings), *(points if isinstance(points, dict) else ())}
        )
        for point in points.values() if isinstance(points, dict) else ():
            for key in ("alarms", "bits") if isinstance(point, dict) else ():
                if isinstance(found := point.get(key), dict):
                    self._alarms += len(found)
        for count, most, what in (
            (self._points, MAX_POINTS, "points"),
            (self._alarms, MAX_ALARMS, "alarm limits and named bits"),
        ):
            if count > most:
                problem = f"takes the config past the limit of {most:,} {what} in all"
                cure = "share the devices among several collectors"
                raise UsageError(self._document.problem(("devices", device), f"{problem}; {cure}"))


def refuse_too_many(document: Document) -> None:
    """While what YAML aliases repeat is still held only once."""
    tally = Tally(document)
    for keys, device in mappings(document.data, "devices", "*"):
        tally.add(keys[1], device)
