"""Cells of a quarter of an hour, stored for each device and six hours, and read back.

They are only a faster way to the same numbers. Where one is missing or damaged, or the journal has
newer readings of its time, the readings are used.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import groupby

import numpy as np
import orjson

from daq.history.readings import HOUR, Key
from daq.history.summaries.cells import FIELDS
from daq.store.format.blocks import BLOCK_COLUMNS, compress, decompress
from daq.store.format.columns import Floats
from daq.store.format.database import DamagedFile, DamagedRecord, classified_errors
from daq.store.format.migration import has_table
from daq.store.format.summaries import SummaryRow, head_crc

# Part of the format. Every time zone is a whole number of quarters from UTC.
QUARTER = HOUR // 4
PERIOD = 6 * HOUR
QUARTERS = PERIOD // QUARTER


def summary_rows(
    device: str, start: int, reach: int, keys: Sequence[Key], cells: Floats
) -> list[SummaryRow]:
    firsts, rows = range(0, max(len(keys), 1), BLOCK_COLUMNS), []
    for part, first in enumerate(firsts):
        chosen = slice(first, first + BLOCK_COLUMNS)
        names = orjson.dumps([key[1:] for key in keys[chosen]])
        head = device, start, part, len(firsts), start - reach, start + PERIOD + reach, names
        crc = head_crc(*head)
        data = compress([crc.to_bytes(4, "little") + cells[:, chosen].astype("<f8").tobytes()])
        rows.append(SummaryRow(*head, crc, data))
    return rows


class StoredSummaries:
    """Those of one device that lie between two times."""

    def __init__(self, db: sqlite3.Connection, device: str, start: int, end: int) -> None:
        self._db, self._device = db, device
        self._parts: dict[int, list[tuple[int, int, bytes]]] = {}
        self.reaches: dict[int, tuple[int, int]] = {}  # by their start, in time order
        with suppress(DamagedFile), classified_errors():
            rows = has_table(db, "summaries") and db.execute(
                "SELECT rowid, crc, device, start, part, parts, reach_start, reach_end, names"
                " FROM summaries WHERE device = ?1 AND reach_end > ?2 AND start > ?2 - ?4"
                " AND start < ?3 ORDER BY start, part",
                (device, start, end, PERIOD),
            )
            sound = (row for row in rows or () if row[1] == head_crc(*row[2:]))
            for begins, found in groupby(sound, key=lambda row: row[3]):
                parts = list(found)
                if [row[4] for row in parts] == list(range(parts[0][5])):
                    self._parts[begins] = [(row[0], row[1], row[8]) for row in parts]
                    self.reaches[begins] = parts[0][6:8]

    def read(self, start: int, wanted: Container[Key]) -> list[tuple[tuple[Key, ...], Floats]]:
        """The parts that have a wanted key. Raises DamagedRecord."""
        return list(self._read(start, wanted))

    def _read(self, start: int, wanted: Container[Key]) -> Iterator[tuple[tuple[Key, ...], Floats]]:
        for rowid, crc, names in self._parts[start]:
            keys = _keys(self._device, names)
            if any(key in wanted for key in keys):
                rows = []
                with suppress(DamagedFile), classified_errors():
                    query = "SELECT data FROM summaries WHERE rowid = ?"
                    rows = self._db.execute(query, (rowid,)).fetchall()
                data = decompress(rows[0][0] if rows else None)
                if data[:4] != crc.to_bytes(4, "little"):
                    raise DamagedRecord("it is in the wrong place")
                yield keys, np.frombuffer(data, "<f8", offset=4).reshape(FIELDS, -1, QUARTERS)


@lru_cache(maxsize=256)
def _keys(device: str, names: bytes) -> tuple[Key, ...]:
    return tuple(Key(device, *name) for name in orjson.loads(names))
