"""Keeps one text input's port open, and hands on its texts. It never sends a byte."""

from __future__ import annotations

import asyncio
import socket
import time
from collections.abc import Callable
from typing import Protocol, cast

from daq import clock
from daq.modbus.serial_port import open_serial_port
from daq.modbus.transports import reason_of
from daq.text_inputs.config import TextInputSettings
from daq.text_inputs.flood import QUIET, FloodGate
from daq.text_inputs.framing import Framer, Message

LOST, FLOODED = "text_input_lost.", "text_input_flooded."
CONNECT_TIMEOUT = 3.0
RETRY_PAUSE = 1.0
ALARM_AFTER = 5.0  # without its port
CALM_AFTER = 60.0  # since the last text that was dropped
MOST_AT_ONCE, BREATH = 4096, 0.1  # bytes and seconds: a fast socket must not hold up the polls
LAST_LOOK = 0.005
KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


class Alarms(Protocol):
    def raise_alarm(self, code: str, message: str) -> None: ...

    def clear_alarm(self, code: str, note: str = "") -> None: ...


class Reader(asyncio.BufferedProtocol):
    def __init__(
        self,
        name: str,
        settings: TextInputSettings,
        deliver: Callable[[Message], None],
        alarms: Alarms,
    ) -> None:
        self._name, self._settings, self._deliver, self._alarms = name, settings, deliver, alarms
        self._framer, self._gate = Framer(settings), FloodGate(settings.max_rate, time.monotonic())
        self._loop, self._buffer = asyncio.get_running_loop(), bytearray(MOST_AT_ONCE)
        self._ended: asyncio.Future[BaseException] = self._loop.create_future()
        self._silence: asyncio.TimerHandle | None = None
        self._calm = self._loop.call_later(CALM_AFTER, self._report_calm)  # an earlier run's alarm

    async def run(self) -> None:
        last_open = time.monotonic()
        try:
            while True:
                self._ended = self._loop.create_future()
                try:
                    close = await self._open()
                except (OSError, UnicodeError) as error:
                    why = reason_of(error)
                else:
                    self._alarms.clear_alarm(LOST + self._name)
                    try:
                        why = reason_of(await self._ended)
                    finally:
                        close()
                    last_open = time.monotonic()
                if self._settings.end or not self._settings.timeout:
                    self._framer.discard()  # half a load number is worse than none
                if time.monotonic() - last_open >= ALARM_AFTER:
                    where = f"{self._name} on {self._settings.endpoint}"
                    self._alarms.raise_alarm(
                        LOST + self._name, f"Text input {where} is lost: {why}"
                    )
                await asyncio.sleep(RETRY_PAUSE)
        finally:
            self._calm.cancel()
            if self._silence:
                self._silence.cancel()
            if self._gate.dropped:
                self._report_calm()

    async def _open(self) -> Callable[[], None]:
        """Gives the function that closes it."""
        host, port = self._settings.host, self._settings.port
        async with asyncio.timeout(CONNECT_TIMEOUT):
            if not (host and port):
                return (await open_serial_port(self._settings.as_serial_link(), self)).close
            transport, _ = await self._loop.create_connection(lambda: self, host, port)
        # Nothing is ever sent, so only this shows that the other side has lost its power.
        own = transport.get_extra_info("socket")
        own.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in KEEPALIVE.items():
            if hasattr(socket, option):
                own.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        return transport.abort

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.received(bytes(self._buffer[:nbytes]))
        if nbytes == MOST_AT_ONCE:
            self._socket.pause_reading()
            self._loop.call_later(BREATH, self._socket.resume_reading)

    def connection_lost(self, error: Exception | None) -> None:
        self.lost(error or OSError("closed by the other side"))

    def lost(self, error: BaseException) -> None:
        if not self._ended.done():
            self._ended.set_result(error)

    def received(self, data: bytes) -> None:
        if self._silence:
            self._silence.cancel()
        self._pass_on(self._framer.feed(data, clock.now_ms()))
        if patience := QUIET if self._gate.is_shut else self._framer.patience:
            self._silence = self._loop.call_later(patience, self._look_once_more)

    received_late = received

    def _look_once_more(self) -> None:
        """If daq itself was held up, the rest of the text may be waiting to be read."""
        self._silence = self._loop.call_later(LAST_LOOK, self._fell_silent)

    def _fell_silent(self) -> None:
        was_shut = self._gate.is_shut
        self._pass_on(self._framer.finish())
        if was_shut:
            self._gate.fell_quiet()
        elif self._gate.is_shut:
            self._silence = self._loop.call_later(QUIET, self._fell_silent)

    def _pass_on(self, messages: list[Message]) -> None:
        before = self._gate.dropped
        for message in messages:
            if self._gate.admits(message, time.monotonic()):
                self._deliver(message)
        if self._gate.dropped > before:
            self._calm.cancel()
            self._calm = self._loop.call_later(CALM_AFTER, self._report_calm)
            self._alarms.raise_alarm(
                FLOODED + self._name,
                f"Text input {self._name} gets noise, or more than its 'max_rate'; check its cable "
                f"and baud rate. Texts dropped: {self._gate.dropped}",
            )

    def _report_calm(self) -> None:
        self._gate.dropped = 0
        self._alarms.clear_alarm(FLOODED + self._name)
