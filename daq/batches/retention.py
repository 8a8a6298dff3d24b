"""Which batches retention is about to cut into. They lose readings, and keep their record."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from daq.history.reader import History
from daq.store.format.database import FILE_NAME, snapshot
from daq.store.format.group_events import mark

MAX_NAMED = 5
WHAT_STAYS = "verdicts and summaries stay, but a report needs the readings for its chart"


def cut_into(data_dir: Path, first: int | None, last: int | None) -> list[str]:
    """The ids of the batches that have readings in this period, oldest first."""
    if first is None or last is None:
        return []
    history = History(data_dir, paced=False)
    ended = {
        entry.batch
        for entry in history.group_events(None, first, mark(kind="batch", code="batch_stopped"))
    }
    starts = history.group_events(None, last + 1, mark(kind="batch", code="batch_started"))
    in_order = sorted(starts, key=lambda entry: entry.time)
    return [entry.batch for entry in in_order if entry.batch and entry.batch not in ended]


def next_to_go(data_dir: Path, stored_before: float, size: float) -> list[str]:
    """Those in the oldest part of the history: up to a running time, or up to so many bytes."""
    with snapshot(data_dir / FILE_NAME) as db:
        # From the blocks, since a note or a marked batch gives its segment an earlier time.
        first, last = db.execute(
            "SELECT min(min_time), max(max_time) FROM blocks WHERE first_seq <= ("
            " SELECT max(last_seq) FROM (SELECT last_seq, running,"
            " sum(bytes) OVER (ORDER BY last_seq) - bytes AS before FROM segments)"
            " WHERE running < ? OR before < ?)",
            (stored_before, size),
        ).fetchall()[0]
    return cut_into(data_dir, first, last)


def in_words(ids: Sequence[str]) -> str:
    named = ", ".join(ids[:MAX_NAMED]) + f" and {len(ids) - MAX_NAMED} more" * (
        len(ids) > MAX_NAMED
    )
    return f"{len(ids)} {'batches' if ids[1:] else 'batch'} ({named})"
