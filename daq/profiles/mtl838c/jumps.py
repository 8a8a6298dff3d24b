"""Tells from the temperatures themselves that the unit or the data format may have changed.

The instrument has no flag for it. The cold junctions jump at once, but they come in a scan's first
request, so every temperature is watched: a change may fall between the requests.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from daq.points.fields import Field
from daq.profiles.mtl838c.configuration import Channel
from daq.profiles.mtl838c.registers import FROM_CELSIUS

# In degrees. Below the first, a step is noise; near -40, °C and °F differ by no more than that.
_LEAST, _LEAST_FOR_JUNCTION = 1.0, 3.0
_UNSEEN = object()


class Jumps:
    def __init__(self, temperatures: Iterable[Channel], junctions: Iterable[Field]) -> None:
        self._channels, self._junctions = list(temperatures), frozenset(junctions)
        self._last: list[Any] = [_UNSEEN] * len(self._channels)
        self._latest = self._last

    def seen_in(self, raws: Mapping[Field, Any]) -> bool:
        """Against the last scan that was accepted. A first value may follow a change too."""
        pairs = list(zip(self._channels, self._last, strict=True))
        self._latest = [raws.get(channel.field, before) for channel, before in pairs]
        return any(
            now != before and self._is_jump(channel, before, now)
            for (channel, before), now in zip(pairs, self._latest, strict=True)
        )

    def accept(self) -> None:
        self._last = self._latest

    def _is_jump(self, channel: Channel, raw_before: Any, raw: Any) -> bool:
        if raw_before is _UNSEEN:
            return True
        before, now = channel.convert(raw_before)[0], channel.convert(raw)[0]
        if not (isinstance(before, int | float) and isinstance(now, int | float)):
            return before is not now
        step = abs(now - before)
        if step < _LEAST:
            return False
        if channel.field in self._junctions and step > _LEAST_FOR_JUNCTION:
            return True
        factor, offset = FROM_CELSIUS[str(channel.unit)]
        celsius = (before - offset) / factor
        others = (a * celsius + b for unit, (a, b) in FROM_CELSIUS.items() if unit != channel.unit)
        return any(step > abs(other - before) / 2 for other in others)
