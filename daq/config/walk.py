"""Every section of a config, with the keys that lead to it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from daq.config.document import KeyPath


def sections_of(value: Any, keys: KeyPath = ()) -> Iterator[tuple[KeyPath, BaseModel]]:
    if isinstance(value, BaseModel):
        yield keys, value
        value = vars(value)
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if item and type(item) not in (str, int, float, bool) and _holds_more(item):
            yield from sections_of(item, (*keys, str(key)))


def _holds_more(item: Any) -> bool:
    return isinstance(item, dict | list | tuple | BaseModel)
