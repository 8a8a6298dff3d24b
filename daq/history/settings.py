"""The settings that a watched instrument held at a time, and the changes to them.

The history has the latest settings, and an event for each change. Earlier settings are the latest
with the later changes undone. A change is only known to lie between two looks.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from daq.history.reader import History
from daq.model import Event, Value
from daq.profiles.registry import find_settings_map

LATEST_KEY, CHECKED_KEY = "settings/latest/", "settings/checked/"
CHANGED, READ = "setting_changed", "settings_read"


class SettingChange(NamedTuple):
    setting: str  # such as profile_3.segment_1.temperature
    old: Value  # None for a setting that was not in use
    new: Value
    after: int  # the last look that showed the old value; it may be before the period asked for
    seen: int
    message: str


class SettingsRecord(NamedTuple):
    """Of a period. Values are in words and units, as `daq settings` shows them."""

    values: dict[str, Value]  # at its start, before any of the `changes`
    changes: list[SettingChange]  # all that may have been made in it, oldest first
    recipes: list[tuple[int, str]]  # when each was first seen running, and its key: profile_3
    known_from: int  # later than its start, if the watching began only then
    checked: int  # the latest look. If that is before its end, a change may yet come to light

    def under(self, key: str) -> dict[str, Value]:
        """A recipe's values, or any other group's, without its key in front."""
        start = f"{key}."
        return {n.removeprefix(start): v for n, v in self.values.items() if n.startswith(start)}


def settings_at(history: History, device: str, time: int) -> SettingsRecord | None:
    return settings_during(history, device, time, time + 1)


def settings_during(history: History, device: str, start: int, end: int) -> SettingsRecord | None:
    """None if the device was not watched then, or the history cannot vouch for its settings."""
    state, span = history.state("settings/"), history.span()
    latest = state.get(LATEST_KEY + device)
    if not latest or not span or end <= span[0]:
        return None
    skipped = len(history.skipped)
    events = [e for e in history.events(start, None, [device]) if e.code in (CHANGED, READ)]
    if len(history.skipped) > skipped:
        return None
    values, known_from, changes = dict(latest["values"]), max(start, span[0]), []
    for event in reversed(events):
        details: Any = event.details or {}
        if event.code == CHANGED:
            if event.time == start:
                continue
            change = _change(event, details)
            values[change.setting] = change.old
            if change.after < end:
                changes.append(change)
        elif "settings" in details:  # these were locked until then
            values |= dict.fromkeys(details["settings"] if event.time >= end else ())
        elif event.time >= end:
            return None
        else:
            known_from = event.time
            break
    return SettingsRecord(
        {name: value for name, value in values.items() if value is not None},
        changes[::-1],
        _recipes(history, device, latest["profile"], start, end),
        known_from,
        state.get(CHECKED_KEY + device, known_from),
    )


def _change(event: Event, details: dict[str, Any]) -> SettingChange:
    name, old, after = details["setting"], details["old"], details["after"]
    return SettingChange(name, old, event.value, after, event.time, event.message)


def _recipes(
    history: History, device: str, profile: str, start: int, end: int
) -> list[tuple[int, str]]:
    if not (kind := find_settings_map(profile)):
        return []
    steps: dict[int, dict[str, Value]] = {}
    for point in kind.recipe_points:
        readings = history.readings(device, point, start, end)
        for at in np.flatnonzero(np.diff(readings.values, prepend=np.nan) != 0).tolist():
            value = float(readings.values[at])
            moment = steps.setdefault(max(int(readings.times[at]), start), {})
            moment[point] = None if math.isnan(value) else int(value)
    now: dict[str, Value] = {}
    found: list[tuple[int, str]] = []
    for time in sorted(steps):
        now |= steps[time]
        if (name := kind.recipe(now)) and not (found and found[-1][1] == name):
            found.append((time, name))
    return found
