"""Modbus over UDP, where a datagram may be lost, come twice, or overtake another."""

from __future__ import annotations

import asyncio
import socket
from collections import deque
from typing import TYPE_CHECKING, Any

from daq.modbus.config import LinkSettings

if TYPE_CHECKING:
    from daq.modbus.transports import Receiver

OLD_PORTS = 8  # kept open, so that no new request is given one of them


async def open_datagrams(settings: LinkSettings, receiver: Receiver) -> Datagrams:
    found = await asyncio.get_running_loop().getaddrinfo(
        settings.host, settings.port, type=socket.SOCK_DGRAM
    )
    # Nothing shows which of a name's addresses listens, and instruments mostly have IPv4 alone.
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return Datagrams(family, address, settings.framing != "tcp", receiver)


class Datagrams:
    """An RTU or ASCII request has no number, so it gets a port of its own for its reply."""

    def __init__(self, family: int, address: Any, port_each: bool, receiver: Receiver) -> None:
        self.peer: str | None = address[0]
        self._family, self._address, self._port_each = family, address, port_each
        self._receiver = receiver
        self._loop = asyncio.get_running_loop()
        self._sockets: deque[socket.socket] = deque()  # the one in use is last
        self._add_socket()

    def _add_socket(self) -> None:
        new = socket.socket(self._family, socket.SOCK_DGRAM)
        try:
            new.setblocking(False)
            new.connect(self._address)  # so that no other sender is heard
        except OSError:
            new.close()
            raise
        self._sockets.append(new)
        self._loop.add_reader(new.fileno(), self._readable, new)
        if len(self._sockets) > 1 + OLD_PORTS:
            self._close_oldest()

    def _readable(self, source: socket.socket) -> None:
        in_use = source is self._sockets[-1]
        try:
            data = source.recv(4096)
        except BlockingIOError:
            return
        except OSError as error:
            if in_use:
                self._receiver.lost(error)
            return
        if in_use:
            self._receiver.received(data)
        else:
            self._receiver.received_late(data)

    def write(self, data: bytes) -> None:
        if self._port_each:
            self._add_socket()
        self._sockets[-1].send(data)

    def _close_oldest(self) -> None:
        oldest = self._sockets.popleft()
        self._loop.remove_reader(oldest.fileno())
        oldest.close()

    def close(self) -> None:
        while self._sockets:
            self._close_oldest()
