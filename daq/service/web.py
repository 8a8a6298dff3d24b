"""Opens, moves and closes the HTTP port as the config says."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING

import structlog

from daq.config import Config
from daq.errors import DaqError
from daq.service.parts import Parts
from daq.web.config import WebSettings
from daq.writes.routes import Routes

if TYPE_CHECKING:
    from daq.web.server import WebServer

log = structlog.get_logger()


class WebPort:
    def __init__(self, parts: Parts, writes: Routes) -> None:
        self._parts, self._writes = parts, writes
        self._server: WebServer | None = None

    async def apply(self, config: Config) -> None:
        """Raises DaqError, and stays as it was, if it cannot listen."""
        old, wanted = self._server, config.web
        if wanted is None:
            await self.stop()
        elif old and (old.settings.host, old.settings.port) == (wanted.host, wanted.port):
            old.configure(wanted)
        elif old and old.settings.port == wanted.port:
            await self._move_within_port(old.settings, wanted)
        else:
            await self._open(wanted)
            if old:
                await old.stop()

    async def stop(self) -> None:
        """Takes well under a second."""
        server, self._server = self._server, None
        if server:
            await server.stop()

    async def _move_within_port(self, before: WebSettings, wanted: WebSettings) -> None:
        await self.stop()  # the two addresses may overlap, as 0.0.0.0 does with any other
        try:
            await self._open(wanted)
        except DaqError:
            await self._open(before)
            raise

    async def _open(self, settings: WebSettings) -> None:
        # Importing aiohttp takes long enough to make polls late.
        server = await asyncio.to_thread(self._build, settings)
        await server.start()
        self._server = server
        log.info("serving HTTP", url=f"http://{settings.listen}/")

    def _build(self, settings: WebSettings) -> WebServer:
        from daq.web.backend import Backend, Group
        from daq.web.server import WebServer

        parts = self._parts

        def groups() -> dict[str, Group]:
            config = parts.config
            return {
                name: Group(group.label or name, config.group_points(name))
                for name, group in config.groups.items()
            }

        backend = Backend(
            monitor=parts.monitor,
            alarm_actions=parts.alarm_actions,
            writer=self._writes,
            collector=parts.config.name,
            data_dir=parts.config.data_dir,
            groups=groups,
            zone=lambda: parts.config.zone,
            report_damage=parts.store.report_damage,
        )
        return WebServer(settings, backend)
