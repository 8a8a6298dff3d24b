"""The HTTP port: every request passes the guard, and every failure becomes a short reply."""

from __future__ import annotations

import asyncio
import logging
import os
import ssl

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from daq.errors import DaqError, UsageError
from daq.users.accounts import NotAllowed, TooManyGuesses
from daq.web.backend import Backend
from daq.web.config import WebSettings
from daq.web.guard import Guard
from daq.web.messages import Refusal, json_reply
from daq.web.roles import refusal_for
from daq.web.routes.api import Api
from daq.web.routes.archive import Archive
from daq.web.routes.batches import BatchRoutes
from daq.web.routes.jobs import JobRoutes
from daq.web.routes.live import Live
from daq.web.routes.metrics import Metrics
from daq.web.routes.pages import POLICY, Pages
from daq.web.routes.reports import ReportRoutes
from daq.web.routes.settings import SettingsApi
from daq.web.tls import Handshakes

log = structlog.get_logger()

MAX_CONNECTIONS = 200
STOP_PATIENCE = 0.1
HEALTH_ROUTES = ("/healthz", "/readyz")
HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class WebServer:
    """It may be built on any thread. It is started once."""

    def __init__(self, settings: WebSettings, backend: Backend, tls: ssl.SSLContext | None) -> None:
        self.tls, self._handshakes = tls, Handshakes(self._new_connection)
        self._guard = guard = Guard(settings, backend.accounts, backend.sessions)
        self._parts = (
            Api(backend, guard),
            Live(backend, guard),
            Archive(backend),
            BatchRoutes(backend),
            ReportRoutes(backend.report_config),
            JobRoutes(backend, guard),
            SettingsApi(backend),
            Metrics(backend),
            Pages(guard),
        )

    @property
    def settings(self) -> WebSettings:
        return self._guard.settings

    def configure(self, settings: WebSettings, tls: ssl.SSLContext | None) -> None:
        """Takes everything but a new address."""
        if tls and not self.tls and (server := self._runner.server):
            for unencrypted in server.connections:
                if unencrypted.transport:
                    unencrypted.transport.abort()
        self._guard.settings, self.tls = settings, tls

    def routes(self) -> list[web.RouteDef]:
        return [route for part in self._parts for route in part.routes()]

    async def start(self) -> None:
        app = web.Application(middlewares=[self._serve])
        app.on_response_prepare.append(_add_headers)
        app.add_routes(self.routes())
        # aiohttp logs the lines of a malformed request, and one of them may hold the token.
        silent = logging.Logger("aiohttp", logging.CRITICAL)
        self._runner = web.AppRunner(
            app,
            logger=silent,
            access_log=None,
            auto_decompress=False,
            keepalive_timeout=75,
            shutdown_timeout=STOP_PATIENCE,
        )
        await self._runner.setup()
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                self._accept, self.settings.host, self.settings.port
            )
        except OSError as error:
            await self._runner.cleanup()
            why = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise DaqError(f"web.listen: cannot listen on {self.settings.listen}: {why}") from None

    async def stop(self) -> None:
        self._listener.close()
        self._handshakes.cancel()
        await self._runner.cleanup()

    def _accept(self) -> asyncio.BaseProtocol:
        return self._handshakes.protocol(self.tls) if self.tls else self._new_connection()

    def _new_connection(self) -> asyncio.BaseProtocol:
        """Idle clients must neither use up the store's file handles nor lock out a health check."""
        server = self._runner.server
        if server is None:
            raise ConnectionAbortedError("the port is closing")
        for oldest in server.connections[: 1 - MAX_CONNECTIONS]:
            if oldest.transport:
                oldest.transport.abort()
        return server()

    @web.middleware
    async def _serve(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path not in HEALTH_ROUTES:
                self._guard.admit(request)
            response = await handler(request)
        except Refusal as refusal:
            return json_reply({"error": str(refusal)}, refusal.status, refusal.headers)
        except (NotAllowed, TooManyGuesses) as error:
            denial = refusal_for(error, 403)
            return json_reply({"error": str(denial)}, denial.status, denial.headers)
        except DaqError as error:
            return json_reply({"error": str(error)}, 400 if isinstance(error, UsageError) else 503)
        except web.HTTPException as error:
            headers = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
            return json_reply({"error": error.reason.lower()}, error.status, headers)
        except Exception:
            log.exception("a request failed", path=request.path)
            return json_reply({"error": "an internal error; see the service's log"}, 500)
        if request.path == "/api/live":
            self._guard.renew_cookie(request, response)
        return response


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers["Server"] = "daq"
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)
