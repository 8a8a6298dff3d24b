"""What a write needs to know of the config and of the running links."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from daq.modbus.config import LinkSettings
from daq.points.scaling import TemperatureUnit
from daq.pollers.config import Intervals
from daq.pollers.poller import Poller
from daq.profiles.config import DeviceSettings


class PlantConfig(Protocol):
    @property
    def devices(self) -> Mapping[str, DeviceSettings]: ...

    @property
    def links(self) -> Mapping[str, LinkSettings]: ...

    @property
    def intervals(self) -> Intervals: ...

    @property
    def temperature_unit(self) -> TemperatureUnit: ...

    def split_name(self, dotted: str) -> tuple[str, str] | None: ...


class Pollers(Protocol):
    @property
    def pollers(self) -> list[Poller]: ...

    def poller_of(self, device: str) -> Poller: ...
