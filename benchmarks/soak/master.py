"""A PLC that reads a collector's Modbus server all through the run, and logs what it is told."""

import asyncio
import contextlib
import struct
import time
from typing import NamedTuple

from benchmarks.soak.slave import WIDTH

PAUSE = 0.2
HEADER = 9  # bytes of a reply before its registers


class Answer(NamedTuple):
    asked: float
    answered: float
    values: tuple[float, ...]  # one for each served unit


async def keep_asking(collector):
    while True:
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):  # daq was killed
            await _ask_on_one_connection(collector)
        await asyncio.sleep(PAUSE)


async def _ask_on_one_connection(collector):
    count = len(collector.served_units)
    request = struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0, count * WIDTH)
    reader, writer = await asyncio.open_connection(*collector.server_address)
    with contextlib.closing(writer):
        while True:
            asked = time.time()
            writer.write(request)
            header = await reader.readexactly(HEADER)
            if header[-2:] != bytes([3, 8 * count]):
                raise RuntimeError(f"the Modbus server answered {header.hex()}")
            values = struct.unpack(f">{count}d", await reader.readexactly(8 * count))
            collector.answers.append(Answer(asked, time.time(), values))
            await asyncio.sleep(PAUSE)
