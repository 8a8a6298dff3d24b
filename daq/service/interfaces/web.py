"""Opens, moves and closes the HTTP port, and lets in the users that the config names."""

from __future__ import annotations

import asyncio
import ssl
from functools import partial
from typing import TYPE_CHECKING

import structlog

from daq.config import Config
from daq.config_types import KeyProblem
from daq.errors import DaqError
from daq.service.jobs import Automation
from daq.service.parts import Parts
from daq.users.sessions import Sessions
from daq.web.config import WebSettings
from daq.writes.routes import Routes

if TYPE_CHECKING:
    from daq.web.server import WebServer

log = structlog.get_logger()

SESSIONS_KEY = "sessions"


class WebPort:
    def __init__(self, parts: Parts, writes: Routes, jobs: Automation) -> None:
        self._parts, self._writes, self._jobs = parts, writes, jobs
        self._server: WebServer | None = None
        saved = parts.store.state(SESSIONS_KEY).get(SESSIONS_KEY)
        self._sessions = Sessions(
            parts.accounts, saved, partial(parts.store.put_state, SESSIONS_KEY)
        )

    async def apply(self, config: Config) -> None:
        """Raises DaqError, and stays as it was, if it cannot listen."""
        old, wanted = self._server, config.web
        if wanted is None:
            await self.stop()
            self._let_in(config)
            return
        tls = await asyncio.to_thread(_context_of, wanted)
        if old and (old.settings.host, old.settings.port) == (wanted.host, wanted.port):
            old.configure(wanted, tls)
            self._let_in(config)
            return
        may_overlap = old and old.settings.port == wanted.port  # as 0.0.0.0 does with any other
        if may_overlap:
            await self.stop()
        try:
            await self._open(wanted, tls)
        except DaqError:
            if old and may_overlap:
                await self._open(old.settings, old.tls)
            raise
        self._let_in(config)
        if old and not may_overlap:
            await old.stop()

    def _let_in(self, config: Config) -> None:
        """With no wait after the port's own change, so that no request finds only one of them."""
        self._parts.accounts.configure(config.users)
        self._sessions.end_outdated()

    async def stop(self) -> None:
        """Takes well under a second."""
        server, self._server = self._server, None
        if server:
            await server.stop()

    async def _open(self, settings: WebSettings, tls: ssl.SSLContext | None) -> None:
        # Importing aiohttp takes long enough to make polls late.
        server = await asyncio.to_thread(self._build, settings, tls)
        await server.start()
        self._server = server
        log.info("serving HTTP", url=settings.url)

    def _build(self, settings: WebSettings, tls: ssl.SSLContext | None) -> WebServer:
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
            accounts=parts.accounts,
            sessions=self._sessions,
            batches=parts.batches,
            jobs=self._jobs,
            collector=parts.config.name,
            data_dir=parts.config.data_dir,
            groups=groups,
            zone=lambda: parts.config.zone,
            report_config=lambda: parts.config,
            report_damage=parts.store.report_damage,
        )
        return WebServer(settings, backend, tls)


def _context_of(settings: WebSettings) -> ssl.SSLContext | None:
    try:
        return settings.tls.context() if settings.tls else None
    except KeyProblem as problem:  # the files have changed since the config was checked
        raise DaqError(f"web.tls.{problem.path[0]}: {problem}") from None
