"""A formula as a condition on the latest readings: true, false or unknown."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from daq.computed.formula import Feeds, Formula
from daq.computed.inputs import Names
from daq.model import Latest, Quality
from daq.profiles.linkless import Plant


class Truth:
    def __init__(self, text: str, config: Plant) -> None:
        """Raises ValueError, with the place in the text. Make a new one after a reload."""
        feeds = Feeds()
        self._formula = Formula(text, Names(config), feeds)
        if feeds.windows:
            raise ValueError("a function over time needs a computed point of its own")
        self._inputs = list(feeds.inputs.values())
        self.points = [(each.device, each.point) for each in self._formula.sources]

    def holds(self, latest: Callable[[str], Mapping[str, Latest]], now: float) -> bool | None:
        """None if an input is bad, stale or not read yet. `now` is on the monotonic clock."""
        devices = {device: latest(device) for device in dict(self.points)}
        for each in self._inputs:
            if last := devices[each.source.device].get(each.source.point):
                each.take(last.point, last.value, last.quality, last.arrived)
            else:
                each.quality = Quality.NO_DATA
        value, _ = self._formula.evaluate(now)
        return None if value is None else bool(value)
