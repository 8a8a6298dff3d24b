"""Searches a config. A list of points that many devices share is searched once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel

from daq.config.document import KeyPath
from daq.profiles.config import DeviceSettings

T = TypeVar("T")


def in_sections(
    top: BaseModel, find: Callable[[BaseModel], Iterable[T]]
) -> list[tuple[KeyPath, T]]:
    """What `find` gives for each section, with the keys that lead to that section."""
    known: dict[int, list[tuple[KeyPath, T]]] = {}

    def search(value: Any) -> list[tuple[KeyPath, T]]:
        found: list[tuple[KeyPath, T]] = []
        if isinstance(value, BaseModel):
            found += [((), each) for each in find(value)]
            value = vars(value)
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if item and type(item) not in (str, int, float, bool) and _holds_more(item):
                if id(item) not in known:
                    known[id(item)] = search(item)
                found += [((str(key), *keys), each) for keys, each in known[id(item)]]
        return found

    return search(top)


def _holds_more(item: Any) -> bool:
    return isinstance(item, dict | list | tuple | BaseModel)


def in_point_lists(
    devices: Mapping[str, DeviceSettings], find: Callable[[str], Iterable[T]]
) -> Iterator[tuple[str, T]]:
    """Each device's name with what `find` gives for it.

    Of a generic device, `find` may look only at the points.
    """
    known: dict[int | str, list[T]] = {}
    for name, device in devices.items():
        if (key := id(device.points) if device.profile == "generic" else name) not in known:
            known[key] = list(find(name))
        for each in known[key]:
            yield name, each
