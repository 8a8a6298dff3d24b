"""Carries a slave's bytes over a loopback socket or a pty, which can fail as real ones do."""

import asyncio
import contextlib
import os
import time
import tty

from tests.support.servers import HOST, free_port

PIECE_PAUSE = 0.005


class Line:
    """Each unit answers its own requests in order, so a late unit does not hold up the others."""

    def __init__(self, slave):
        self.slave = slave
        self._queues = {address: asyncio.Queue(1000) for address in slave.units}
        self._talking = asyncio.Lock()
        self._write = None  # to whoever is listening now

    async def serve(self):
        await self.plug_in()
        try:
            await asyncio.gather(*map(self._answer, self._queues.values()))
        finally:
            self.unplug()

    async def fall_quiet(self):
        for queue in self._queues.values():
            await queue.join()

    def _take(self, data, write):
        """Queues the whole requests in `data`, and returns the rest."""
        size = 12 if self.slave.framing == "tcp" else 8
        while len(data) >= size:
            request, data = self.slave.parse(data[:size]), data[size:]
            self._queues[request.unit].put_nowait((request, write))
        return data

    async def _answer(self, queue):
        while True:
            request, write = await queue.get()
            while self.slave.units[request.unit].frozen:
                await asyncio.sleep(0.05)
            reply, delay, pieces = self.slave.answer(request)
            if delay:
                await asyncio.sleep(delay)
            async with self._talking:
                for index, piece in enumerate(pieces):
                    if index:
                        await asyncio.sleep(PIECE_PAUSE)
                    reply.sent = time.time()
                    # A terminal server gives a late reply to whichever connection it has by then.
                    if send := write if self.slave.framing == "tcp" else self._write:
                        send(piece)
            queue.task_done()


class SocketLine(Line):
    def __init__(self, slave):
        super().__init__(slave)
        self._port = free_port()
        self._server = None
        self._connections, self._forgotten = set(), set()
        self.settings = {"host": HOST, "port": self._port, "framing": slave.framing}

    async def plug_in(self):
        self._server = await asyncio.start_server(self._accept, HOST, self._port)

    def unplug(self):
        self._server.close()
        self.drop_connections()

    def drop_connections(self):
        for writer in self._connections:
            writer.transport.abort()

    def forget_connections(self):
        """Leaves them half open, like a converter that has rebooted."""
        self._forgotten |= self._connections

    async def _accept(self, reader, writer):
        def write(data):
            if not writer.is_closing() and writer not in self._forgotten:
                writer.write(data)

        self._connections.add(writer)
        self._write, rest = write, b""
        with contextlib.suppress(OSError, asyncio.CancelledError):
            while data := await reader.read(4096):
                if writer not in self._forgotten:
                    rest = self._take(rest + data, write)
        self._connections.discard(writer)
        self._forgotten.discard(writer)
        writer.close()


class PtyLine(Line):
    def __init__(self, slave, path):
        super().__init__(slave)
        self._path = path
        self.settings = {"serial": str(path), "baud": 115_200}

    async def plug_in(self):
        ours, theirs = self._descriptors = os.openpty()
        tty.setraw(theirs)
        self._path.symlink_to(os.ttyname(theirs))
        self._write, self._rest = lambda data: os.write(ours, data), b""
        asyncio.get_running_loop().add_reader(ours, self._read, ours)

    def _read(self, descriptor):
        self._rest = self._take(self._rest + os.read(descriptor, 4096), None)

    def unplug(self):
        if self._write:
            self._write = None
            asyncio.get_running_loop().remove_reader(self._descriptors[0])
            self._path.unlink()
            for descriptor in self._descriptors:
                os.close(descriptor)
