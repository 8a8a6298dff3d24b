"""What is allowed in a config, but probably not what its author meant.

A doubt about one section comes from that section's `doubts` method. One that needs several
sections is a function in `CHECKS`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from daq.config.doubts.adjustments import doubts_of_adjustments
from daq.config.doubts.points import doubts_of_points
from daq.config.point_names import group_doubts
from daq.config.root import Config
from daq.config.walk import in_sections
from daq.config_types import Doubt, Section
from daq.pollers.catalog import reported_unit
from daq.profiles.config import WAY_KEYS
from daq.profiles.contract import Context
from daq.profiles.linkless import LinklessSettings
from daq.profiles.registry import find_profile


def warnings_of(config: Config, more: Iterable[Doubt] = ()) -> list[str]:
    """A line for each doubt, with its file, line, cause and cure."""
    source = config.source
    doubts = [*(doubt for check in CHECKS for doubt in check(config)), *more]
    lines = (source.problem(keys, f"{cause}; {cure}") for keys, cause, cure in doubts)
    return list(dict.fromkeys([*source.warnings, *lines]))


def _of_sections(config: Config) -> Iterator[Doubt]:
    found = in_sections(config, lambda each: each.doubts() if isinstance(each, Section) else ())
    for keys, doubt in found:
        yield doubt._replace(keys=(*keys, *doubt.keys))


def _of_devices(config: Config) -> Iterator[Doubt]:
    for link, devices in config.devices_by_link().items():
        for name, settings in devices.items() if link in config.links else ():
            keys = ("devices", name)
            profile = find_profile(settings.profile)(settings, Context())
            for warning in profile.link_warnings(config.links[link]):
                cause = f"device {name} on link {link}: {warning}"
                yield Doubt((*keys, "link"), cause, "make the settings match the instrument's")
            enabled = {point.name: point.enabled for point in profile.assumed().points}
            for point, own in settings.points.items():
                if own.is_generic or (point in enabled and own.enabled is not None):
                    enabled[point] = own.enabled is not False
                if own.alarms and not enabled.get(point, own.enabled is not False):
                    cause = f"point {name}.{point} is disabled, so its limits never raise an alarm"
                    cure = "give it 'enabled: true', or remove them"
                    yield Doubt((*keys, "points", point, "alarms"), cause, cure)
            if not any(enabled.values()):
                cure = "enable one, or give the device 'enabled: false'"
                yield Doubt(keys, f"device {name} has no enabled point", cure)


def _of_linkless_devices(config: Config) -> Iterator[Doubt]:
    for name, device in config.devices.items():
        if isinstance(device, LinklessSettings):
            for doubt in device.plant_doubts(name, config):
                yield doubt._replace(keys=("devices", name, *doubt.keys))


def _of_deviations(config: Config) -> Iterator[Doubt]:
    """Only of units in the config: a profile's are not known until the device is read."""
    points = {
        f"{name}.{point}": (name, point, own)
        for name, device in config.devices.items()
        for point, own in device.points.items()
    }
    for name, (device, point, own) in points.items():
        for code, limit in own.alarms.items():
            if not (other := limit.reference):
                continue
            theirs = (points.get(f"{device}.{other}") or points.get(other) or points[name])[2]
            units = [reported_unit(None, p, config.temperature_unit)[0] for p in (own, theirs)]
            if all(units) and units[0] != units[1]:
                yield Doubt(
                    ("devices", device, "points", point, "alarms", code, "from"),
                    f"point {name} is in {units[0]}, but is compared with {other} in {units[1]}",
                    "compare points that have the same unit",
                )


def _of_links(config: Config) -> Iterator[Doubt]:
    by_link: dict[str, list[tuple[str, tuple[str, ...], int]]] = {}
    for device, own in config.devices.items():
        for keys, (on, address) in zip(WAY_KEYS, own.ways if own.enabled else (), strict=False):
            by_link.setdefault(on, []).append((device, keys, address))
    sockets: dict[tuple[str, int], str] = {}
    for name, link in config.links.items():
        if name not in by_link:
            cure = "put a device on it, or remove it"
            yield Doubt(("links", name), f"link {name} has no enabled device", cure)
            continue
        if link.host:
            host = link.host.lower().removesuffix(".")
            place = "127.0.0.1" if host == "localhost" else host, link.port
            if (first := sockets.setdefault(place, name)) != name:
                cause = (
                    f"links {first} and {name} both go to {link.endpoint}; "
                    "if a serial line is behind it, they are two masters on that line"
                )
                yield Doubt(("links", name, "host"), cause, "use one link for it")
        addresses: dict[int, str] = {}
        for device, keys, address in by_link[name]:
            if (first := addresses.setdefault(address, device)) != device:
                yield Doubt(
                    ("devices", device, *keys, "address"),
                    f"devices {first} and {device} both have address {address} on link {name}",
                    "correct one address, or put all the points in one device",
                )


def _of_batches(config: Config) -> Iterator[Doubt]:
    if any(group.batch for group in config.groups.values()):
        from daq.batches.checks import doubts_of

        yield from doubts_of(config)


def _of_modbus_server(config: Config) -> Iterator[Doubt]:
    if config.modbus_server or any(own.profile == "pushed" for own in config.devices.values()):
        from daq.modbus_server.checks import doubts_of

        yield from doubts_of(config)


def _of_jobs(config: Config) -> Iterator[Doubt]:
    if config.jobs:
        from daq.config.job_checks import doubts_of

        yield from doubts_of(config)


CHECKS: tuple[Callable[[Config], Iterable[Doubt]], ...] = (
    _of_sections,
    _of_links,
    _of_devices,
    _of_linkless_devices,
    _of_deviations,
    doubts_of_adjustments,
    doubts_of_points,
    group_doubts,
    _of_batches,
    _of_jobs,
    _of_modbus_server,
)
