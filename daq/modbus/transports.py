"""Opens a socket or a serial port, and hands its bytes to a protocol."""

from __future__ import annotations

import asyncio
import errno
import os
import termios
from typing import Protocol

import serial

from daq.modbus.config import LinkSettings


class Receiver(Protocol):
    def received(self, data: bytes) -> None: ...

    def lost(self, reason: str) -> None: ...


class Transport(Protocol):
    """After `close`, the receiver hears nothing more."""

    peer: str | None

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


async def open_transport(settings: LinkSettings, receiver: Receiver) -> Transport:
    """Raises OSError."""
    if settings.host is None:
        return _SerialPort(settings, receiver)
    try:
        async with asyncio.timeout(settings.connect_timeout):
            _, socket = await asyncio.get_running_loop().create_connection(
                lambda: _Socket(receiver), settings.host, settings.port
            )
    except UnicodeError:
        raise OSError("not a valid host name") from None
    return socket


def reason_of(error: BaseException) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EAGAIN:
        return "another program is using the port"
    if isinstance(number, int) and number > 0:
        return os.strerror(number).lower()
    return str(error) or "timed out"


class _Socket(asyncio.Protocol):
    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._closed = False
        self.peer: str | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport: asyncio.Transport = transport  # type: ignore[assignment]
        self.peer = (transport.get_extra_info("peername") or [None])[0]

    def data_received(self, data: bytes) -> None:
        self._receiver.received(data)

    def connection_lost(self, error: Exception | None) -> None:
        if not self._closed:
            self._receiver.lost(reason_of(error) if error else "closed by the other side")

    def write(self, data: bytes) -> None:
        if self._transport.is_closing():
            raise ConnectionResetError(errno.ECONNRESET, "")
        self._transport.write(data)

    def close(self) -> None:
        self._closed = True
        self._transport.abort()  # bytes that are still unsent must not go out later


class _SerialPort:
    peer: str | None = None

    def __init__(self, settings: LinkSettings, receiver: Receiver) -> None:
        path = str(settings.serial)
        # A pseudo-terminal has no parity or character size, and refuses to be given one.
        plain = os.path.realpath(path).startswith("/dev/pts/")
        try:
            self._port = serial.Serial(
                path,
                settings.baud,
                bytesize=8 if plain else settings.data_bits,
                parity="N" if plain else settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=0,
                exclusive=True,
            )
        except (termios.error, ValueError) as error:
            raise OSError(f"the port refuses these settings: {error}") from None
        self._receiver = receiver
        self._loop = asyncio.get_running_loop()
        self._fd = self._port.fileno()
        self._loop.add_reader(self._fd, self._readable)

    def _readable(self) -> None:
        try:
            data = os.read(self._fd, 4096)
        except BlockingIOError:
            return
        except OSError as error:
            self._receiver.lost(reason_of(error))
            return
        if data:
            self._receiver.received(data)
        else:
            self._receiver.lost("the port has gone")

    def write(self, data: bytes) -> None:
        if os.write(self._fd, data) < len(data):
            raise OSError("the port takes no more data")

    def close(self) -> None:
        self._loop.remove_reader(self._fd)
        self._port.close()
