"""Finds a profile by name: one of daq's own, or one that another package has registered."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from daq.pollers.profile import Profile
from daq.settings.base import suggest
from daq.settings.devices import DeviceSettings

ENTRY_POINT_GROUP = "daq.profiles"
_BUILT_IN = {
    "generic": "daq.pollers.profile:Profile",
    "mtl838c": "daq.pollers.profiles.mtl838c:Mtl838c",
    "acromag924": "daq.pollers.profiles.acromag924:Acromag924",
    "despatch": "daq.pollers.profiles.despatch:Despatch",
    "eurotherm": "daq.pollers.profiles.eurotherm:Eurotherm",
}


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


def point_names(device: DeviceSettings) -> list[str]:
    """Every point that a device can have: its profile's, and those that the config defines."""
    own = [name for name, point in device.points.items() if point.is_generic]
    return [*find_profile(device.profile).point_names, *own]
