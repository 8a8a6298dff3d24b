"""Modbus TCP has no checksum, so a frame that is cut off could be completed by the next."""

import asyncio
import contextlib

import pytest

from daq.modbus.config import LinkSettings
from daq.modbus.link import Link
from daq.modbus.requests import NoReply, Span, read_request
from tests.support.faulty_slave import FaultySlave

PATIENT = 5


@contextlib.asynccontextmanager
async def after_a_timeout(unit=1):
    """A link whose request for register 100 has had no answer yet, and that request."""
    async with FaultySlave("tcp") as slave:
        link = Link("l", LinkSettings(**slave.link()))
        await link.open()
        slave.behave = lambda asked, reply: []
        with pytest.raises(NoReply):
            await link.exchange(unit, read_request(Span("holding", 100, 1)), 0.01)
        while not slave.asked:
            await asyncio.sleep(0.005)
        yield slave, link, slave.asked[0]
        link.close()


@pytest.mark.parametrize("missing", [1, 2, 5, 8])
@pytest.mark.parametrize("in_pieces", [False, True])
async def test_a_late_tcp_reply_does_not_fill_up_one_that_was_cut_off(missing, in_pieces):
    async with after_a_timeout(unit=2) as (slave, link, first):
        late = slave.words(first, [2100])
        pieces = [late[: missing + 1], 0.02, late[missing + 1 :]] if in_pieces else [late]
        slave.behave = lambda asked, reply: [reply[:-missing], *pieces]
        with pytest.raises(NoReply):
            await link.exchange(1, read_request(Span("holding", 200, 4)), 0.1)


async def test_data_that_ends_like_the_start_of_a_late_tcp_reply_is_still_read():
    async with after_a_timeout() as (slave, link, first):
        slave.behave = lambda asked, reply: [reply]
        for word in (0, int.from_bytes(first.frame[:2])):
            slave.registers[200] = word
            answer = await link.exchange(1, read_request(Span("holding", 200, 1)), PATIENT)
            assert answer == word.to_bytes(2)
