"""Sends the history's seal to the sinks, as an event, after each hour of running."""

from __future__ import annotations

import asyncio
from pathlib import Path

import structlog

from daq.clock import now_ms
from daq.errors import DaqError
from daq.model import Event, iso_time
from daq.store.pacer import Pacer
from daq.store.seals.outside import seal_covering
from daq.store.store import Store

log = structlog.get_logger()

EVERY = 3600.0  # seconds of running, so that neither restarts nor the clock put it off
CHECK_INTERVAL = 10.0
STATE_KEY = "seal_sent"


async def send_hourly(store: Store, data_dir: Path) -> None:
    while True:
        await asyncio.sleep(CHECK_INTERVAL)
        await send_if_due(store, data_dir)


async def send_if_due(store: Store, data_dir: Path) -> None:
    hour = int(store.running() // EVERY)
    if hour == store.state(STATE_KEY).get(STATE_KEY, 0) or not store.status().healthy:
        return
    try:
        seal = await asyncio.to_thread(seal_covering, data_dir, None, Pacer())
    except DaqError as error:
        log.warning("cannot seal the history", reason=str(error))
    except Exception:  # a row that somebody has edited must not stop the recording
        log.exception("cannot seal the history")
    else:
        if seal:
            message = f"The seal of the history up to {iso_time(seal.until)} is {seal.digest}"
            log.info("sealed the history", seal=seal.digest)
            store.append(
                Event(now_ms(), "system", "seal", message, severity="info", value=seal.digest)
            )
    store.put_state(STATE_KEY, hour)
