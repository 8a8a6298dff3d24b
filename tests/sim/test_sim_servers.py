import asyncio
import contextlib
import os
import re
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.sim import KINDS, PtyServer, TcpServer, create
from daq.sim.plant import run_plant
from daq.sim.wire.framing import Frame, RtuFramer

# The Despatch manual's request, and a reply whose CRC is from its programming example.
REQUEST = bytes.fromhex("06 03 00 6B 00 03 75 A0")
READ_16 = bytes.fromhex("01 03 00 10 00 03 04 0E")
REPLY_16 = bytes.fromhex("01 03 06 00 5D 00 71 00 00 9C A3")


def slave(address=1):
    return create("generic", address, holding={16: 93, 17: 113, 18: 0})


async def mbpoll(*arguments):
    command = ["mbpoll", "-1", "-0", "-o", "10", *map(str, arguments)]
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    output, _ = await process.communicate()
    return re.findall(r"^\[\d+\]:\s+(\S+)", output.decode(), re.MULTILINE)


@contextlib.asynccontextmanager
async def connect(server):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    with contextlib.closing(writer):
        yield reader, writer


def exchange(path, request, length):
    port = os.open(path, os.O_RDWR | os.O_NOCTTY)
    try:
        started, reply = time.monotonic(), b""
        os.write(port, request)
        while len(reply) < length:
            reply += os.read(port, length)
        return reply, time.monotonic() - started
    finally:
        os.close(port)


@pytest.mark.parametrize("transport", ["tcp", "pty"])
async def test_mbpoll_reads_every_simulator(transport):
    cases = [
        ("mtl838c", "input_2", ["-t", "3:float", "-B", "-r", 16], "37.5"),
        ("acromag924", "input_0", ["-t", "3", "-r", 2], "375"),
        ("despatch", "cj", ["-t", "3", "-r", 144], "995"),
        ("eurotherm", "input_1", ["-t", "4:float", "-B", "-r", 0xF8C3], "37.5"),
        ("generic", "flow", ["-t", "3:float", "-r", 10], "37.5"),
    ]
    instruments = [create(case[0], address) for address, case in enumerate(cases, 1)]
    async with (TcpServer if transport == "tcp" else PtyServer)(instruments) as server:
        if transport == "tcp":
            where = ["-p", server.port, "127.0.0.1"]
        else:
            where = ["-m", "rtu", "-b", 19200, "-P", "none", "-s", 2, server.path]
        for instrument, (_, point, what, expected) in zip(instruments, cases, strict=True):
            instrument.pin(point, 37.5)
            assert await mbpoll("-a", instrument.address, *what, *where) == [expected]


@pytest.mark.parametrize(
    ("framing", "request_", "reply"),
    [
        ("rtu", READ_16, REPLY_16),
        ("ascii", b":010300100003E9\r\n", b":010306005D0071000028\r\n"),
    ],
)
async def test_a_pty_is_never_faster_than_its_wire(tmp_path, framing, request_, reply):
    link = tmp_path / "bus"
    async with PtyServer(slave(), baud=2400, framing=framing, link=link):
        got, seconds = await asyncio.to_thread(exchange, link, request_, len(reply))
    gap = 3.5 if framing == "rtu" else 0
    assert got == reply
    assert seconds >= (len(request_) + gap + len(reply)) * 11 / 2400
    assert not link.is_symlink()


async def test_a_link_never_replaces_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(ValueError, match="not a link to a pty"):
        await PtyServer(slave(), link=tmp_path / "notes").start()
    assert (tmp_path / "notes").read_text() == "mine"


async def test_rtu_over_tcp_is_silent_for_other_units_and_takes_broadcasts():
    instrument = slave()
    instrument.holding[18] = 5
    async with TcpServer(instrument, framing="rtu") as server, connect(server) as (reader, writer):
        writer.write(REQUEST + RtuFramer().reply(Frame(0, b""), b"\x06\0\x12\0\0") + READ_16)
        assert await reader.readexactly(len(REPLY_16)) == REPLY_16


async def test_a_recorder_answers_unit_0_and_a_server_can_come_back():
    loop_back = bytes.fromhex("0000 0000 0006 00 08 0000 5051")
    async with TcpServer(create("eurotherm", 5)) as server:
        for _ in range(2):
            async with connect(server) as (reader, writer):
                writer.write(loop_back)
                assert await reader.readexactly(12) == loop_back
                await server.stop()
                assert await reader.read() == b""
            await server.start()


async def test_a_gateway_reports_a_silent_unit():
    instrument = slave()
    instrument.set_fault("silence")
    async with TcpServer(instrument, gateway=True) as server, connect(server) as (reader, writer):
        writer.write(bytes.fromhex("0007 0000 0006 01 03 0010 0001"))
        assert await reader.readexactly(9) == bytes.fromhex("0007 0000 0003 01 83 0B")


def test_rtu_frames_are_joined_and_damage_is_dropped():
    framer = RtuFramer()
    assert framer.feed(REQUEST[:-1] + b"\0", 0) == [None]
    assert framer.feed(REQUEST[:5], 0) == []
    assert framer.feed(REQUEST[5:], 0) == [Frame(6, REQUEST[1:-2])]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.randoms(use_true_random=True))
def test_any_request_gets_a_well_formed_reply(kind, chance):
    now = [0.0]
    instrument = create(kind, clock=lambda: now[0], boot_time=0)
    for _ in range(60):
        now[0] += chance.random()
        function = chance.choice([1, 2, 3, 4, 5, 6, 6, 7, 8, 15, 16, 16, 17, 43])
        start = chance.randrange(chance.choice([32, 450, 65536]))
        count = chance.randrange(chance.choice([4, 64]))
        pdu = bytes([function]) + start.to_bytes(2) + count.to_bytes(2)
        if function == 16:
            pdu += bytes([2 * count]) + chance.randbytes(2 * count)
        reply = instrument.handle(pdu[: chance.choice([2, 300, 300, 300])])
        assert reply is None or (reply[0] & 0x7F == function and 2 <= len(reply) <= 253)


async def test_the_plant_breaks_an_input_and_heals_it():
    async with run_plant(pace=0.01) as plant, asyncio.timeout(30):
        assert {device["link"] for device in plant.devices.values()} == set(plant.links)
        assert {instrument.KIND for instrument in plant.instruments.values()} == set(KINDS)
        for broken in (True, False):
            while plant.instruments["mux1"].has_fault("open_circuit", "input_3") != broken:
                await asyncio.sleep(0)


async def test_a_master_at_another_baud_rate_is_not_understood():
    async with PtyServer(slave(), baud=9600, check_baud=True) as server:
        read = ["-m", "rtu", "-P", "none", "-r", 16, server.path]
        assert await mbpoll("-b", 19200, "-o", 0.2, *read) == []
        assert await mbpoll("-b", 9600, *read) == ["93"]


async def test_a_late_reply_does_not_hold_up_the_line():
    late, prompt = create("generic", 6, delay=60), slave()
    async with PtyServer([late, prompt]) as server:
        reply, _ = await asyncio.to_thread(exchange, server.path, REQUEST + READ_16, len(REPLY_16))
    assert (reply, late.request_count) == (REPLY_16, 1)
