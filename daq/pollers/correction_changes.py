"""Tells when a point's correction is not the one that its last readings had."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from daq.model import PointInfo
from daq.points.scaling import temperature_change, temperature_symbol
from daq.profiles.contract import Context, Notice

_KEY = "corrections"


def note_correction_changes(context: Context, points: Iterable[PointInfo]) -> None:
    """The memory outlasts restarts, and is stored in one transaction with the notices."""
    known: dict[str, Any] = dict(context.memory.get(_KEY, {}))
    for point in points:
        rows, words = known.pop(point.name, ([], "none"))
        now = comparable_correction(point)
        if now:
            known[point.name] = [now, _in_words(point)]
        if now != rows:
            message = f"The correction of {point.label} is now {_in_words(point)}; it was {words}"
            context.notices.append(Notice("system", "correction_changed", message, point.name))
    if known or _KEY in context.memory:
        context.memory[_KEY] = known


def comparable_correction(point: PointInfo) -> list[list[float]]:
    """Temperatures in °C, so that the same certificate in another unit is no change."""
    if not (point.correction and (symbol := temperature_symbol(point.unit))):
        return [list(row) for row in point.correction]
    change = temperature_change(symbol, "°C", 6)
    return [[change(at), round(amount * change.scale, 7)] for at, amount in point.correction]


def _in_words(point: PointInfo) -> str:
    unit = f" {point.unit}" if point.unit else ""
    rows = (f"{amount:+.7g} at {at:.9g}{unit}" for at, amount in point.correction)
    return ", ".join(rows) or "none"
