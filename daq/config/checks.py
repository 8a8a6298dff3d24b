"""What is wrong between the sections of a config."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from itertools import chain

from daq.config.document import KeyPath
from daq.config.point_names import list_problems, name_problem
from daq.config.root import Config
from daq.config_types import suggest
from daq.points.config import PointSettings
from daq.points.generic import field_of
from daq.points.planner import Limits, overlap
from daq.pollers.device import limits_of
from daq.profiles.config import WAY_KEYS, DeviceSettings
from daq.profiles.contract import Context
from daq.profiles.linkless import LinklessSettings
from daq.profiles.registry import find_profile, point_names
from daq.sinks.config import NotifySettings
from daq.temperatures import temperature_symbol
from daq.users.config import user_problems
from daq.writes import output_checks

Problems = Iterator[tuple[KeyPath, str]]
_MAY_BE_TEXT = ("label", "message", "unit", "from")


def problems_of(config: Config) -> Problems:
    ports: dict[str, str] = {}
    for name, link in config.links.items():
        if link.serial and (first := ports.setdefault(os.path.realpath(link.serial), name)) != name:
            yield ("links", name, "serial"), f"is also the port of '{first}'; use one link for it"
    with_unit: dict[KeyPath, list[KeyPath]] = {}
    for keys in config.source.with_unit:
        with_unit.setdefault(keys[:3], []).append(keys)
    is_sound, sound_lists = True, set[object]()
    for name, device in config.devices.items():
        if isinstance(device, LinklessSettings):
            problems = _linkless_problems(config, name, device)
        else:
            problems = chain(
                _device_problems(config, device),
                _point_problems(config, device, sound_lists),
                _misplaced_degrees(device, with_unit.get(("devices", name, "points"), [])),
            )
        for keys, problem in problems:
            is_sound = False
            yield ("devices", name, *keys), problem
    if is_sound:
        yield from output_checks.problems_of(config)
    lists = {("groups", name, "points"): group.points for name, group in config.groups.items()}
    lists |= {("specs", name, "points"): spec.points or [] for name, spec in config.specs.items()}
    for keys, names in lists.items():
        for problem in list_problems(config, names):
            is_sound = False
            yield keys, problem
    if is_sound and (config.specs or any(group.batch for group in config.groups.values())):
        from daq.batches import checks

        yield from checks.problems_of(config)
    yield from _notify_problems(config)
    if is_sound and config.modbus_server:
        from daq.modbus_server.checks import problems_of as server_problems

        yield from server_problems(config.modbus_server, config, partial(name_problem, config))
    if is_sound and (config.jobs or config.text_inputs or config.printers):
        from daq.config import job_checks

        yield from job_checks.port_problems(config)
        yield from job_checks.problems_of(config)
    for login, problem in user_problems(config.users):
        yield ("users", login), problem
    for keys, problem in config.web.problems(bool(config.users)) if config.web else ():
        yield ("web", *keys), problem


def _notify_problems(config: Config) -> Problems:
    for name, sink in config.sinks.items():
        if isinstance(sink, NotifySettings):
            for key, known in (("groups", config.groups), ("devices", config.devices)):
                for chosen in getattr(sink, key):
                    if chosen not in known:
                        problem = f"no {key[:-1]} is named '{chosen}'; {suggest(chosen, known)}"
                        yield ("sinks", name, key), problem


def _linkless_problems(config: Config, name: str, device: LinklessSettings) -> Problems:
    yield from device.problems(name, config)
    for point in device.points:
        for keys, problem in _references(config, device, point):
            yield ("points", point, *keys), problem


def _device_problems(config: Config, device: DeviceSettings) -> Problems:
    for keys, (link, address) in zip(WAY_KEYS, device.ways, strict=False):
        if link not in config.links:
            yield (*keys, "link"), f"no link is named '{link}'; {suggest(link, config.links)}"
        elif address == 0 and config.links[link].framing != "tcp":
            problem = (
                "0 is the broadcast address on this link, which no unit answers; give the one that "
                "is set on the instrument, from 1 to 247 (`daq scan` finds it)"
            )
            yield (*keys, "address"), problem
    if len(set(device.ways)) < len(device.ways):
        yield ("fallback",), "is the device's own link and address; name the other way to it"
    if not find_profile(device.profile).settings_map:
        for key in ("watch_settings", "allow_restore"):
            if getattr(device, key):
                yield (key,), f"daq knows no settings of a device whose profile is {device.profile}"
    if device.profile == "generic" and not device.points:
        yield (), "needs 'points', a 'points_file' or a 'profile'"


def _point_problems(config: Config, device: DeviceSettings, sound_lists: set[object]) -> Problems:
    """Many devices may share a list, so `sound_lists` keeps those whose registers have passed."""
    limits = limits_of(device, find_profile(device.profile))
    key = id(device.points), device.profile, limits
    has_passed, is_sound = key in sound_lists, True
    for name, point in device.points.items():
        if not point.is_generic:
            problems = list(_profile_problems(device, name, point))
        else:
            problems = [] if has_passed else list(_generic_problems(device, name, point, limits))
        if point.alarms:
            problems += _references(config, device, name)
        for keys, problem in problems:
            is_sound = False
            yield ("points", name, *keys), problem
    if is_sound:
        sound_lists.add(key)


def _misplaced_degrees(device: DeviceSettings, with_unit: list[KeyPath]) -> Problems:
    """Only the profile knows that one of its points is no temperature."""
    if device.profile == "generic":
        return
    if not (written := sorted(keys for keys in with_unit if keys[-1] not in _MAY_BE_TEXT)):
        return
    setup = find_profile(device.profile)(device, Context()).assumed()
    units = {each.name: each.unit for each in setup.writes}
    units |= {p.name: "no unit" if p.states or p.bits else p.unit for p in setup.points}
    for keys in written:
        if (unit := units.get(keys[3])) and not temperature_symbol(unit) and "states" not in keys:
            has = "has no unit" if unit == "no unit" else f"is in {unit}"
            yield keys[2:], f"is a temperature, but the point {has}; give a bare number"


def _profile_problems(device: DeviceSettings, name: str, point: PointSettings) -> Problems:
    profile = find_profile(device.profile)
    if device.profile == "generic":
        yield (), "needs 'register' (the wire address, from 0) or 'ref' (such as 40001)"
    elif name not in profile.point_names and name not in profile.write_names:
        known = suggest(name, [*profile.point_names, *profile.write_names])
        yield (), f"is no point of {device.profile}, and has no 'register' or 'ref'; {known}"
    elif point.writable and name not in profile.write_names:
        yield ("writable",), f"{device.profile} cannot write this point"
    elif point.alarms and name not in profile.point_names:
        yield ("alarms",), "this point is only written, never read"
    elif given := [key for key in ("valid", "correction", "states") if getattr(point, key)]:
        yield from _adjustment_problems(device, name, given)


def _adjustment_problems(device: DeviceSettings, name: str, given: list[str]) -> Problems:
    profile = find_profile(device.profile)
    own = next((p for p in profile(device, Context()).assumed().points if p.name == name), None)
    if name not in profile.point_names:
        yield (given[0],), "this point is only written, never read"
    elif own and (own.is_text or own.bits):
        yield (given[0],), f"does not apply to {'text' if own.is_text else 'a status word'}"
    elif own and own.states and "correction" in given:
        yield ("correction",), "does not apply to a point whose numbers are states"


def _scale_point_problems(device: DeviceSettings, name: str, point: PointSettings) -> Problems:
    if (other := point.scale_point) is None:
        return
    key = ("exponent_from" if point.exponent_from else "decimals_from",)
    own = [each for each, settings in device.points.items() if settings.is_generic and each != name]
    if other not in own:
        yield key, f"needs another point of this device with a 'register'; {suggest(other, own)}"
    elif (source := device.points[other]).scale_point or source.correction or source.bits:
        yield key, f"'{other}' should be a plain number, with no bits, correction or moving scale"
    elif source.data_type == "text":
        yield key, f"'{other}' is text, and should be a whole number"


def _generic_problems(
    device: DeviceSettings, name: str, point: PointSettings, limits: Limits
) -> Problems:
    profile, span = find_profile(device.profile), field_of(point).span
    key = ("ref" if point.ref else "register",)
    if name in profile.point_names or name in profile.write_names:
        yield key, f"{device.profile} has a point of this name; give yours another"
    if span.size > (most := limits.max_size(span.table)):
        yield (), f"takes {span.size} registers, but a request holds {most}; a value is never split"
    if point.enron and device.profile != "generic":
        yield ("enron",), f"{device.profile} has no registers of 32 bits"
    yield from _scale_point_problems(device, name, point)
    if device.profile == "generic":
        return
    if any(overlap(span, illegal) for illegal in profile.illegal):
        yield key, f"{device.profile} refuses {span}"
    if any(overlap(span, secret) for secret in profile.secret):
        yield key, f"{span} holds a password, which is never recorded"
    barred = [never for never in profile.never_write if never not in profile.once_writable]
    if point.writable and any(overlap(span, never) for never in barred):
        yield ("writable",), f"{span} resets, calibrates or wipes {device.profile}: never written"


def _references(config: Config, device: DeviceSettings, name: str) -> Problems:
    for code, limit in device.points[name].alarms.items():
        if (other := limit.reference) is None:
            continue
        owner, point = device, other
        if other not in point_names(device) and (split := config.split_name(other)):
            owner, point = config.devices[split[0]], split[1]
        if point not in (known := point_names(owner)):
            yield ("alarms", code, "from"), f"no point is named '{other}'; {suggest(point, known)}"
        elif owner is device and point == name:
            yield ("alarms", code, "from"), "should be another point, or a number"
