"""A Modbus slave that misbehaves on request. It shares no code with daq or pymodbus.

Each register tells where it is: it holds `unit * 1000 + address`, unless `registers` has it.
"""

import asyncio
import os
import struct
import time
import tty
from typing import NamedTuple

from tests.support.servers import free_port


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


HANG_UP = object()


class Asked(NamedTuple):
    unit: int
    function: int
    address: int
    count: int
    frame: bytes
    time: float
    connection: int


class FaultySlave:
    """`behave(asked, reply)` gives a list of bytes to send and seconds to wait between them.

    `HANG_UP` in that list closes the connection.
    Like a real unit, it answers one request at a time.
    """

    def __init__(self, framing="tcp", pty=None):
        self.framing, self.pty = framing, pty
        self.behave = lambda asked, reply: [reply]
        self.registers = {}
        self.asked = []
        self.replied_at = []
        self.connections = 0
        self.port = free_port()
        self._tasks = set()

    def link(self, **more):
        where = {"serial": self.pty} if self.pty else {"host": "127.0.0.1", "port": self.port}
        return {**where, "framing": self.framing, **more}

    def frame(self, asked, pdu, unit=None):
        body = bytes([asked.unit if unit is None else unit]) + pdu
        if self.framing == "tcp":
            return asked.frame[:4] + len(body).to_bytes(2) + body
        if self.framing == "rtu":
            return body + crc(body)
        return b":" + (body + bytes([-sum(body) & 0xFF])).hex().upper().encode() + b"\r\n"

    def refusal(self, asked, code):
        return self.frame(asked, bytes([asked.function | 0x80, code]))

    def words(self, asked, words, unit=None):
        data = struct.pack(f">{len(words)}H", *words)
        return self.frame(asked, bytes([asked.function, len(data)]) + data, unit)

    async def _serve(self, reader, write):
        self.connections += 1
        connection = self.connections
        while True:
            frame = await reader.readexactly({"tcp": 12, "rtu": 8, "ascii": 17}[self.framing])
            for step in self.answer(frame, connection):
                if step is HANG_UP:
                    return
                if isinstance(step, bytes):
                    self.replied_at.append(time.monotonic())
                    write(step)
                else:
                    await asyncio.sleep(step)

    def answer(self, frame, connection=0):
        body = bytes.fromhex(frame[1:-2].decode()) if self.framing == "ascii" else frame
        fields = struct.unpack_from(">BBHH", body, 6 if self.framing == "tcp" else 0)
        asked = Asked(*fields, frame, time.monotonic(), connection)
        self.asked.append(asked)
        addresses = range(asked.address, asked.address + min(asked.count, 125))
        words = [self.registers.get(at, asked.unit * 1000 + at) for at in addresses]
        return self.behave(asked, self.words(asked, words))

    async def _accept(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        try:
            await self._serve(reader, writer.write)
        except (EOFError, OSError, asyncio.CancelledError):
            pass
        finally:
            writer.close()

    async def start(self):
        if not self.pty:
            self._server = await asyncio.start_server(self._accept, "127.0.0.1", self.port)
            return self
        master, slave = self._descriptors = os.openpty()
        tty.setraw(slave)
        self.pty.symlink_to(os.ttyname(slave))
        reader = asyncio.StreamReader()
        loop = asyncio.get_running_loop()
        loop.add_reader(master, lambda: reader.feed_data(os.read(master, 4096)))
        self._tasks.add(loop.create_task(self._serve(reader, lambda data: os.write(master, data))))
        return self

    async def stop(self):
        while self._tasks:
            self._tasks.pop().cancel()
        if not self.pty:
            self._server.close()
            return
        asyncio.get_running_loop().remove_reader(self._descriptors[0])
        self.pty.unlink()
        for descriptor in self._descriptors:
            os.close(descriptor)

    async def __aenter__(self):
        return await self.start()

    async def __aexit__(self, *_):
        await self.stop()
