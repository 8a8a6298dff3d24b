"""The temperatures of a config: which carry their unit, and which follow `temperature_unit`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel

from daq.config.document import Document, KeyPath
from daq.config.root import Config
from daq.config.spellings import mappings
from daq.config.walk import in_sections
from daq.errors import UsageError
from daq.points.config import PointSettings
from daq.profiles.contract import Context, Setup
from daq.profiles.output_config import OutputSettings
from daq.profiles.registry import find_profile
from daq.temperatures import (
    Absolute,
    AbsoluteOrName,
    Difference,
    converting_to,
    scale_of_point,
    temperature,
    temperature_symbol,
    with_unit,
)
from daq.writes.output_checks import source_of

Follows = Callable[[str, str], bool]  # whether a device's point is in `temperature_unit`


class ConfigTemperature(NamedTuple):
    keys: KeyPath  # such as devices, oven, points, pv, alarms, hot, above
    value: float | str  # in the reported unit; or a formula, or the source of an output channel
    is_bare: bool  # written with no unit, so its meaning changes with `temperature_unit`
    point: tuple[str, str] | None  # the device and point that it belongs to


def temperatures_of(
    config: Config, units: Mapping[tuple[str, str], str | None] | None = None
) -> list[ConfigTemperature]:
    """Every number that is written in the config and is in `temperature_unit`.

    So are the formulas and output channels that take a temperature as a plain number.
    `units` may give the unit that a (device, point) was found to have. Without, a profile's point
    counts unless its profile assumes a unit that is no temperature.
    """

    @cache
    def setup_of(device: str) -> Setup:
        settings = config.devices[device]
        return find_profile(settings.profile)(settings, Context()).assumed()

    @cache
    def coded(device: str) -> set[str]:
        return {each.name for each in setup_of(device).points if each.states or each.bits}

    @cache
    def assumed(device: str) -> dict[str, str | None]:
        setup = setup_of(device)
        return {each.name: each.unit for each in setup.writes} | {
            each.name: each.unit for each in setup.points
        }

    def follows(device: str, name: str) -> bool:
        point = config.devices[device].points.get(name) or PointSettings()
        if point.difference or not point.convert:
            return False
        unit = (units or {}).get((device, name)) or point.unit
        if not unit and not point.is_generic and config.devices[device].has_link:
            unit = assumed(device).get(name)
            return (not unit and name not in coded(device)) or bool(temperature_symbol(unit))
        return bool(temperature_symbol(unit))

    def is_degrees(device: str, name: str) -> bool:
        """`follows` also counts a profile's point whose unit is not known, such as a command."""
        point = config.devices[device].points.get(name) or PointSettings()
        return follows(device, name) and bool(point.unit or assumed(device).get(name))

    formulas = _unitless_formulas(config, follows)

    def changes(device: str, name: str) -> bool:
        return (device, name) in formulas or follows(device, name)

    found = []
    for keys, value in _numbers(config):
        # A lethality's own two are temperatures, although the point is in minutes.
        is_of_point = keys[0] == "devices" and len(keys) > 4 and keys[4] not in ("reference", "z")
        point = (keys[1], keys[3]) if is_of_point else None
        if keys[0] == "jobs" and not (point := _written_by_job(config, keys)):
            continue
        if point is None or changes(*point):
            # A short form, such as `spread: 5 °C`, is written one key higher.
            is_bare = config.source.with_unit.isdisjoint((keys, keys[:-1]))
            found.append(ConfigTemperature(keys, value, is_bare, point))
    for point, text in formulas.items():
        keys = ("devices", point[0], "points", point[1], "formula")
        found.append(ConfigTemperature(keys, text, True, point))
    texts = (*_unitless_conditions(config, changes), *_unitless_copies(config, follows, is_degrees))
    return found + [ConfigTemperature(keys, text, True, None) for keys, text in texts]


def keys_behind(config: Config, source: tuple[str, str]) -> list[KeyPath]:
    """The keys whose temperatures have a say in the readings of a point."""
    points = [source]
    if config.devices[source[0]].profile == "computed":
        from daq.computed.order import upstream

        points = upstream(config, source)
    keys = ("valid", "correction", "formula", "reference", "z")
    return [("devices", device, "points", name, key) for device, name in points for key in keys]


def _unitless_formulas(config: Config, follows: Follows) -> Mapping[tuple[str, str], str]:
    if all(device.profile != "computed" for device in config.devices.values()):
        return {}
    from daq.computed.reported_degrees import unitless_formulas

    return unitless_formulas(config, follows)


def _unitless_conditions(config: Config, follows: Follows) -> Iterator[tuple[KeyPath, str]]:
    for name, group in config.groups.items():
        if group.batch and (condition := group.batch.while_):
            from daq.computed.inputs import Names
            from daq.computed.reported_degrees import works_as_reported

            if works_as_reported(condition, Names(config), follows):
                yield ("groups", name, "batch", "while"), condition


def _unitless_copies(
    config: Config, follows: Follows, is_degrees: Follows
) -> Iterator[tuple[KeyPath, str]]:
    """Output channels and jobs that copy between a temperature and a plain number."""

    def is_plain(device: str, name: str) -> bool:
        owner = config.devices[device]
        if not (point := owner.points.get(name)) or point.unit:
            return False
        return point.data_type != "bool" if point.is_generic else owner.profile == "pushed"

    def changes(source: tuple[str, str], target: tuple[str, str]) -> bool:
        if is_plain(*target):
            return follows(*source)
        return is_plain(*source) and is_degrees(*target)

    for name, device in config.devices.items():
        for point, output in device.outputs.items():
            if changes(source_of(config, name, point), (name, point)):
                yield ("devices", name, "outputs", point, "from"), output.source
    for name, job in config.jobs.items():
        for keys, action in job.actions.items():
            source, target = (config.split_name(n or "") for n in (action.from_, action.write))
            if source and target and changes(source, target):
                yield ("jobs", name, *keys, "from"), str(action.from_)


def _written_by_job(config: Config, keys: KeyPath) -> tuple[str, str] | None:
    """The point that a job's number goes to, unless the number can be no temperature."""
    from daq.config.job_checks import may_write_a_temperature

    action = config.jobs[keys[1]].actions[keys[2:-1]]
    return config.split_name(str(action.write)) if may_write_a_temperature(config, action) else None


def _numbers(config: Config) -> Iterator[tuple[KeyPath, float]]:
    for keys, (below, number) in in_sections(config, _own_numbers):
        yield (*keys, *below), number


def _own_numbers(section: BaseModel) -> Iterator[tuple[KeyPath, float]]:
    for name, key in _temperature_fields(type(section)):
        if name in section.model_fields_set:
            yield from _leaves((key,), getattr(section, name))


@cache
def _temperature_fields(section: type[BaseModel]) -> list[tuple[str, str]]:
    def is_marked(part: Any) -> bool:
        return part in (Absolute, AbsoluteOrName, Difference) or any(map(is_marked, get_args(part)))

    return [
        (name, info.alias or name)
        for name, info in section.model_fields.items()
        if any(map(is_marked, (info.annotation, *info.metadata)))
        or (section, name) == (OutputSettings, "default")
        or name in getattr(section, "VALUES_TO_WRITE", ())
    ]


def _leaves(keys: KeyPath, value: Any) -> Iterator[tuple[KeyPath, float]]:
    if isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from _leaves((*keys, str(index)), item)
    elif isinstance(value, str | int | float) and not isinstance(value, bool):
        try:
            yield keys, float(value)
        except ValueError:
            return  # the name of a point, or a text to write


@lru_cache(maxsize=1024)
def _has_unit(text: str) -> bool:
    return with_unit(text) is not None


def written_with_unit(value: Any, keys: KeyPath = ()) -> Iterator[KeyPath]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(item, (dict, list)) or (isinstance(item, str) and _has_unit(item)):
                yield from written_with_unit(item, (*keys, str(key)))
    else:
        yield keys


def convert_defaults(document: Document, data: dict[str, Any]) -> None:
    """An output's default and a job's value are in the unit of a point in another section."""
    for keys in document.with_unit:
        match keys:
            case "devices", name, "outputs", output, "default":
                settings, target = data["devices"][name]["outputs"][output], f"{name}.{output}"
            case "jobs", name, "do", *index, "value" | "default":
                settings = data["jobs"][name]["do"]
                if index and isinstance(settings, list):
                    settings = settings[int(index.pop(0))]
                if index or not isinstance(settings, dict):
                    continue
                target = str(settings.get("write"))
            case _:
                continue
        points = mappings(data, "devices", "*", "points", "*")
        point = next((own for at, own in points if f"{at[1]}.{at[3]}" == target), None)
        if point is not None and str(point.get("type")).lower() != "text":
            try:
                with converting_to(scale_of_point(point)):
                    settings[keys[-1]] = temperature(settings[keys[-1]])
            except ValueError as error:
                raise UsageError(document.problem(keys, str(error))) from None
