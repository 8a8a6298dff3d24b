"""Encrypts the port's connections, each with the certificate that is in force when it comes."""

from __future__ import annotations

import asyncio
import contextlib
import socket
import ssl
from collections.abc import Callable

HANDSHAKE_PATIENCE = 10.0
MAX_HANDSHAKES = 100


class Handshakes:
    """A listener with TLS of its own could neither change it nor limit clients that stay silent."""

    def __init__(self, serve: Callable[[], asyncio.BaseProtocol]) -> None:
        self._serve = serve
        self._running: dict[asyncio.Task[None], socket.socket] = {}

    def protocol(self, context: ssl.SSLContext) -> asyncio.Protocol:
        return _Accepted(lambda connection: self._begin(connection, context))

    def cancel(self) -> None:
        for task in self._running:
            task.cancel()

    def _begin(self, connection: socket.socket, context: ssl.SSLContext) -> None:
        for oldest in list(self._running)[: 1 - MAX_HANDSHAKES]:
            oldest.cancel()
        task = asyncio.create_task(self._shake(connection, context))
        self._running[task] = connection
        task.add_done_callback(self._running.pop)

    async def _shake(self, connection: socket.socket, context: ssl.SSLContext) -> None:
        with contextlib.suppress(OSError):  # it left, spoke plain HTTP or distrusts the certificate
            await asyncio.get_running_loop().connect_accepted_socket(
                self._serve, connection, ssl=context, ssl_handshake_timeout=HANDSHAKE_PATIENCE
            )


class _Accepted(asyncio.Protocol):
    """Hands the socket on before a byte of it is read."""

    def __init__(self, take: Callable[[socket.socket], None]) -> None:
        self._take = take

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        with contextlib.closing(transport), contextlib.suppress(OSError):
            own = transport.get_extra_info("socket")
            self._take(socket.fromfd(own.fileno(), own.family, own.type))
