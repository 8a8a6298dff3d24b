"""Devices that fail for one address, hang up, or are dead beside healthy ones."""

import itertools
import math
import struct

import pytest

from daq.modbus.link import Link
from daq.modbus.requests import NoReply, write_register
from daq.pollers.patience import Patience
from tests.pollers.polling import device, polling, until
from tests.support.faulty_slave import HANG_UP, FaultySlave
from tests.support.rig import Rig
from tests.support.table_device import TableDevice

REGISTERS = range(100, 116)


def failing_for(addresses, code):
    unit = TableDevice()

    def handle(pdu):
        first, count = struct.unpack(">HH", pdu[1:5])
        if addresses.intersection(range(first, first + count)):
            return code and bytes([pdu[0] | 0x80, code])
        return unit(pdu)

    return handle


@pytest.mark.parametrize("code", [1, 4, 8, None])
@pytest.mark.parametrize("bad", [{100}, {107}, {115}, {103, 104, 111}])
def test_a_failure_at_one_address_costs_only_its_own_point(code, bad):
    bad = set(bad)
    rig = Rig(failing_for(bad, code), **device(registers=REGISTERS))
    lost = (None, "rejected" if code else "comm_error")
    for rig.now in range(40):
        assert rig.scan() == {f"r{at}": lost if at in bad else (0, "good") for at in REGISTERS}
    bad.clear()
    for rig.now in range(40, 75):
        readings = rig.scan()
    assert set(readings.values()) == {(0, "good")}
    assert rig.requests[-1] == bytes([3, 0, 100, 0, 16])


def test_a_device_that_fails_as_a_whole_is_not_searched_and_is_back_at_once():
    bad = set(REGISTERS)
    rig = Rig(failing_for(bad, 4), **device(registers=REGISTERS))
    for rig.now in range(10):
        assert set(rig.scan().values()) == {(None, "rejected")}
    assert len(rig.requests) <= 13
    bad.clear()
    assert set(rig.scan().values()) == {(0, "good")}


def test_a_device_that_dies_during_a_search_is_offline():
    handle = failing_for({107}, None)
    rig = Rig(lambda pdu: (len(rig.requests) < 5 and handle(pdu)) or None, **device(1, REGISTERS))
    with pytest.raises(NoReply):
        for rig.now in range(2):
            rig.scan()
    assert len(rig.requests) < 15


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize("bad", [100, 103])
async def test_an_ignored_address_is_found_on_the_wire(framing, bad):
    async with FaultySlave(framing) as slave:
        slave.behave = lambda asked, reply: (
            [] if 0 <= bad - asked.address < asked.count else [reply]
        )
        settings = device(registers=range(100, 106), timeout=0.05, retries=1)
        async with polling(slave.link(), d=settings) as heard:
            for register in set(range(100, 106)) - {bad}:
                await heard.next(f"d.r{register}", count=2)
                assert set(heard.values(f"d.r{register}")) == {1000 + register}
    assert heard.values(f"d.r{bad}") == []


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize("linger", [0, 0.02])
async def test_a_device_that_hangs_up_after_each_reply_needs_no_retry(framing, linger):
    def write():
        yield write_register(5, 1, repeatable=False)

    async with FaultySlave(framing) as slave:
        slave.behave = lambda asked, reply: [
            asked.frame if asked.function == 6 else reply,
            linger,
            HANG_UP,
        ]
        async with polling(slave.link(), d=device(registers=(100, 200), retries=0)) as heard:
            await heard.next("d.r200", count=5)
            await heard.poller.converse("d", write())
    assert set(heard.readings["d.r100"]) == {(1100, "good")}
    assert set(heard.readings["d.r200"]) == {(1200, "good")}
    assert heard.counts("d")["retries"] == heard.counts("d")["bad"] == 0
    assert [asked.function for asked in slave.asked].count(6) == 1


@pytest.mark.parametrize("stated", [0, 4, 6, 11, 1280])
async def test_a_wrong_length_in_the_tcp_header_is_named(stated):
    async with FaultySlave() as slave:
        slave.behave = lambda asked, reply: [reply[:4] + stated.to_bytes(2) + reply[6:]]
        async with polling(slave.link(), d=device(timeout=0.2, retries=0)) as heard:
            station = heard.poller.stations["d"]
            await until(lambda: "MBAP" in (station.problem or ""))
            assert f"header is {stated}, and should be 5" in station.problem
    assert heard.values("d.r100") == []


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_six_dead_units_hold_the_link_only_briefly(framing, monkeypatch):
    exchange, waits = Link.exchange, []

    def noting(link, unit, request, timeout, patience):
        waits.extend([min(timeout, patience)] * (unit != 7))
        return exchange(link, unit, request, timeout, patience)

    monkeypatch.setattr(Link, "exchange", noting)
    dead = {f"d{unit}": device(unit, timeout=1, retries=1, priority="high") for unit in range(1, 7)}
    async with FaultySlave(framing) as slave:
        slave.behave = lambda asked, reply: [reply] * (asked.unit == 7)
        async with polling(slave.link(), **dead, well=device(7, priority="high")) as heard:
            await until(lambda: all(heard.conditions.get((name, "offline")) for name in dead))
    assert len(waits) >= 12
    assert waits[0] == 0.6 > max(waits[1:])
    assert {quality for _, quality in heard.readings["well.r100"]} == {"good"}


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
async def test_a_slow_unit_beside_a_dead_one_still_gets_its_whole_timeout(framing):
    devices = {f"d{unit}": device(unit, timeout=1, retries=0) for unit in (1, 2, 3)}
    async with FaultySlave(framing) as slave:
        slave.behave = lambda asked, reply: {1: [], 2: [0.25, reply], 3: [reply]}[asked.unit]
        async with polling(slave.link(), **devices) as heard:
            await heard.next("d2.r100", count=2)
    assert set(heard.readings["d2.r100"]) == {(2100, "good")}


def test_dead_units_take_turns_at_a_rare_long_probe():
    patience = Patience(3, 0)
    patience.answered("well", 0.01)
    assert patience.of("well", 1, 0) == math.inf
    long_probes = []
    for now, unit in itertools.product(range(0, 900, 5), "ab"):
        if patience.of(unit, 1, now) >= 1:
            long_probes.append(unit)
        patience.unanswered(unit, now)
        patience.answered("well", 0.01)
    assert "".join(long_probes) == "abab"
