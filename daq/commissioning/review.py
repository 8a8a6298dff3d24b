"""What is allowed in a config, but probably not what its author meant. No I/O."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from daq.commissioning.forecast import Forecast, forecast
from daq.commissioning.rehearsal import Rehearsal
from daq.config import Config
from daq.config_types import Priority
from daq.pollers.catalog import reported_unit

# Requests that the forecast plays, which bound the time that it takes.
REQUESTS_IN_ALL, REQUESTS_AT_LEAST = 10_000, 2500


def forecasts(config: Config, rehearsals: Mapping[str, Rehearsal]) -> dict[str, Forecast]:
    """For each serial link that has a device."""
    serial = {
        name: on for name, on in config.devices_by_link().items() if config.links[name].serial
    }
    return {
        name: forecast(
            config.links[name],
            [rehearsals[device] for device in devices],
            config.intervals,
            max(REQUESTS_IN_ALL // len(serial), REQUESTS_AT_LEAST),
        )
        for name, devices in serial.items()
    }


def intervals_text(intervals: Mapping[Priority, float]) -> str:
    return ", ".join(f"{name} {float(f'{value:.3g}'):g} s" for name, value in intervals.items())


def warnings(
    config: Config, rehearsals: Mapping[str, Rehearsal], expected: Mapping[str, Forecast]
) -> Iterator[str]:
    for name, line in expected.items():
        if not line.keeps_up:
            asked = {priority: config.intervals.of(priority) for priority in line.intervals}
            yield (
                f"link {name} cannot carry {intervals_text(asked)}. "
                f"It can carry {intervals_text(line.intervals)}."
            )
    yield from _link_warnings(config)
    for name, rehearsal in rehearsals.items():
        settings = config.devices[name]
        for warning in rehearsal.device.profile.link_warnings(config.links[settings.link]):
            yield f"device {name} on link {settings.link}: {warning}"
        if not rehearsal.device.catalog.points:
            yield f"device {name} has no enabled point"
        off_by_default = {p.name for p in rehearsal.device.catalog.setup.points if not p.enabled}
        for point, own in settings.points.items():
            is_off = point in off_by_default if own.enabled is None else not own.enabled
            if own.alarms and is_off:
                yield f"point {name}.{point} is disabled, so its limits never raise an alarm"
    yield from _deviation_warnings(config)


def _deviation_warnings(config: Config) -> Iterator[str]:
    """Only of units in the config: a profile's are not known until the device is read."""
    points = {
        f"{name}.{point}": (name, own)
        for name, device in config.devices.items()
        for point, own in device.points.items()
    }
    for name, (device, own) in points.items():
        for other in filter(None, (limit.reference for limit in own.alarms.values())):
            _, theirs = points.get(f"{device}.{other}") or points.get(other) or (None, own)
            units = [reported_unit(None, p, config.temperature_unit)[0] for p in (own, theirs)]
            if all(units) and units[0] != units[1]:
                yield f"point {name} is in {units[0]}, but is compared with {other} in {units[1]}"


def _link_warnings(config: Config) -> Iterator[str]:
    by_link = config.devices_by_link()
    sockets: dict[tuple[str, int], str] = {}
    for name, link in config.links.items():
        if name not in by_link:
            yield f"link {name} has no enabled device"
            continue
        if link.host:
            host = link.host.lower().removesuffix(".")
            place = "127.0.0.1" if host == "localhost" else host, link.port
            if (first := sockets.setdefault(place, name)) != name:
                yield (
                    f"links {first} and {name} both go to {link.endpoint}; "
                    "if a serial line is behind it, they are two masters on that line"
                )
        addresses: dict[int, str] = {}
        for device, settings in by_link[name].items():
            if (first := addresses.setdefault(settings.address, device)) != device:
                yield (
                    f"devices {first} and {device} both have "
                    f"address {settings.address} on link {name}"
                )
