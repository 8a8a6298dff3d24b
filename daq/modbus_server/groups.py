"""Notes, batch fields and batches, for a master that may write the same thing at every cycle."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, Protocol

from daq.batches.keeper import Keeper
from daq.batches.model import Batch
from daq.modbus.requests import BUSY, Refused

SAME_NOTE_WITHIN = 60.0
MAX_ENTRIES_A_MINUTE = 60  # retention never removes them


class Batches(Protocol):
    keeper: Keeper

    def start(self, group: str, fields: Mapping[str, Any], by: str) -> Batch: ...

    def stop(self, group: str, by: str) -> Batch: ...


class GroupDesk:
    """A method that writes tells whether there is anything new to store."""

    def __init__(self, batches: Batches) -> None:
        self._batches, self._keeper = batches, batches.keeper
        self._last_notes: dict[tuple[str, str], tuple[str, float]] = {}
        self._entry_times = deque([-math.inf], maxlen=MAX_ENTRIES_A_MINUTE)
        self.stored = self._keeper.stored

    def is_running(self, group: str) -> bool:
        return self._keeper.running(group) is not None

    def fields(self, group: str) -> dict[str, str]:
        """The running batch's, or else the next one's. Names are in lower case."""
        batch = self._keeper.running(group)
        found = batch.fields if batch else self._keeper.next_fields(group)
        return {name.casefold(): text for name, text in found.items()}

    def set_field(self, group: str, field: str, text: str) -> bool:
        before = self._keeper.next_fields(group)
        return self._keeper.set_next_fields(group, {field: text}) != before

    def note(self, group: str, text: str, by: str, now: float) -> bool:
        self._last_notes = {
            key: last for key, last in self._last_notes.items() if now < last[1] + SAME_NOTE_WITHIN
        }
        is_new = bool(text) and self._last_notes.get((group, by), ("",))[0] != text
        if is_new:
            self._count_entry(now)
            self._keeper.note(group, text, by)
        self._last_notes[group, by] = text, now
        return is_new

    def set_running(self, group: str, wanted: bool, by: str, now: float) -> bool:
        if wanted == self.is_running(group):
            return False
        if wanted:
            self._count_entry(now)
            self._batches.start(group, {}, by)
        else:
            self._batches.stop(group, by)
        return True

    def _count_entry(self, now: float) -> None:
        if now < self._entry_times[0] + 60:
            raise Refused(BUSY)
        self._entry_times.append(now)
