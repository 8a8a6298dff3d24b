"""An asyncio transport in the shape of the socket that paho expects.

On a socket of its own, paho connects in a thread that cannot be cancelled, and makes four system
calls for each message. Here a whole window of messages shares two.
"""

from __future__ import annotations

import asyncio
import contextlib
import io
import socket
from collections.abc import Callable
from typing import cast


class Stream(asyncio.Protocol):
    def __init__(
        self, on_ready: Callable[[], None], on_lost: Callable[[Exception | None], None]
    ) -> None:
        self.is_full = False
        self._on_ready = on_ready
        self._on_lost = on_lost
        self._transport: asyncio.Transport | None = None
        self._received = io.BytesIO()
        self._received_size = 0
        self._unsent: list[bytes] = []

    # For asyncio.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        data = self._received.read() + data
        self._received, self._received_size = io.BytesIO(data), len(data)
        self._on_ready()

    def pause_writing(self) -> None:
        self.is_full = True

    def resume_writing(self) -> None:
        self.is_full = False
        self._on_ready()

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._on_lost(exc)

    # For paho.

    def recv(self, size: int) -> bytes:
        if data := self._received.read(size):
            return data
        raise BlockingIOError

    def send(self, data: bytes) -> int:
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self.flush)
        self._unsent.append(data)
        return len(data)

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        self.flush()
        if self._transport is not None:
            self._transport.close()

    # For the connection.

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    @property
    def has_unread(self) -> bool:
        return self._received.tell() < self._received_size

    def flush(self) -> None:
        if self._unsent and self._transport is not None and not self._transport.is_closing():
            self._transport.write(b"".join(self._unsent))
        self._unsent.clear()

    def hurry_peer(self) -> None:
        """A broker with Nagle's algorithm on holds its last replies 40 ms for our TCP ACK."""
        if self._transport is not None and hasattr(socket, "TCP_QUICKACK"):
            with contextlib.suppress(OSError, AttributeError):  # it is closing
                sock = self._transport.get_extra_info("socket")
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def abort(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            transport.abort()
