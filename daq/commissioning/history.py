"""Looks at the history's room, and prunes it, with or without a running service."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import orjson

from daq.batches.retention import cut_into, next_to_go
from daq.commissioning.direct import run
from daq.config import Config
from daq.config_types import Doubt
from daq.control.channel import NotRunning, account_name, call
from daq.model import iso_time
from daq.store import retention
from daq.store.config import DAY, HistorySettings
from daq.store.contents import read_progress, read_state
from daq.store.format.database import FILE_NAME, file_size, snapshot, wal_path
from daq.store.space.room import AMPLE, space_for, step_for
from daq.store.space.shortening import STATE_KEY, Retention, Shortening
from daq.store.space.usage import survey
from daq.store.space.wording import size_text
from daq.store.store import Store

PRUNE_PATIENCE = 3600.0
NOTICE = 30 * DAY  # for batches that the retention in force will cut into


def room_doubts(config: Config) -> Iterator[Doubt]:
    history, space = config.history, space_for(config.data_dir / FILE_NAME)
    if space is None or history.max_size <= space.capacity:
        return
    # Nobody chose the default, and on all but a tiny disk an alarm will come long before the end.
    if "max_size" in history.model_fields_set or space.capacity < AMPLE:
        yield Doubt(
            ("history", "max_size"),
            f"the history may grow to {size_text(history.max_size)}, but the disk of "
            f"{config.data_dir} has room for only {size_text(space.capacity)}",
            "lower max_size, or give data_dir a larger disk",
        )


def describe(data_dir: Path, history: HistorySettings) -> dict[str, Any]:
    """Changes nothing. Raises NoHistory."""
    path = data_dir / FILE_NAME
    space, shortening = space_for(path), Shortening()
    state: dict[str, bytes] = {}
    with snapshot(path) as db:
        last, running, _ = read_progress(db)
        read_state(db, state)
        shortening.restore(orjson.loads(state.get(STATE_KEY, b"null")))
        # On this copy of the service's state, to learn what it makes of the config.
        applied = shortening.review(db, Retention.of(history), running, disk_is_full=False)
        in_force = shortening.in_force
        limits = retention.Limits.of(*in_force, step_for(in_force.max_size, space))
        usage = survey(db, limits, space, running)
        kept = retention.measure(db, 0, last)
        (events,) = db.execute("SELECT count(*) FROM events").fetchall()[0]
    waiting = None
    if threat := applied[0] if applied else shortening.threat:
        waiting = {
            "limits": str(threat.limits),
            "readings": threat.loss.readings,
            "events": threat.loss.events,
            "from": _time(threat.loss.first),
            "to": _time(threat.loss.last),
            "batches": cut_into(data_dir, threat.loss.first, threat.loss.last),
            "seconds_left": round((shortening.due or running) - running),
        }
    seconds = usage.seconds_left
    excess = (usage.rate or 0) * NOTICE - usage.size_left if usage.is_settled else 0
    return {
        "data_dir": str(data_dir),
        "from": _time(kept.first),
        "to": _time(kept.last),
        "readings": kept.readings,
        "events": events,
        "size": file_size(path) + file_size(wal_path(path)),
        "log_size": file_size(wal_path(path)),
        "max_age": _finite(in_force.max_age),
        "max_size": _finite(in_force.max_size),
        "disk_free": space.free if space else None,
        "bytes_per_day": round(usage.rate * DAY) if usage.rate else None,
        "rate_is_settled": usage.is_settled,
        "limited_by": usage.limited_by,
        "days_left": None if seconds is None else _finite(round(seconds / DAY, 2)),
        "waiting": waiting,
        "batches_next_cut": next_to_go(data_dir, running + NOTICE - in_force.max_age, excess),
    }


def _time(time: int | None) -> str | None:
    return None if time is None else iso_time(time)


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def prune(data_dir: Path, history: HistorySettings, collector: str) -> str | None:
    """Returns what a shortened retention has let go, in words."""
    try:
        what: str | None = call(data_dir, "prune", PRUNE_PATIENCE, history=history.model_dump())
    except NotRunning:
        work = _prune_alone(Store(data_dir, history, collector))
    else:
        return what
    return run(work)


async def _prune_alone(store: Store) -> str | None:
    await store.open()
    try:
        threat = await store.prune(account_name(os.getuid()))
    finally:
        await store.close()
    return threat.what if threat else None
