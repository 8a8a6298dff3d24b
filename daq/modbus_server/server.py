"""Keeps the ports open that the config asks for."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Hashable

import structlog

from daq.modbus.transports import reason_of
from daq.modbus_server.config import ServerSettings
from daq.modbus_server.plant import Plant
from daq.modbus_server.responder import Responder
from daq.modbus_server.rtu import RtuPort
from daq.modbus_server.tcp import TcpPort

log = structlog.get_logger()

TEND_EVERY = 1.0
LAST_REPLIES_PATIENCE = 0.3


class Server:
    """A port that cannot be opened is reported and tried again: it never stops the recording."""

    def __init__(self, responder: Responder, report: Callable[[str | None], None]) -> None:
        self.responder, self._report = responder, report
        self._ports: dict[Hashable, tuple[str, TcpPort | RtuPort]] = {}
        self._retired: list[TcpPort | RtuPort] = []  # their requests may still be under way
        self._tending = asyncio.Lock()

    def configure(self, settings: ServerSettings, plant: Plant) -> None:
        """Masters stay connected, unless their port has changed. `tend` opens new ports."""
        self.responder.configure(settings, plant)
        wanted: dict[Hashable, tuple[str, TcpPort | RtuPort]] = {}
        if settings.socket:
            wanted[settings.socket] = settings.endpoints[0], TcpPort(self.responder)
        if line := settings.line:
            wanted[line] = line.endpoint, RtuPort(self.responder, line)
        self._retired = [port for port in self._retired if port.tasks]
        for key, (_, port) in self._ports.items():
            if key not in wanted:
                port.close()
                self._retired.append(port)
        self._ports = {key: self._ports.get(key, new) for key, new in wanted.items()}

    async def tend(self) -> None:
        async with self._tending:
            problems = []
            for key, (endpoint, port) in list(self._ports.items()):
                port.tend(time.monotonic())
                if port.is_open or key not in self._ports:
                    continue
                try:
                    await port.open()
                except OSError as error:
                    problems.append(f"{endpoint}: {reason_of(error)}")
                else:
                    log.info("serving Modbus", endpoint=endpoint)
                if self._ports.get(key) != (endpoint, port):  # a reload came between
                    port.close()
            self._report("; ".join(problems) or None)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(TEND_EVERY)
            await self.tend()

    async def stop(self) -> None:
        ports = [*self._retired, *(port for _, port in self._ports.values())]
        self._ports = {}
        for port in ports:
            port.close()
        if tasks := [task for port in ports for task in port.tasks]:
            await asyncio.wait(tasks, timeout=LAST_REPLIES_PATIENCE)
        self.responder.close()
        for task in tasks:
            task.cancel()  # the next start gives such a write its outcome
