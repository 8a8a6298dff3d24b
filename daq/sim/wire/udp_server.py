"""Instruments on a UDP port."""

import asyncio
import time
from collections.abc import Iterable
from typing import Any, Self

from daq.sim.instrument import Instrument, Session
from daq.sim.wire.bus import Bus
from daq.sim.wire.framing import FRAMERS


class UdpServer(asyncio.DatagramProtocol):
    """Each datagram is one request, and its reply goes to the port that it came from."""

    def __init__(
        self,
        instruments: Instrument | Iterable[Instrument],
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        framing: str = "tcp",
    ) -> None:
        if framing not in FRAMERS:
            raise ValueError(f"the framing must be tcp, rtu or ascii, not {framing!r}")
        self._bus = Bus(instruments)
        self.instruments = self._bus.instruments
        self.host, self.port, self.framing = host, port, framing
        self._session = Session(host, serial=framing != "tcp")

    async def __aenter__(self) -> Self:
        self._socket, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, local_addr=(self.host, self.port)
        )
        self.port = self._socket.get_extra_info("sockname")[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._socket.close()

    def link_config(self) -> dict[str, Any]:
        """The entry under `links` that reaches this server."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        framing = {} if self.framing == "tcp" else {"framing": self.framing}
        return {"host": host, "port": self.port, "transport": "udp", **framing}

    def datagram_received(self, data: bytes, sender: Any) -> None:
        framer = FRAMERS[self.framing]()
        for frame in framer.feed(data, time.monotonic()):
            if answer := self._bus.answer(frame, framer, self._session):
                asyncio.get_running_loop().call_later(answer.delay, self._send, answer.data, sender)

    def _send(self, data: bytes, receiver: Any) -> None:
        if not self._socket.is_closing():
            self._socket.sendto(data, receiver)
