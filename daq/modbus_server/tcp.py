"""Modbus TCP. Each connection has its own buffer and pace, so that none can harm another."""

from __future__ import annotations

import asyncio
import time
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import cast

import structlog

from daq.modbus_server.requests import Garbled, take_tcp_frame
from daq.modbus_server.responder import Responder
from daq.modbus_server.seldom import Seldom
from daq.modbus_server.session import MAX_BAD_LOGINS, Session

log = structlog.get_logger()

REQUESTS_A_TURN = 4  # then the polls and the other clients have theirs
BUFFER_SIZE = 4096
HALF_REQUEST_PATIENCE = 5.0
IDLE_ENOUGH_TO_YIELD = 10.0  # when all connections are taken
BURST = 0.1  # seconds' worth of requests that may come at once
_ANY_UNIT = (0, 255)


class TcpPort:
    def __init__(self, responder: Responder) -> None:
        self.responder = responder
        self.connections: set[Connection] = set()
        self.tasks: set[asyncio.Task[bytes]] = set()
        self._server: asyncio.Server | None = None
        self._seldom = Seldom()

    @property
    def is_open(self) -> bool:
        return self._server is not None

    async def open(self) -> None:
        """Raises OSError."""
        assert self.responder.settings.socket
        loop = asyncio.get_running_loop()
        host, port = self.responder.settings.socket
        self._server = await loop.create_server(lambda: Connection(self), host, port)

    def close(self) -> None:
        if self._server:
            self._server.close()
        self._server = None
        for connection in list(self.connections):
            connection.drop()

    def tend(self, now: float) -> None:
        """About once a second, and after a reload."""
        for each in list(self.connections):
            if not self._allows(each.address):
                self.turn_away(each, "it is no longer in 'allow'")
            elif each.half_since is not None and now > each.half_since + HALF_REQUEST_PATIENCE:
                self.turn_away(each, "it left a request unfinished")
            elif now > each.last_asked + self.responder.settings.idle_timeout:
                each.drop()

    def admit(self, connection: Connection) -> None:
        if not self._allows(connection.address):
            self.turn_away(connection, "it is not in 'allow'")
            return
        if len(self.connections) >= self.responder.settings.max_connections:
            # A master that restarts leaves its old connections open, and must not be locked out.
            idlest = min(self.connections, key=lambda each: (each.has_asked, each.last_asked))
            if idlest.has_asked and time.monotonic() < idlest.last_asked + IDLE_ENOUGH_TO_YIELD:
                self.turn_away(connection, "'max_connections' are in use")
                return
            idlest.drop()
        self.connections.add(connection)

    def turn_away(self, connection: Connection, why: str) -> None:
        if self._seldom.is_due((connection.address, why)):
            log.warning("a master is turned away", master=str(connection.address), why=why)
        connection.drop()

    def _allows(self, address: IPv4Address | IPv6Address) -> bool:
        allowed = self.responder.settings.allow
        return any(address in network for network in allowed) if allowed else address.is_loopback


class Connection(asyncio.BufferedProtocol):
    def __init__(self, port: TcpPort) -> None:
        self._port, self._loop = port, asyncio.get_running_loop()
        self._inbox, self._buffer = bytearray(BUFFER_SIZE), bytearray()
        self.last_asked = self._paced_until = time.monotonic()
        self.has_asked = False
        self.half_since: float | None = None
        self._is_waiting = False  # for its next turn, or for a reply
        self._is_clogged = False  # the master does not read its replies

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(BUFFER_SIZE)
        peer, own = (transport.get_extra_info(end) for end in ("peername", "sockname"))
        self.session = Session(peer[0] if peer else "")
        if not (peer and self._port.is_open):
            self.drop()
            return
        self.address = ip_address(peer[0].partition("%")[0])
        self.session.own_address = None if ":" in own[0] else IPv4Address(own[0])
        self._port.admit(self)

    def drop(self) -> None:
        self.connection_lost(None)
        self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self.session.has_left = True
        self._port.connections.discard(self)

    def eof_received(self) -> bool:
        self.session.has_left = True
        return self._is_waiting or self._is_clogged

    def pause_writing(self) -> None:
        self._is_clogged = True

    def resume_writing(self) -> None:
        self._is_clogged = False
        self._loop.call_soon(self._serve)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._inbox

    def buffer_updated(self, nbytes: int) -> None:
        self._buffer += self._inbox[:nbytes]
        if len(self._buffer) >= BUFFER_SIZE:
            self._transport.pause_reading()
        self._serve()

    def _serve(self) -> None:
        for _ in range(REQUESTS_A_TURN):
            if self._is_waiting or self._is_clogged or self._transport.is_closing():
                return
            now = time.monotonic()
            if self._buffer and now < self._paced_until - BURST:
                self._wait(self._paced_until - BURST - now)
                return
            try:
                frame = take_tcp_frame(self._buffer)
            except Garbled:
                self._port.turn_away(self, "what it sends is not Modbus TCP")
                return
            if frame is None:
                self._await_more(now)
                return
            self._answer(frame, now)
        if not self._is_waiting:
            self._wait(0)

    def _await_more(self, now: float) -> None:
        if self._buffer and self.half_since is None:
            self.half_since = now
        if self.session.has_left:
            self._transport.close()
        else:
            self._transport.resume_reading()

    def _wait(self, seconds: float) -> None:
        self._is_waiting = True
        self._loop.call_later(seconds, self._go_on)

    def _go_on(self) -> None:
        self._is_waiting = False
        self._serve()

    def _answer(self, frame: bytes, now: float) -> None:
        responder = self._port.responder
        self.last_asked, self.has_asked, self.half_since = now, True, None
        self._paced_until = max(self._paced_until, now) + 1 / responder.settings.max_rate
        unit = responder.settings.address if frame[6] in _ANY_UNIT else frame[6]
        reply = responder.answer(self.session, unit, frame[7:], now)
        if isinstance(reply, bytes):
            self._send(frame, reply)
            return

        def finished(task: asyncio.Task[bytes]) -> None:
            self._port.tasks.discard(task)
            if not task.cancelled() and not self._transport.is_closing():
                self._send(frame, task.result())
                self._go_on()

        # It is not cancelled when the master leaves: a write must get its outcome.
        self._is_waiting = True
        self._port.tasks.add(task := self._loop.create_task(reply))
        task.add_done_callback(finished)

    def _send(self, asked: bytes, pdu: bytes) -> None:
        self._transport.write(asked[:4] + bytes((0, len(pdu) + 1, asked[6])) + pdu)
        if self.session.bad_logins >= MAX_BAD_LOGINS:
            self._transport.close()
