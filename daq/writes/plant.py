"""What a write needs to know of the config and of the running links."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from daq.modbus.config import LinkSettings
from daq.points.scaling import TemperatureUnit
from daq.pollers.config import Intervals
from daq.profiles.config import DeviceSettings

if TYPE_CHECKING:  # reading a config needs no pollers
    from daq.pollers.poller import Poller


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
