"""The points that a device had when it was last learned.

A device that is silent at a restart then gets its gap in its own points and units, and not in those
of a typical one.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import orjson

from daq.model import Quality
from daq.points.fields import Field
from daq.points.point import Point
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Setup

_KEY = "learned_points"
_KEPT = ("name", "label", "unit", "group", "is_text", "bits", "enabled", "states")


def remember(memory: dict[str, Any], settings: DeviceSettings, setup: Setup) -> None:
    points = [{key: getattr(point, key) for key in _KEPT} for point in setup.points]
    # As one string, because the memory is compared with its stored copy after every scan.
    memory[_KEY] = orjson.dumps([_identity(settings), points]).decode()


def last_learned(memory: dict[str, Any], settings: DeviceSettings, assumed: Setup) -> Setup:
    """Its points have names and units, but can give no value."""
    identity, points = orjson.loads(memory.get(_KEY, "[null, null]"))
    if identity != _identity(settings):
        return assumed
    return replace(assumed, points=tuple(map(_without_value, points)))


def _identity(settings: DeviceSettings) -> list[Any]:
    return [settings.profile, settings.link, settings.address]


def _without_value(kept: dict[str, Any]) -> Point:
    for key in "bits", "states":
        kept[key] = tuple(map(tuple, kept.get(key, ())))
    return Point(fields=(Field("holding", 0),), decode=lambda _: (None, Quality.NO_DATA), **kept)
