"""What a batch takes from the config and the points at its start."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Protocol

from daq.batches.config import BatchGroup, BatchSettings, Spec
from daq.batches.model import FrozenPoint, Setup
from daq.config_types import suggest
from daq.errors import UsageError
from daq.history.reader import History
from daq.model import PointInfo
from daq.pollers.config import Intervals
from daq.profiles.linkless import Plant

SCANS_SEARCHED = 5000
Describe = Callable[[str, str], PointInfo | None]  # a device's point, as it was last read


class Settings(Plant, Protocol):
    @property
    def groups(self) -> Mapping[str, BatchGroup]: ...

    @property
    def specs(self) -> Mapping[str, Spec]: ...

    @property
    def intervals(self) -> Intervals: ...


def batch_settings(config: Settings, group: str) -> BatchSettings:
    """Raises UsageError for an unknown group."""
    if group not in config.groups:
        raise UsageError(f"no group is named '{group[:100]}'; {suggest(group, config.groups)}")
    return config.groups[group].batch or BatchSettings()


def point_names(config: Settings, group: str) -> list[tuple[str, str]]:
    """The group's points, and then its spec's others."""
    spec = config.specs.get(batch_settings(config, group).spec or "")
    names = dict.fromkeys([*config.groups[group].points, *((spec and spec.points) or ())])
    return [split for name in names if (split := config.split_name(name))]


def freeze(config: Settings, group: str, describe: Describe) -> Setup:
    from daq.computed.inputs import Names, Source, conversion
    from daq.computed.totals import F0_REFERENCE, F0_Z

    names, spec_name = Names(config), batch_settings(config, group).spec
    own, symbol, spec = config.groups[group], names.temperature_symbol, None
    if spec_name:
        spec = config.specs[spec_name]
        if rule := spec.lethality:
            given = rule.model_dump(exclude_none=True)
            f0 = {"reference": conversion("K", symbol)(F0_REFERENCE)}
            f0["z"] = conversion("K", symbol, True)(F0_Z)
            rule = rule.model_copy(update=f0 | given)
        spec = spec.model_copy(update={"points": spec.points or own.points, "lethality": rule})
    points = []
    for device, name in point_names(config, group):
        owner, settings = config.devices[device], names.settings(Source(device, name))
        read = describe(device, name)
        info = read or PointInfo(
            name,
            (settings and settings.label) or name,
            names.unit(Source(device, name)) or None,
            is_text=bool(settings and settings.type == "text"),
            correction=tuple((settings and settings.correction) or ()),
        )
        if not info.is_text or (spec and f"{device}.{name}" in (spec.points or ())):
            points.append(
                FrozenPoint(
                    *(device, name, info.label, info.unit, info.interval, info.correction),
                    device_label=owner.label,
                    profile=owner.profile,
                    is_difference=bool(settings and settings.difference),
                    is_read=read is not None,
                )
            )
    labels = [point.label for point in points]
    distinct = [  # a reason must say which point it means
        replace(p, label=f"{p.label} ({p.name})") if labels.count(p.label) > 1 else p
        for p in points
    ]
    return Setup(own.label or group, symbol, tuple(distinct), spec_name, spec)


def as_recorded(history: History, names: list[tuple[str, str]], start: int, end: int) -> Describe:
    """The points as they were first read in a past period."""
    found: dict[tuple[str, str], PointInfo] = {}
    scans = history.scans(start, end, {device for device, _ in names}, names)
    for scan in islice(scans, SCANS_SEARCHED):
        for point in scan.layout.points:
            found.setdefault((scan.layout.device, point.name), point)
        if len(found) == len(names):
            break
    return lambda device, point: found.get((device, point))
