"""A device with no link and no address. Its points are those that the config defines."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Protocol, Self

from pydantic import Field, model_validator

from daq.config_types import Doubt, KeyProblem, Name, Priority
from daq.model import Layout, PointInfo
from daq.points.config import PointSettings
from daq.points.point import Point
from daq.points.scaling import TemperatureUnit
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Profile, Setup

Problems = Iterable[tuple[tuple[str, ...], str]]
_DEVICE_KEYS = ("profile", "enabled", "label", "priority", "points", "points_file")
_POINT_KEYS = ("enabled", "label", "unit", "priority", "difference", "convert", "alarms", "states")


class Plant(Protocol):
    """What such a device needs to know of the whole config."""

    @property
    def devices(self) -> Mapping[str, DeviceSettings]: ...

    @property
    def temperature_unit(self) -> TemperatureUnit: ...

    def split_name(self, dotted: str) -> tuple[str, str] | None: ...


def _refuse_others(given: Any, inherited: Iterable[str], kept: Iterable[str], what: str) -> None:
    for key in given if isinstance(given, dict) else ():
        if key in inherited and key not in kept:
            raise KeyProblem(key, f"does not apply to {what}")


class LinklessPoint(PointSettings):
    also_takes: ClassVar[tuple[str, ...]] = ()  # further keys of an ordinary point

    @model_validator(mode="before")
    @classmethod
    def _no_registers(cls, given: Any) -> Any:
        kept = (*_POINT_KEYS, *cls.also_takes)
        _refuse_others(given, PointSettings.model_fields, kept, "a point with no register")
        if given is not None and not isinstance(given, dict):
            return given
        # In a subclass, pydantic takes the method that this key hides for its default.
        return {**(given or {}), "register": None}

    def _refuse(self, keys: tuple[str, ...], problem: str) -> None:
        kept = (*_POINT_KEYS, *self.also_takes)
        super()._refuse(tuple(key for key in keys if key not in kept), problem)

    @property
    def own_unit(self) -> str | None:
        return self.unit


class LinklessSettings(DeviceSettings):
    """A subclass narrows `points` to its own kind of `LinklessPoint`."""

    has_link: ClassVar[bool] = False
    link: str = ""
    address: int = 0
    points: Mapping[Name, LinklessPoint] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _no_link(cls, given: Any) -> Any:
        what = "a device that is on no link"
        _refuse_others(given, DeviceSettings.model_fields, _DEVICE_KEYS, what)
        return given

    @model_validator(mode="after")
    def _has_points(self) -> Self:
        if not self.points:
            raise ValueError("needs 'points' or a 'points_file'")
        return self

    def reported(self) -> Mapping[str, LinklessPoint]:
        """Every point that its scans can have, in their order."""
        return self.points

    def priority_of(self, point: PointSettings) -> Priority:
        return point.priority or self.priority.inputs

    def problems(self, name: str, plant: Plant) -> Problems:
        """What is wrong between this device and the others, by keys from the device down."""
        return ()

    def plant_doubts(self, name: str, plant: Plant) -> Iterable[Doubt]:
        return ()

    def layout(self, name: str, points: Iterable[PointInfo]) -> Layout:
        return Layout(name, tuple(points), label=self.label)


class LinklessProfile(Profile):
    """It is never polled. `daq.service.linkless` runs it."""

    settings: LinklessSettings

    def assumed(self) -> Setup:
        return Setup(tuple(self._points()))

    def _points(self) -> Iterator[Point]:
        for name, point in self.settings.reported().items():
            yield Point(name, (), unit=point.own_unit, enabled=point.enabled is not False)
