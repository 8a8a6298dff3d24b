"""Modbus RTU, on a line that other slaves may share."""

from __future__ import annotations

import asyncio
import contextlib
import time

from daq.modbus.config import LinkSettings
from daq.modbus.transports import Transport, open_transport
from daq.modbus_server import requests
from daq.modbus_server.responder import Responder
from daq.modbus_server.session import Session

# A USB adapter hands over its bytes in pieces, so a shorter silence does not show a frame's end.
LEAST_SILENCE = 0.03
ECHO_DELAY = 0.05


class RtuPort:
    def __init__(self, responder: Responder, line: LinkSettings) -> None:
        self._responder, self._line = responder, line
        self._transport: Transport | None = None
        self._session = Session(line.endpoint)
        self._buffer, self._last_asked = b"", 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._pieces = (
            0  # that have been heard; a reply is sent only if none came after its request
        )
        self._sent, self._echo_until = b"", 0.0
        self._echoes: bool | None = None
        self.tasks: set[asyncio.Task[bytes]] = set()

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    async def open(self) -> None:
        """Raises OSError."""
        self._transport = await open_transport(self._line, self)
        self._buffer, self._echoes = b"", None

    def close(self) -> None:
        self._interrupt()
        transport, self._transport = self._transport, None
        if transport:
            transport.close()

    def tend(self, now: float) -> None:
        if now > self._last_asked + self._responder.settings.idle_timeout and not self.tasks:
            self._session = Session(self._line.endpoint)

    def lost(self, error: BaseException) -> None:
        self.close()

    def received_late(self, data: bytes) -> None:
        self.received(data)

    def received(self, data: bytes) -> None:
        self._interrupt()
        self._buffer = (self._buffer + data)[-2 * requests.MAX_RTU_FRAME :]
        self._drop_echo()
        if requests.is_rtu_request(self._buffer):
            silence = self._line.silence
        else:
            silence = max(self._line.silence, LEAST_SILENCE)
        self._timer = asyncio.get_running_loop().call_later(silence, self._fell_silent)

    def _interrupt(self) -> None:
        """The master has gone on to something else, so a reply would now collide or mislead."""
        self._pieces += 1
        self._session.has_left = True
        if self._timer:
            self._timer.cancel()

    def _drop_echo(self) -> None:
        """Some adapters hear their own sending. The reply to function 06 is also a request."""
        sent, heard = self._sent, self._buffer
        if not sent or (len(heard) < len(sent) and sent.startswith(heard)):
            return
        self._sent = b""
        if not heard.startswith(sent):
            self._echoes = self._echoes or False
        elif not requests.is_rtu_request(sent):
            self._echoes, self._buffer = True, heard[len(sent) :]
        elif self._echoes or (self._echoes is None and time.monotonic() < self._echo_until):
            self._buffer = heard[len(sent) :]

    def _fell_silent(self) -> None:
        if (frame := requests.last_rtu_frame(self._buffer)) is None:
            return  # the rest may yet come
        self._buffer = b""
        unit, pdu = frame[0], frame[1:-2]
        if pdu[0] & 0x80 or not self._responder.serves(unit) or self.tasks:
            return
        self._last_asked, self._session.has_left = time.monotonic(), False
        reply = self._responder.answer(self._session, unit, pdu, self._last_asked)
        if isinstance(reply, bytes):
            self._send(unit, reply)
            return
        pieces = self._pieces

        def finished(task: asyncio.Task[bytes]) -> None:
            self.tasks.discard(task)
            if not task.cancelled() and pieces == self._pieces:
                self._send(unit, task.result())

        self.tasks.add(task := asyncio.create_task(reply))
        task.add_done_callback(finished)

    def _send(self, unit: int, pdu: bytes) -> None:
        self._sent = frame = requests.rtu_frame(bytes([unit]) + pdu)
        self._echo_until = time.monotonic() + len(frame) * self._line.character_time + ECHO_DELAY
        # If the port has gone, its reader hears of that. If it is only full, the master asks again.
        with contextlib.suppress(OSError):
            if self._transport:
                self._transport.write(frame)
