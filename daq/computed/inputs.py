"""The points that computed points are worked out from: their names, and their latest readings."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from daq import gaps
from daq.config_types import suggest
from daq.model import PointInfo, Quality, Value
from daq.points.config import PointSettings
from daq.points.scaling import UNIT_SYMBOLS
from daq.pollers.catalog import reported_unit
from daq.profiles.linkless import LinklessPoint, LinklessSettings, Plant
from daq.profiles.registry import point_names
from daq.temperatures import SCALES, temperature_symbol

GOOD, UNCERTAIN = int(Quality.GOOD), int(Quality.UNCERTAIN)
NO_DATA, INVALID = int(Quality.NO_DATA), int(Quality.INVALID)


class Source(NamedTuple):
    device: str
    point: str
    is_difference: bool = False

    def __str__(self) -> str:
        return f"{self.device}.{self.point}"


class Names:
    """Finds the points of one config. A bare name is a point of `device`."""

    def __init__(self, plant: Plant, device: str | None = None) -> None:
        self.plant, self._device = plant, device
        self.temperature_symbol = UNIT_SYMBOLS[plant.temperature_unit]
        self._known = cache(lambda name: dict.fromkeys(point_names(plant.devices[name])))

    def find(self, name: str) -> Source:
        """Raises ValueError."""
        if self._device and name in self._known(self._device):
            device, point = self._device, name
        elif (split := self.plant.split_name(name)) and split[1] in self._known(split[0]):
            device, point = split
        else:
            raise ValueError(f"no point is named '{name}'; {self._advice(name)}")
        own = self.plant.devices[device].points.get(point)
        if own and own.type == "text":
            raise ValueError(f"'{name}' is text, not a number")
        return Source(device, point, bool(own and own.difference))

    def _advice(self, name: str) -> str:
        split = self.plant.split_name(name)
        devices = [split[0]] if split else self.plant.devices
        known = [f"{device}.{point}" for device in devices for point in self._known(device)]
        if odd := [each for each in known if each.startswith((f"{name}-", f"{name} "))]:
            return f"put a name with spaces or signs in quotes, like `{odd[0]}`"
        return suggest(name, known)

    def settings(self, source: Source) -> PointSettings | None:
        device = self.plant.devices[source.device]
        points = device.reported() if isinstance(device, LinklessSettings) else device.points
        return points.get(source.point)

    def unit(self, source: Source) -> str | None:
        """As reported. Empty if it has none, and None if only the instrument can tell."""
        own = self.settings(source)
        if isinstance(own, LinklessPoint):
            return reported_unit(own.own_unit, own, self.plant.temperature_unit)[0] or ""
        if own and (own.is_generic or own.unit):
            return reported_unit(None, own, self.plant.temperature_unit)[0] or ""
        return None


@cache
def conversion(source: str, target: str, is_difference: bool = False) -> Callable[[float], float]:
    """Between temperature units. It rounds, so that 212 °F is exactly 100 °C."""
    (step, zero), (new_step, new_zero) = SCALES[source], SCALES[target]
    scale = float(step / new_step)
    offset = 0.0 if is_difference else float(new_zero - zero * step / new_step)
    return lambda value: round(value * scale + offset, 9)


class Input:
    """A point's latest reading. With a `symbol`, a temperature is converted to that unit."""

    __slots__ = (
        "_convert", "_info", "_is_usable", "_patience", "followers", "interval",
        "needs_temperature", "quality", "source", "stale_at", "symbol", "unit", "value",
    )  # fmt: skip

    def __init__(self, source: Source, symbol: str | None, needs_temperature: bool = False) -> None:
        self.source, self.symbol, self.needs_temperature = source, symbol, needs_temperature
        self.value, self.quality, self.stale_at = 0.0, NO_DATA, -math.inf
        self.interval = 0
        self.unit: str | None = None
        self.followers: list[Callable[[Input, float], None]] = []  # told of each reading
        self._info: PointInfo | None = None

    @property
    def is_heard(self) -> bool:
        return self._info is not None

    def quality_at(self, now: float) -> int:
        return NO_DATA if now > self.stale_at else self.quality

    def take(self, info: PointInfo, value: Value, quality: int, now: float) -> None:
        if info is not self._info:
            self._describe(info)
        self.stale_at = now + self._patience
        if quality > UNCERTAIN or value is None:
            self.quality = NO_DATA
        elif self._is_usable:
            self.value = self._convert(value)  # type: ignore[arg-type]
            self.quality = quality
        else:
            self.quality = INVALID
        for follow in self.followers:
            follow(self, now)

    def _describe(self, info: PointInfo) -> None:
        self._info, self.interval = info, info.interval
        self._patience = gaps.longest_wait(info.interval) / 1000
        symbol = temperature_symbol(info.unit)
        self._is_usable = not info.is_text and bool(symbol or not self.needs_temperature)
        self._convert: Callable[[float], float] = float
        self.unit = symbol or info.unit
        if symbol and self.symbol and symbol != self.symbol:
            self._convert = conversion(symbol, self.symbol, self.source.is_difference)
            self.unit = self.symbol
