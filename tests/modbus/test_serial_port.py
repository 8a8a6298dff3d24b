"""What daq asks of a serial port's driver."""

import contextlib
import fcntl
import os
import struct
import threading
import time

import pytest
import serial

from daq.modbus import serial_port
from daq.modbus.config import LinkSettings
from daq.modbus.link import Link
from daq.modbus.requests import LinkDown, NoReply, Span, read_request
from tests.support.faulty_slave import FaultySlave

TIOCGEXCL = 0x80045440
READ = read_request(Span("holding", 100, 1))


@pytest.fixture
async def slave(tmp_path, monkeypatch):
    monkeypatch.setattr(serial_port, "_is_virtual", lambda _: False)
    async with FaultySlave("rtu", tmp_path / "tty") as slave:
        yield slave


@contextlib.asynccontextmanager
async def opened(slave, **settings):
    link = Link("l", LinkSettings(**slave.link(baud=115_200, **settings)))
    await link.open()
    with contextlib.closing(link):
        yield link


async def test_other_users_are_kept_out_until_the_port_is_closed(slave):
    with os.fdopen(os.open(slave.pty, os.O_RDONLY | os.O_NOCTTY)) as port:

        def is_barred():
            return struct.unpack("i", fcntl.ioctl(port, TIOCGEXCL, bytes(4)))[0]

        async with opened(slave):
            assert is_barred()
        assert not is_barred()


async def test_a_slow_close_holds_up_only_the_next_opening(slave, monkeypatch):
    close, may_close, closed = serial.Serial.close, threading.Event(), []

    def slow_close(port):
        closed.append(may_close.wait(20))
        close(port)

    monkeypatch.setattr(serial.Serial, "close", slow_close)
    async with opened(slave):
        pass
    assert not closed
    may_close.set()
    async with opened(slave) as link:
        assert closed[0]
        assert await link.exchange(1, READ, 5) == (1100).to_bytes(2)


async def test_after_a_timeout_the_line_is_silent_for_longer_than_an_adapters_latency(slave):
    async with opened(slave) as link:
        slave.behave = lambda asked, reply: [reply] if asked.unit == 2 else []
        began = time.monotonic()
        with pytest.raises(NoReply):
            await link.exchange(1, READ, 0.05)
        await link.exchange(2, READ, 5)
    assert slave.asked[1].time - began >= 0.05 + 0.02


async def test_rts_is_left_to_a_driver_that_can_switch_it(slave, monkeypatch):
    modes = []
    monkeypatch.setattr(serial.Serial, "_set_rs485_mode", lambda _, mode: modes.append(mode))
    async with opened(slave, rts=True) as link:
        await link.exchange(1, READ, 5)
    assert (modes[-1].rts_level_for_tx, modes[-1].rts_level_for_rx) == (True, False)


async def test_otherwise_rts_is_high_just_while_a_request_goes_out(slave, monkeypatch):
    steps = []
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda port: steps.append(port.rts))
    monkeypatch.setattr(serial.Serial, "flush", lambda _: steps.append("sent"))
    async with opened(slave, rts=True) as link:
        assert set(steps) == {False}
        steps.clear()
        assert await link.exchange(1, READ, 5) == (1100).to_bytes(2)
    async with opened(slave, rts=True):  # waits for the port's thread
        assert steps[:3] == [True, "sent", False]


async def test_a_port_without_rts_says_so(slave):
    with pytest.raises(LinkDown, match="no RTS line"):
        await Link("l", LinkSettings(**slave.link(rts=True))).open()


async def test_a_barred_port_names_the_group_to_join(slave, monkeypatch):
    def refuse(_):
        raise serial.SerialException(13, "could not open port")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(LinkDown, match=r"permission denied; .* dialout"):
        await Link("bus", LinkSettings(**slave.link())).open()
