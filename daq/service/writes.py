"""Gives the service its writer, with the routes to it and the output channels."""

from __future__ import annotations

import asyncio

from daq.service.linkless.sources import Sources
from daq.service.parts import Parts
from daq.writes.audit import Audit
from daq.writes.outputs import Outputs
from daq.writes.routes import Routes
from daq.writes.writer import Writer

WATCH_TICK = 0.5


class Writes:
    def __init__(self, parts: Parts) -> None:
        self.writer = Writer(
            lambda: parts.config,
            parts.links,
            Audit(parts.store),
            why_held=parts.unit_guard.why_held,
        )
        self._parts, self._reloaded = parts, asyncio.Event()
        self.routes = Routes(self.writer)
        self._outputs = Outputs(self.writer, Sources(parts).last_reading)

    def follow_reload(self) -> None:
        self._outputs.follow_reload()
        self._reloaded.set()

    async def run(self) -> None:
        """Keeps the output channels of the config in force, until it is cancelled."""
        self.writer.audit.report_interrupted()
        try:
            await self._outputs.run()
        finally:
            await self.writer.close()

    async def watch_settings(self) -> None:
        parts = self._parts
        while not any(device.watch_settings for device in parts.config.devices.values()):
            await self._reloaded.wait()
            self._reloaded.clear()
        from daq.writes.settings_watch import SettingsWatcher

        restores = self.routes.restorer.marks
        watcher = SettingsWatcher(self.writer, parts.store, parts.recorder.last_reading, restores)
        async with asyncio.TaskGroup() as looks:
            while True:
                watcher.tend(looks)
                await asyncio.sleep(WATCH_TICK)
