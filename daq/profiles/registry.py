"""Finds a profile by name: one of daq's own, or one that another package has registered."""

from __future__ import annotations

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from daq.config_types import suggest
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Profile
from daq.profiles.linkless import LinklessSettings

if TYPE_CHECKING:
    from daq.profiles.settings.contract import SettingsMap

ENTRY_POINT_GROUP = "daq.profiles"
_BUILT_IN = {
    "generic": "daq.profiles.contract:Profile",
    "mtl838c": "daq.profiles.mtl838c:Mtl838c",
    "acromag924": "daq.profiles.acromag924:Acromag924",
    "despatch": "daq.profiles.despatch:Despatch",
    "eurotherm": "daq.profiles.eurotherm:Eurotherm",
    "computed": "daq.computed.config:Computed",
    "pushed": "daq.modbus_server.pushed:Pushed",
}
# The writes that have a `warning`, so that `daq write` can say it first without loading a profile.
FOREWARNED = frozenset({"reset_module"})


def profile_names() -> list[str]:
    return [*_BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - set(_BUILT_IN))]


@cache
def find_profile(name: str) -> type[Profile]:
    """Raises ValueError, with the reason, if there is no such profile or it cannot be loaded."""
    if name in _BUILT_IN:
        entry = EntryPoint(name, _BUILT_IN[name], ENTRY_POINT_GROUP)
    elif found := entry_points(group=ENTRY_POINT_GROUP, name=name):
        entry = next(iter(found))
    else:
        raise ValueError(f"unknown profile '{name}'; {suggest(name, profile_names())}")
    try:
        profile = entry.load()
    except Exception as error:
        raise ValueError(f"{entry.value} cannot be loaded: {error!r}") from error
    if not (isinstance(profile, type) and issubclass(profile, Profile)):
        raise ValueError(f"{entry.value} is not a subclass of daq.profile.Profile")
    return profile


def find_settings_map(name: str) -> type[SettingsMap] | None:
    where = find_profile(name).settings_map
    return EntryPoint(name, where, ENTRY_POINT_GROUP).load() if where else None


def point_names(device: DeviceSettings) -> list[str]:
    """Every point that a device can have: its profile's, and those that the config defines."""
    if isinstance(device, LinklessSettings):
        return list(device.reported())
    own = [name for name, point in device.points.items() if point.is_generic]
    return [*find_profile(device.profile).point_names, *own]
