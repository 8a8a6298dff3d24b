"""Makes the summaries that a history lacks, in the background of a running service."""

from __future__ import annotations

import asyncio
import sqlite3
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import structlog

from daq.clock import now_ms
from daq.errors import DaqError
from daq.history.reader import History
from daq.history.summaries.cells import COUNT, KNOWN
from daq.history.summaries.stored import PERIOD, QUARTER, summary_rows
from daq.store.format import database
from daq.store.format.database import NoHistory
from daq.store.format.migration import has_table
from daq.store.format.summaries import SummaryRow, blocks_within
from daq.store.pacer import Pacer
from daq.store.store import Store

log = structlog.get_logger()

FIRST_AFTER = 5.0  # seconds
INTERVAL = 1800.0


class _Stopped(Exception):
    """Ends the work on a thread, which would hold up the service's exit."""


class Summariser:
    def __init__(self, store: Store, data_dir: Path, *, paced: bool = True) -> None:
        self._store, self._folder, self._paced = store, data_dir, paced
        self._stopped = threading.Event()
        self._damaged: set[tuple[str, int]] = set()

    async def run(self) -> None:
        try:
            await asyncio.sleep(FIRST_AFTER)
            while True:
                try:
                    await self.catch_up()
                except DaqError as error:
                    log.warning("cannot summarise the history", reason=str(error))
                except Exception:  # the history is whole without them, so polling goes on
                    log.exception("cannot summarise the history")
                await asyncio.sleep(INTERVAL)
        finally:
            self._stopped.set()

    async def catch_up(self) -> int:
        """Newest first, since those are asked for most. Returns how many it made."""
        made = 0
        for start, device in await asyncio.to_thread(self._lacking):
            if summary := await asyncio.to_thread(self._make, device, start):
                made += await self._store.keep_summary(*summary)
        return made

    def _lacking(self) -> list[tuple[int, str]]:
        with suppress(NoHistory), database.reader(self._folder / database.FILE_NAME) as db:
            if has_table(db, "summaries"):
                return sorted(_lacking(db), reverse=True)
        return []

    def _make(self, device: str, start: int) -> tuple[list[SummaryRow], tuple[int, float]] | None:
        if (device, start) in self._damaged:
            return None
        pace, end = Pacer(), start + PERIOD

        def rest() -> None:
            if self._stopped.is_set():
                raise _Stopped
            if self._paced:
                pace()

        history = History(self._folder, paced=False, rest=rest)
        reach = history.reach([device])
        with database.reader(self._folder / database.FILE_NAME) as db:
            if not _is_settled(db, start - reach, end + reach):
                return None
            made_from = blocks_within(db, device, start - reach, end + reach)
        with history.statistics(start, end, [device]) as statistics:
            cells = statistics.cells(np.arange(start, end + 1, QUARTER), use_summaries=False)
        if history.skipped:  # a question must meet the damage itself, and report it
            self._damaged.add((device, start))
            return None
        used = np.flatnonzero((cells[COUNT] + cells[KNOWN]).any(axis=1)).tolist()
        keys = [statistics.keys[row] for row in used]
        return summary_rows(device, start, reach, keys, cells[:, used]), made_from


def _lacking(db: sqlite3.Connection) -> set[tuple[int, str]]:
    found = set()
    for layout_id, device in db.execute("SELECT id, device FROM layouts").fetchall():
        periods = db.execute(
            "SELECT min_time / ?2 * ?2 FROM blocks WHERE layout = ?1 AND part = 0"
            " UNION SELECT max_time / ?2 * ?2 FROM blocks WHERE layout = ?1 AND part = 0"
            " EXCEPT SELECT start FROM summaries WHERE device = ?3",
            (layout_id, PERIOD, device),
        )
        found |= {(start, device) for (start,) in periods if isinstance(start, int)}
    return found


def _is_settled(db: sqlite3.Connection, start: int, end: int) -> bool:
    """False where readings are still to come, to be packed, or about to be removed."""
    changing = db.execute(
        "SELECT 1 FROM (SELECT min_time, max_time FROM journal WHERE readings UNION ALL SELECT *"
        " FROM (SELECT min_time, max_time FROM segments WHERE first_seq > 1"
        " AND last_seq = (SELECT min(last_seq) FROM segments)))"
        " WHERE max_time >= ? AND min_time <= ? LIMIT 1",
        (start, end),
    )
    return not changing.fetchall() and not start <= now_ms() <= end
