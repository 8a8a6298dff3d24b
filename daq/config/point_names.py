"""Checks the lists of `device.point` that groups and other sections have."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from daq.config.root import Config
from daq.config_types import Doubt, suggest
from daq.profiles.registry import point_names


def name_problem(config: Config, dotted: str) -> str | None:
    """Why this names no point of the config."""
    if not (split := config.split_name(dotted)):
        device = dotted.partition(".")[0]
        return (
            f"'{dotted}' should be DEVICE.POINT; for its device, {suggest(device, config.devices)}"
        )
    device, point = split
    if point not in (known := point_names(config.devices[device])):
        near = suggest(dotted, [f"{device}.{name}" for name in known])
        return f"no point is named '{dotted}'; {near}"
    return None


def list_problems(config: Config, names: Sequence[str]) -> Iterator[str]:
    for index, dotted in enumerate(names):
        if problem := name_problem(config, dotted):
            yield problem
        elif dotted in names[:index]:
            yield f"'{dotted}' is listed twice"


def is_switched_off(config: Config, device: str, point: str) -> bool:
    owner = config.devices[device]
    return not owner.enabled or (point in owner.points and owner.points[point].enabled is False)


def group_doubts(config: Config) -> Iterator[Doubt]:
    for name in config.groups:
        for device, point in config.group_points(name):
            if is_switched_off(config, device, point):
                cause = f"{device}.{point} is not enabled, so it has no readings"
                yield Doubt(("groups", name, "points"), cause, "enable it, or take it out")
