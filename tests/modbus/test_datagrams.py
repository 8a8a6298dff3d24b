"""Modbus over UDP."""

import asyncio
import contextlib
import random

import pytest

from daq.sim import UdpServer, create
from tests.pollers.polling import device, polling
from tests.support.faulty_slave import FaultySlave

BLOCKS = (100, 200, 300)
framings = pytest.mark.parametrize("framing", ["tcp", "rtu", "ascii"])


@contextlib.asynccontextmanager
async def over_udp(slave):
    """A wait delays only its own datagrams, so later ones overtake them."""
    loop = asyncio.get_running_loop()

    class Server(asyncio.DatagramProtocol):
        def datagram_received(self, data, sender):
            delay = 0
            for step in slave.answer(data):
                if isinstance(step, bytes):
                    loop.call_later(delay, send, step, sender)
                else:
                    delay += step

    def send(data, receiver):
        if not socket.is_closing():
            socket.sendto(data, receiver)

    socket, _ = await loop.create_datagram_endpoint(Server, ("127.0.0.1", slave.port))
    with contextlib.closing(socket):
        yield slave.link(transport="udp")


@framings
async def test_lost_repeated_and_reordered_datagrams_give_no_false_number(framing):
    slave, chance = FaultySlave(framing), random.Random(1)

    def network(asked, reply):
        reply = slave.words(asked, [asked.address * 100 + len(slave.asked)] * asked.count)
        delay = chance.uniform(0, 0.15)
        faults = [[], [delay, reply], [reply, reply], [reply, delay, reply], [reply[:-1], reply]]
        return chance.choice(faults) if chance.random() < 0.4 else [0.003, reply]

    slave.behave = network
    settings = device(registers=BLOCKS, timeout=0.05, retries=6)
    async with over_udp(slave) as link, polling(link, d=settings) as heard:
        await heard.next("d.r300", count=20)
    for register in BLOCKS:
        values = heard.values(f"d.r{register}")
        assert {value // 10_000 * 100 for value in values} == {register}
        assert values == sorted(set(values))
    assert heard.counts("d")["late_replies"] > 0


async def test_a_closed_port_is_named_and_the_device_is_found_when_it_opens():
    slave = FaultySlave()
    async with polling(slave.link(transport="udp"), d=device()) as heard:
        await heard.next("d.r100", "comm_error")
        assert "/udp: connection refused" in heard.poller.stations["d"].problem
        async with over_udp(slave):
            await heard.next("d.r100")


@framings
async def test_the_simulator_serves_udp(framing):
    instrument = create("generic")
    async with (
        UdpServer(instrument, framing=framing) as server,
        polling(server.link_config(), d=instrument.device_config("l")) as heard,
    ):
        await heard.next(f"d.{next(iter(instrument.device_config('l')['points']))}")
    assert heard.counts("d")["bad"] == 0
