"""A point as it is served: its latest reading, unless that is stale or in the wrong unit."""

from __future__ import annotations

import math

from daq import gaps
from daq.modbus.requests import ILLEGAL_ADDRESS, Refused
from daq.modbus_server.plant import Live, Plant
from daq.modbus_server.pushed import PushedPoint
from daq.model import PointInfo, Quality, Value
from daq.points.config import PointSettings
from daq.points.scaling import FLOAT64_DIGITS, temperature_change, temperature_symbol
from daq.pollers.catalog import reported_unit


class Served:
    def __init__(self, name: str, unit: str | None, plant: Plant) -> None:
        """`unit` is the one that the master counts on, if the config says so."""
        split = plant.split_name(name)
        assert split
        self.name, self.key, self.device = name, split, split[0]
        owner = plant.devices[self.device]
        self.settings = own = owner.points.get(split[1]) or PointSettings()
        self.is_off = not owner.enabled or own.enabled is False
        self.is_pushed = isinstance(own, PushedPoint)
        # A pushed point reads back as it was written, whatever unit it is recorded in.
        fixed = own.unit if self.is_pushed else unit
        self._fixed_unit = temperature_symbol(fixed) or fixed
        # Until a reading tells more. It then outlasts the readings, as while a device is learned.
        self.info = PointInfo(
            split[1],
            own.label or split[1],
            reported_unit(None, own, plant.temperature_unit)[0],
            states=tuple(sorted((own.states or {}).items())),
        )

    @property
    def label(self) -> str:
        return self.name if self.info.label == self.info.name else self.info.label

    @property
    def unit(self) -> str | None:
        return self._fixed_unit or self.info.unit

    def read(self, live: Live, now: float) -> tuple[Value, Quality, float]:
        """With the time until which that holds, if nothing new arrives."""
        if self.is_off:
            return None, Quality.OFF, math.inf
        if self.is_pushed:
            return live.pushed().get(self.key, now)
        if (last := live.last_reading(*self.key)) is None:
            return None, Quality.NO_DATA, math.inf
        self.info = last.point
        until = last.arrived + gaps.longest_wait(last.point.interval) / 1000
        if now > until:
            return None, Quality.NO_DATA, math.inf
        if not isinstance(last.value, int | float):
            return last.value, last.quality, until
        value = self.converted(last.value)
        return value, Quality.INVALID if value is None else last.quality, until

    def converted(self, number: float, *, is_difference: bool = False) -> float | None:
        """From the reported unit into the served one. None if there is no way."""
        if self._fixed_unit in (None, self.info.unit) or self.info.unit is None:
            return number
        source, target = temperature_symbol(self.info.unit), temperature_symbol(self._fixed_unit)
        if not (source and target):
            return None
        change = temperature_change(source, target, None, FLOAT64_DIGITS)
        is_difference = is_difference or self.settings.difference
        return number * change.scale if is_difference else change(number)

    def push(self, live: Live, value: float | None, quality: Quality, now: float) -> None:
        if self.is_off or not live.pushed().put(self.key, value, quality, now):
            raise Refused(ILLEGAL_ADDRESS)


def as_count(value: float, decimals: int) -> int | None:
    """The integer with an implied decimal point. Halves go away from zero."""
    scaled = value * 10**decimals
    if isinstance(scaled, int):
        return scaled
    if not math.isfinite(scaled):
        return None
    return int(math.copysign(math.floor(round(abs(scaled), 6) + 0.5), scaled))
