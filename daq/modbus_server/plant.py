"""What the server needs of the config and of the running service."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from daq.batches.config import BatchGroup
from daq.modbus_server.config import GROUP_COUNT, ServerSettings
from daq.modbus_server.groups import GroupDesk
from daq.modbus_server.pushed import PushedValues
from daq.model import Latest
from daq.writes.plant import PlantConfig


class Plant(PlantConfig, Protocol):
    @property
    def name(self) -> str: ...

    @property
    def groups(self) -> Mapping[str, BatchGroup]: ...

    @property
    def modbus_server(self) -> ServerSettings | None: ...


class Live(NamedTuple):
    last_reading: Callable[[str, str], Latest | None]
    alarms: Callable[[str], list[dict[str, Any]]]  # those listed for a device
    pushed: Callable[[], PushedValues]  # asked only if the config has a pushed point
    groups: GroupDesk
    cannot_store: Callable[[], bool]


def numbered_groups(settings: ServerSettings, plant: Plant) -> dict[int, str]:
    """The groups of the recorder's map."""
    if settings.groups is not None:
        return settings.groups
    return dict(zip(range(1, GROUP_COUNT + 1), plant.groups, strict=False))


def field_names(plant: Plant, group: str) -> tuple[str, ...]:
    """Those that the recorder's six text fields stand for."""
    batch = plant.groups[group].batch
    return batch.fields[:6] if batch and batch.fields else tuple(f"field_{n}" for n in "123456")
