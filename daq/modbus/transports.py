"""Opens a socket or a serial port, and hands its bytes to a protocol."""

from __future__ import annotations

import asyncio
import errno
import os
from typing import Protocol

from daq.modbus.config import LinkSettings
from daq.modbus.datagrams import open_datagrams
from daq.modbus.serial_port import open_serial_port


class Receiver(Protocol):
    def received(self, data: bytes) -> None: ...

    def received_late(self, data: bytes) -> None:
        """Bytes that are known to answer an earlier request."""

    def lost(self, error: BaseException) -> None: ...


class Transport(Protocol):
    """After `close`, the receiver hears nothing more."""

    peer: str | None

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


async def open_transport(settings: LinkSettings, receiver: Receiver) -> Transport:
    """Raises OSError."""
    try:
        async with asyncio.timeout(settings.connect_timeout):
            if settings.host is None:
                return await open_serial_port(settings, receiver)
            if settings.transport == "udp":
                return await open_datagrams(settings, receiver)
            _, socket = await asyncio.get_running_loop().create_connection(
                lambda: _Socket(receiver), settings.host, settings.port
            )
    except UnicodeError:
        raise OSError("not a valid host name") from None
    return socket


def reason_of(error: BaseException) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EAGAIN, errno.EBUSY):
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
            self._receiver.lost(error or OSError("closed by the other side"))

    def write(self, data: bytes) -> None:
        if self._transport.is_closing():
            raise ConnectionResetError(errno.ECONNRESET, "")
        self._transport.write(data)

    def close(self) -> None:
        self._closed = True
        self._transport.abort()  # bytes that are still unsent must not go out later
