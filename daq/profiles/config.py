"""The `devices` section."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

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


class Priorities(Section):
    inputs: PriorityName = "medium"
    status: PriorityName = "medium"
    cj: PriorityName = "low"  # and other housekeeping

    def of(self, group: Group) -> Priority:
        priority: Priority = getattr(self, group)
        return priority


def _short_priority(given: Any) -> Any:
    return {"inputs": given, "status": given} if isinstance(given, str) else given


class DeviceSettings(Section):
    """What every device has. A profile with settings of its own subclasses this."""

    has_link: ClassVar[bool] = True  # see `daq.profiles.linkless`

    link: Name
    address: Annotated[Integer, Field(ge=0, le=255)]
    profile: str = "generic"
    label: Text | None = None
    enabled: bool = True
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
    points: Annotated[Mapping[Name, PointSettings], MayBeEmpty] = Field(default_factory=dict)
    points_file: FilePath | None = None
    outputs: Annotated[Mapping[Name, OutputSettings], MayBeEmpty] = Field(default_factory=dict)
