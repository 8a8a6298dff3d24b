"""The running sinks. A new config restarts only those that it changes."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

from daq.service.tasks import Supervisor, cancel
from daq.sinks.config import SinkSettings
from daq.sinks.delivery import Delivery, Source
from daq.sinks.sink import forget_layouts
from daq.store.store import Store

RELOAD_PATIENCE = 2.0


class _Running(NamedTuple):
    delivery: Delivery
    task: asyncio.Task[None]
    settings: SinkSettings


class Sinks:
    def __init__(self, store: Store, supervisor: Supervisor) -> None:
        self._store, self._supervisor = store, supervisor
        self._running: dict[str, _Running] = {}

    @property
    def deliveries(self) -> dict[str, Delivery]:
        return {name: running.delivery for name, running in self._running.items()}

    @property
    def settings(self) -> dict[str, SinkSettings]:
        return {name: running.settings for name, running in self._running.items()}

    def hold_cursors(self, wanted: Mapping[str, SinkSettings]) -> None:
        """Before anything new is stored, so that a new sink's 'now' leaves nothing out."""
        self._store.keep_feeds(wanted)
        for name, settings in wanted.items():
            self._store.feed(name, backfill=settings.backfill)

    async def apply(self, wanted: Mapping[str, SinkSettings], source: Source) -> None:
        old = {n: each for n, each in self._running.items() if wanted.get(n) != each.settings}
        await _finish(list(old.values()), RELOAD_PATIENCE)
        for name in old:
            del self._running[name]
        forget_layouts()
        self.hold_cursors(wanted)
        for name, settings in wanted.items():
            if name in self._running:
                continue
            # A client's first import takes up to a second, which the polls must not wait for.
            delivery = await asyncio.to_thread(
                Delivery, name, settings, self._store.feed(name), source
            )
            if name in old:
                delivery.restore_counters(old[name].delivery.health().fields)
            task = self._supervisor.start(f"sink {name}", delivery.run())
            self._running[name] = _Running(delivery, task, settings)

    async def stop(self, patience: float) -> None:
        await _finish(list(self._running.values()), patience)


async def _finish(sinks: list[_Running], patience: float) -> None:
    await asyncio.gather(*(each.delivery.finish(patience) for each in sinks))
    await cancel((each.task for each in sinks), 0.1)
