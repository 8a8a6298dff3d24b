"""The alarms about the history's room and retention, and the `prune` command."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from daq import clock
from daq.batches import retention as batches
from daq.control.channel import Handler
from daq.errors import DaqError
from daq.model import iso_time
from daq.service.parts import Parts
from daq.service.recorder import Recorder
from daq.store.config import DAY, HistorySettings
from daq.store.space.usage import Outlook, Usage
from daq.store.space.wording import duration_text, size_text
from daq.store.store import Store

CHECK_INTERVAL = 1.0
RECOUNT_BATCHES_EVERY = 600.0
NEAR_SHARE, NEAR_SECONDS = 0.8, 30 * DAY
HYSTERESIS = 1.25  # a filling alarm clears only with this much more room than raised it
LITTLE_DISK = 0.02  # of the whole disk, whatever fills it
LITTLE_DISK_AT_MOST = 500_000_000
CLOCK_WAS_UNSET = 946_684_800_000  # before the year 2000


def record_clock_step(recorder: Recorder, last_time: int | None) -> None:
    """At the start. A step forward looks like a long stop, unless the clock had not been set."""
    now = clock.now_ms()
    if last_time is None or not 0 <= last_time < 253_402_300_800_000:
        return
    step = (now - last_time) / 1000
    if step <= -clock.StepDetector.SMALLEST_STEP or last_time < CLOCK_WAS_UNSET <= now:
        message = (
            f"The clock was set {'forward' if step > 0 else 'back'} while daq was stopped: "
            f"it says {iso_time(now)}, and the last record is of {iso_time(last_time)}"
        )
        recorder.system_event("clock_step", message, "warning", round(step, 3))


async def watch(store: Store, recorder: Recorder, data_dir: Path) -> None:
    threatened: dict[str, list[str]] = {}
    threat, recount_at = None, 0.0
    while True:
        outlook = await store.outlook()
        if outlook.threat != threat or time.monotonic() >= recount_at:
            threat, recount_at = outlook.threat, time.monotonic() + RECOUNT_BATCHES_EVERY
            with suppress(DaqError):
                threatened = await asyncio.to_thread(_threatened_batches, data_dir, outlook)
        update_alarms(recorder, outlook, threatened)
        await asyncio.sleep(CHECK_INTERVAL)


def _threatened_batches(data_dir: Path, outlook: Outlook) -> dict[str, list[str]]:
    """By the alarm that names them."""
    found, usage = {}, outlook.usage
    if threat := outlook.threat:
        found["retention_waiting"] = batches.cut_into(data_dir, threat.loss.first, threat.loss.last)
    if usage and _is_near(usage, usage.size_left, outlook.max_size, is_raised=True):
        excess = (usage.rate or 0) * NEAR_SECONDS - usage.size_left
        found["history_filling"] = batches.next_to_go(data_dir, 0, excess)
    return found


def update_alarms(
    recorder: Recorder, outlook: Outlook, threatened: Mapping[str, list[str]] | None = None
) -> None:
    if outlook.disk_is_full:
        message = (
            "The disk is full, and readings wait in memory. "
            "Free some room, or lower history.max_size and reload"
        )
        recorder.raise_alarm("disk_full", message, "critical")
    if (usage := outlook.usage) is None:
        return
    if not outlook.disk_is_full:
        recorder.clear_alarm("disk_full")
    alarms = {
        "retention_waiting": _retention(outlook),
        "history_filling": _size(usage, outlook.max_size, recorder.is_raised("history_filling")),
        "disk_filling": _disk(usage, recorder.is_raised("disk_filling")),
        "history_log_held": _log(outlook.held_log),
    }
    for code, text in alarms.items():
        if text is None:
            recorder.clear_alarm(code)
        else:
            if ids := (threatened or {}).get(code):
                text += f". It will cut into {batches.in_words(ids)}; {batches.WHAT_STAYS}"
            recorder.raise_alarm(
                code, text, "critical" if code == "retention_waiting" else "warning"
            )


def _retention(outlook: Outlook) -> str | None:
    if (threat := outlook.threat) is None or outlook.seconds_to_threat is None:
        return None
    hours = -int(-outlook.seconds_to_threat // 3600)
    return (
        f"The shorter {threat.limits} will remove {threat.what} within {hours} h of running. "
        "If that is a slip, correct the config and reload. If not, `daq prune --yes` does it now"
    )


def _is_near(usage: Usage, left: float, whole: float, is_raised: bool) -> bool:
    margin = HYSTERESIS if is_raised else 1.0
    if usage.is_settled and usage.age_left * margin < left:
        return False  # max_age will hold it level first
    soon = usage.is_settled and usage.rate and left / usage.rate < NEAR_SECONDS * margin
    return bool(soon) or left < whole * (1 - NEAR_SHARE) * margin


def _when(usage: Usage, left: float) -> str:
    """In whole days, so that the alarm's words seldom change."""
    if not (usage.is_settled and usage.rate):
        return "soon"
    days = round(left / usage.rate / DAY)
    return f"in about {duration_text(days * DAY)}" if days else "within a day"


def _size(usage: Usage, max_size: float, is_raised: bool) -> str | None:
    if not _is_near(usage, usage.size_left, max_size, is_raised):
        return None
    limit = f"history.max_size of {size_text(max_size)}"
    if usage.size_left < max_size * 0.02:
        return f"The history has reached {limit}, and its oldest data makes way for the new"
    return (
        f"The history will reach {limit} {_when(usage, usage.size_left)}, "
        "and then lose its oldest data. Raise max_size, or make a backup"
    )


def _disk(usage: Usage, is_raised: bool) -> str | None:
    left = usage.disk_left
    little = min(usage.disk * LITTLE_DISK, LITTLE_DISK_AT_MOST) * (HYSTERESIS if is_raised else 1)
    if left < usage.size_left and _is_near(usage, left, left + usage.used, is_raised):
        return (
            f"The disk will be full {_when(usage, left)}, before history.max_size is reached. "
            "Free some room, or lower max_size"
        )
    return "The disk is nearly full. Free some room" if left < little else None


def _log(held: int) -> str | None:
    if not held:
        return None
    return (
        "A long export, backup or other reader keeps the history's log (history.db-wal) growing, "
        f"now past {size_text(1 << (held.bit_length() - 1))}. It shrinks when that reader ends"
    )


def handlers(parts: Parts) -> dict[str, Handler]:
    return {"prune": partial(_prune_running, parts)}


async def _prune_running(parts: Parts, user: str, history: dict[str, Any]) -> str | None:
    """With the limits in the caller's file, which are those that the caller was shown."""
    parts.store.configure(HistorySettings(**history))
    threat = await parts.store.prune(user)
    update_alarms(parts.recorder, await parts.store.outlook())
    return threat.what if threat else None
