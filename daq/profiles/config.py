"""The `devices` section."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar
from weakref import WeakValueDictionary

from pydantic import BeforeValidator, Field, WrapValidator

from daq.config_types import (
    FilePath,
    Integer,
    MayBeEmpty,
    Name,
    Priority,
    PriorityName,
    Seconds,
    Section,
    Text,
)
from daq.modbus.config import Pause
from daq.points.config import PointSettings
from daq.points.point import Group
from daq.profiles.output_config import OutputSettings
from daq.temperatures import scale_of_point


class Priorities(Section):
    inputs: PriorityName = "medium"
    status: PriorityName = "medium"
    cj: PriorityName = "low"  # and other housekeeping

    def of(self, group: Group) -> Priority:
        priority: Priority = getattr(self, group)
        return priority


def _short_priority(given: Any) -> Any:
    return {"inputs": given, "status": given} if isinstance(given, str) else given


class _Points(dict[str, PointSettings]):
    """A plain dict can have no weak reference."""


_points_in_use: WeakValueDictionary[bytes, _Points] = WeakValueDictionary()


def _shared(given: Any, validate: Callable[[Any], Any]) -> _Points:
    """A large plant has many devices with one list of points, which is checked and held once."""
    key = hashlib.sha256(ascii((scale_of_point({}), given)).encode()).digest()
    if (points := _points_in_use.get(key)) is None:
        points = _points_in_use[key] = _Points(validate(given))
    return points


Address = Annotated[Integer, Field(ge=0, le=255)]
WAY_KEYS: tuple[tuple[str, ...], ...] = ((), ("fallback",))  # where each of `ways` is written


class FallbackSettings(Section):
    """The same instrument, by another way."""

    link: Name
    address: Address | None = None
    compare: bool = True  # its values by both ways, to make sure that it is the same


class DeviceSettings(Section):
    """What every device has. A profile with settings of its own subclasses this."""

    has_link: ClassVar[bool] = True  # see `daq.profiles.linkless`

    link: Name
    address: Address
    profile: str = "generic"
    label: Text | None = None
    enabled: bool = True
    fallback: FallbackSettings | None = None
    priority: Annotated[Priorities, BeforeValidator(_short_priority)] = Field(
        default_factory=Priorities
    )
    timeout: Annotated[Seconds, Field(gt=0, le=60)] | None = None
    retries: Annotated[Integer, Field(ge=0, le=10)] = 3
    max_block: Annotated[Integer, Field(ge=1, le=125)] | None = None
    max_gap: Annotated[Integer, Field(ge=0, le=2000)] | None = None
    merge: bool = True
    request_delay: Pause = 0.0
    write_multiple: bool = False
    watch_settings: Annotated[Seconds, Field(ge=1)] | None = None
    allow_restore: bool = False
    points: Annotated[Mapping[Name, PointSettings], MayBeEmpty, WrapValidator(_shared)] = Field(
        default_factory=dict
    )
    points_file: FilePath | None = None
    outputs: Annotated[Mapping[Name, OutputSettings], MayBeEmpty] = Field(default_factory=dict)

    def own_writes(self) -> dict[str, tuple[str, str]]:
        """For `daq check`: each key that has the profile write by itself, with what and when."""
        return {}

    @property
    def ways(self) -> list[tuple[str, int]]:
        """Its link and address, and then those of its fallback."""
        if not (other := self.fallback):
            return [(self.link, self.address)]
        address = self.address if other.address is None else other.address
        return [(self.link, self.address), (other.link, address)]
