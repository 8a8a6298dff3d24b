"""Starts, changes and stops the Modbus server as the config says."""

from __future__ import annotations

import asyncio
from importlib import import_module
from typing import TYPE_CHECKING

from daq.config import Config
from daq.model import Scan
from daq.service.parts import Parts
from daq.service.tasks import Supervisor, cancel
from daq.writes.writer import Writer

if TYPE_CHECKING:
    from daq.modbus_server.server import Server

ALARM = "modbus_server"


class ModbusPort:
    def __init__(self, parts: Parts, writer: Writer, supervisor: Supervisor) -> None:
        self._parts, self._writer, self._supervisor = parts, writer, supervisor
        self._server: Server | None = None
        self._tasks: list[asyncio.Task[None]] = []

    async def apply(self, config: Config) -> None:
        """After the devices have been given the config."""
        if config.modbus_server is None:
            await self.stop()
            self._report(None)
            return
        if self._server is None:
            await asyncio.to_thread(import_module, "daq.modbus_server.server")  # or polls are late
            self._server = self._build()
            self._parts.recorder.followers.append(self._follow)
            self._tasks = [self._supervisor.start("the Modbus server", self._server.run())]
        self._server.configure(config.modbus_server, config)
        await self._server.tend()

    async def stop(self) -> None:
        server, self._server = self._server, None
        if server:
            self._parts.recorder.followers.remove(self._follow)
            await cancel(self._tasks)
            await server.stop()

    def _follow(self, scan: Scan, _now: float) -> None:
        if self._server:
            self._server.responder.outdate(scan.layout.device)

    def _report(self, problem: str | None) -> None:
        recorder = self._parts.recorder
        if problem:
            recorder.raise_alarm(ALARM, f"The Modbus server cannot open {problem}", "critical")
        elif recorder.is_raised(ALARM):
            recorder.clear_alarm(ALARM)

    def _build(self) -> Server:
        from daq.modbus_server.groups import GroupDesk
        from daq.modbus_server.plant import Live
        from daq.modbus_server.responder import Responder
        from daq.modbus_server.server import Server
        from daq.modbus_server.talk_through import TalkThrough

        parts = self._parts
        live = Live(
            last_reading=parts.recorder.last_reading,
            alarms=parts.recorder.alarms.listing,
            pushed=lambda: parts.linkless.runners["pushed"].values,
            groups=GroupDesk(parts.batches),
            cannot_store=lambda: parts.store.status().problem is not None,
        )
        talk_through = TalkThrough(parts.links, self._writer, lambda: parts.config)
        return Server(Responder(live, talk_through), self._report)
