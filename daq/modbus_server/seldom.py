"""A master repeats its mistakes many times a second. The log and the events tell of each seldom."""

from __future__ import annotations

import time
from collections.abc import Hashable

EVERY = 60.0
MAX_KEYS = 64


class Seldom:
    def __init__(self) -> None:
        self._told: dict[Hashable, float] = {}

    def is_due(self, key: Hashable) -> bool:
        now = time.monotonic()
        self._told = {each: at for each, at in self._told.items() if now < at + EVERY}
        if key in self._told or len(self._told) >= MAX_KEYS:
            return False
        self._told[key] = now
        return True
