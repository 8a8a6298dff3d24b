"""Instruments on a TCP port."""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from typing import Any, Self

from daq.sim.instrument import Instrument, Session
from daq.sim.wire.bus import Bus
from daq.sim.wire.framing import FRAMERS

MAX_CONNECTIONS = 256


class TcpServer:
    """Modbus TCP, or serial frames as a terminal server passes them.

    With `gateway`, a unit that is silent or absent gives exception 0x0B. After `stop()`,
    `start()` listens on the same port again.
    """

    def __init__(
        self,
        instruments: Instrument | Iterable[Instrument],
        *,
        host: str = "127.0.0.1",
        port: int = 0,
        framing: str = "tcp",
        gateway: bool = False,
    ) -> None:
        if framing not in FRAMERS:
            raise ValueError(f"the framing must be tcp, rtu or ascii, not {framing!r}")
        self._bus = Bus(instruments, gateway)
        self.instruments = self._bus.instruments
        self.host, self.port, self.framing = host, port, framing
        self.connection_count = 0
        self._server: asyncio.Server | None = None
        self._clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        self._server = await asyncio.start_server(self._accept, self.host, self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        server, self._server = self._server, None
        if server is not None:
            server.close()
            await self.drop_connections()
            await server.wait_closed()

    async def drop_connections(self) -> None:
        clients = dict(self._clients)
        for task, writer in clients.items():
            writer.transport.abort()
            task.cancel()
        await asyncio.gather(*clients, return_exceptions=True)

    def link_config(self) -> dict[str, Any]:
        """The entry under `links` that reaches this server."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        framing = {} if self.framing == "tcp" else {"framing": self.framing}
        return {"host": host, "port": self.port, **framing}

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._server is None or len(self._clients) >= MAX_CONNECTIONS:
            writer.transport.abort()
            return
        self.connection_count += 1
        task = asyncio.create_task(self._talk(reader, writer))
        self._clients[task] = writer
        task.add_done_callback(self._clients.pop)

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        framer = FRAMERS[self.framing]()
        session = Session(writer.get_extra_info("sockname")[0], serial=self.framing != "tcp")
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(4096):
                for frame in framer.feed(data, time.monotonic()):
                    if frame is None and not session.serial:
                        return  # a Modbus TCP stream has no way back into step
                    if answer := self._bus.answer(frame, framer, session):
                        if answer.delay:
                            await asyncio.sleep(answer.delay)
                        writer.write(answer.data)
                        await writer.drain()
                    if session.closing:
                        return
