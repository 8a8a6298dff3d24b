"""Calls a URL while daq is healthy, so that an outside service notices when the calls end."""

from __future__ import annotations

import asyncio
import time

from daq.sinks.config import NotifySettings
from daq.sinks.ledger import Ledger
from daq.sinks.notify.address import NotSent
from daq.sinks.notify.webhook import call
from daq.sinks.sink import Plant

LOOK_AGAIN = 1.0


async def keep_pinging(url: str, settings: NotifySettings, plant: Plant, ledger: Ledger) -> None:
    while True:
        started, pause = time.monotonic(), LOOK_AGAIN
        if plant.problem() is None:
            pause = settings.ping_every
            try:
                if (status := await call("GET", url, settings, verify=True)) >= 400:
                    raise NotSent(f"it answers HTTP {status}")
            except NotSent as failure:
                ledger.warn("the 'ping' URL cannot be called", problem=str(failure))
        await asyncio.sleep(started + pause - time.monotonic())
