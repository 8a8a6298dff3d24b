"""Dead units, refused addresses, links that come and go, and devices with habits."""

import asyncio
import itertools
import socket

import pytest
from structlog.testing import capture_logs

from daq.modbus.late_replies import LateReplies
from daq.modbus.requests import Span, read_request
from daq.pollers import scanplan, schedule
from tests.pollers.polling import device, polling, until
from tests.support.faulty_slave import FaultySlave
from tests.support.rig import Rig
from tests.support.table_device import TableDevice


@pytest.fixture
async def slave():
    async with FaultySlave() as slave:
        yield slave


@pytest.mark.parametrize("code", [None, 0x0A, 0x0B])
async def test_dead_units_are_demoted_and_their_neighbour_keeps_its_socket(slave, code):
    dead = {2, 3, 4}

    def behave(asked, reply):
        if asked.unit not in dead:
            return [reply]
        return [slave.refusal(asked, code)] if code else []

    slave.behave = behave
    devices = {f"d{unit}": device(unit, timeout=0.03) for unit in dead}
    with capture_logs() as logs:
        async with polling(slave.link(), well=device(priority="high"), **devices) as heard:
            await until(lambda: all(heard.conditions.get((name, "offline")) for name in devices))
            slave.asked.clear()
            await heard.next("well.r100", count=100)
            probes = [asked for asked in slave.asked if asked.unit in dead]
            assert len(probes) <= 12  # undemoted, they would be asked 150 times, with retries
            dead.remove(3)
            await heard.next("d3.r100")
    assert slave.connections == 1
    assert {quality for _, quality in heard.readings["well.r100"]} == {"good"}
    assert set(heard.readings["d2.r100"]) == {(None, "comm_error")}
    assert heard.conditions["d3", "offline"] is False
    assert [entry["event"] for entry in logs if entry.get("device") == "d3"] == [
        "the device is offline",
        "the device is back",
    ]


async def test_when_the_last_unit_falls_silent_the_first_is_tried_again_soon(slave, monkeypatch):
    """As on a connection that has gone dead, where the units seem to die one by one."""
    monkeypatch.setattr(schedule, "probe_delay", lambda _, cost: 3600 if cost else 0.01)
    dead = set()
    slave.behave = lambda asked, reply: [] if asked.unit in dead else [reply]
    devices = {f"d{unit}": device(unit, timeout=0.3, retries=0) for unit in (1, 2)}
    async with polling(slave.link(), **devices) as heard:
        await heard.next("d1.r100")
        await heard.next("d2.r100")
        dead.add(1)
        await until(lambda: heard.conditions.get(("d1", "offline")))
        dead.add(2)
        dead.remove(1)
        await heard.next("d1.r100")
    assert heard.conditions["d1", "offline"] is False
    assert slave.connections > 1


async def test_a_gateway_that_is_slower_than_the_timeout_is_waited_for(slave):
    slave.behave = lambda asked, reply: (
        [reply] if asked.unit == 1 else [0.7, slave.refusal(asked, 0x0B)]
    )
    well, dead = device(1, timeout=0.3, priority="high"), device(2, timeout=0.3, retries=1)
    async with polling(slave.link(), well=well, dead=dead) as heard:
        await until(lambda: heard.conditions.get(("dead", "offline")))
        await heard.next("well.r100", count=3)
    assert heard.counts("dead")["exception_0b"] > 0
    assert {quality for _, quality in heard.readings["well.r100"]} == {"good"}


def test_a_silent_block_is_tried_ever_less_often():
    unit, asked = TableDevice(), []

    def deaf_to_one(pdu):
        asked.append(pdu[2])
        return None if pdu[2] == 100 else unit(pdu)

    rig = Rig(deaf_to_one, **device(registers=(100, 200)))
    for rig.now in range(100):
        assert rig.scan() == {"r100": (None, "comm_error"), "r200": (0, "good")}
    assert 10 <= asked.count(100) <= 15


async def test_one_illegal_address_costs_only_its_own_point(slave):
    illegal = {103}

    def behave(asked, reply):
        touches = illegal.intersection(range(asked.address, asked.address + asked.count))
        return [slave.refusal(asked, 2) if touches else reply]

    slave.behave = behave
    async with polling(slave.link(), d=device(registers=range(100, 108))) as heard:
        await heard.next("d.r103", "rejected", count=3)
        slave.asked.clear()
        await heard.next("d.r100", count=3)
        assert {(100, 3), (104, 4)} <= {(asked.address, asked.count) for asked in slave.asked}
        assert all(asked.count < 8 for asked in slave.asked)
        illegal.clear()
        await heard.next("d.r103", count=3)
        assert slave.asked[-1].count == 8
    for register in set(range(100, 108)) - {103}:
        assert set(heard.readings[f"d.r{register}"]) == {(1000 + register, "good")}


async def test_a_silent_block_does_not_cost_the_device_its_others(slave):
    slave.behave = lambda asked, reply: [] if asked.address == 100 else [reply]
    settings = device(registers=(100, 200), timeout=0.2, retries=1)
    async with polling(slave.link(), d=settings) as heard:
        await heard.next("d.r200", count=3)
        assert set(heard.readings["d.r100"]) == {(None, "comm_error")}
        assert (heard.conditions["d", "offline"], heard.conditions["d", "no_reply"]) == (
            False,
            True,
        )
        slave.behave = lambda asked, reply: [reply]
        await heard.next("d.r100")
    assert heard.conditions["d", "no_reply"] is False


def test_a_marker_keeps_to_addresses_that_have_answered():
    late = LateReplies()
    for table, address, size, is_answered in (
        ("holding", 0, 4, True),
        ("holding", 4, 1, True),
        ("input", 5, 1, False),
        ("holding", 5, 1, False),
    ):
        late.sent(read_request(Span(table, address, size)), 0, 1)
        if is_answered:
            assert late.received(bytes([3, 2 * size]) + bytes(2 * size))
    marker = late.marker_before(read_request(Span("holding", 4, 1)), 0)
    assert marker.pdu.hex(" ") == "03 00 00 00 02"


async def test_a_failing_block_is_logged_once_with_its_exception(slave):
    slave.behave = lambda asked, reply: [slave.refusal(asked, 4) if len(slave.asked) < 5 else reply]
    with capture_logs() as logs:
        async with polling(slave.link(), d=device()) as heard:
            await heard.next("d.r100", count=2)
    assert [(entry["event"], entry.get("reason")) for entry in logs] == [
        ("a block is refused", "exception 04 (device failure)"),
        ("a block answers again", None),
    ]


@pytest.mark.parametrize("on_pty", [False, True])
async def test_a_port_that_vanishes_and_returns(tmp_path, on_pty):
    async with FaultySlave("rtu", tmp_path / "tty" if on_pty else None) as slave:
        await slave.stop()
        async with polling(slave.link(), d=device()) as heard:
            for _ in range(2):  # absent at the start, and again later
                await heard.next("d.r100", "comm_error")
                await slave.start()
                await heard.next("d.r100")
                await slave.stop()
        await slave.start()


async def test_a_half_open_socket_is_replaced(slave):
    async with polling(slave.link(), d=device(timeout=0.1, retries=1)) as heard:
        await heard.next("d.r100")
        forgotten = slave.connections
        slave.behave = lambda asked, reply: [reply] if asked.connection > forgotten else []
        await heard.next("d.r100", "comm_error")
        await heard.next("d.r100")


async def test_a_name_that_does_not_resolve_for_a_while(slave, monkeypatch):
    resolve, known = socket.getaddrinfo, {}

    def look_up(host, *arguments, **options):
        if host not in known:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return resolve(known[host], *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    async with polling(slave.link(host="gateway.invalid"), d=device()) as heard:
        await heard.next("d.r100", "comm_error")
        assert "not known" in heard.poller.stations["d"].problem
        known["gateway.invalid"] = "127.0.0.1"
        await heard.next("d.r100")


async def test_a_pause_after_connecting(slave):
    began = asyncio.get_running_loop().time()
    async with polling(slave.link(connect_delay=0.3), d=device()) as heard:
        await heard.next("d.r100")
    assert slave.asked[0].time - began >= 0.3


@pytest.mark.parametrize("where", ["link", "device"])
async def test_a_pause_between_requests(slave, where):
    pause = {where: {"request_delay": 0.05}}
    settings = device(registers=(100, 200), **pause.get("device", {}))
    async with polling(slave.link(**pause.get("link", {})), d=settings) as heard:
        await heard.next("d.r200", count=3)
    assert min(b.time - a.time for a, b in itertools.pairwise(slave.asked)) >= 0.05


@pytest.mark.parametrize("habit", [{"max_block": 1}, {"merge": False}])
async def test_one_register_a_request(slave, habit):
    async with polling(slave.link(), d=device(registers=(100, 101, 102), **habit)) as heard:
        await heard.next("d.r102")
    assert {asked.count for asked in slave.asked} == {1}


async def test_the_socket_closed_between_scans(slave):
    settings = device(registers=(100, 200))
    async with polling(slave.link(close_after_scan=True), {"medium": 0.2}, d=settings) as heard:
        await heard.next("d.r200", count=3)
    assert [asked.connection for asked in slave.asked[:6]] == [1, 1, 2, 2, 3, 3]


async def test_a_bug_in_one_devices_decoding_is_contained(slave, monkeypatch):
    values = scanplan.ScanPlan.values

    def buggy(plan, *arguments):
        return 1 / 0 if plan.layout.device == "bad" else values(plan, *arguments)

    monkeypatch.setattr(scanplan.ScanPlan, "values", buggy)
    with capture_logs() as logs:
        async with polling(slave.link(), bad=device(1), well=device(2)) as heard:
            await heard.next("bad.r100", "device_fault", count=2)
            await heard.next("well.r100")
    assert heard.conditions["bad", "internal_error"]
    assert heard.values("bad.r100") == []
    assert [entry["event"] for entry in logs].count("a bug in this device's profile") == 1


async def test_an_overloaded_link_starves_nobody_and_says_so_once(slave):
    slave.behave = lambda asked, reply: [0.01, reply]
    devices = {
        f"{priority}{unit}": device(unit, priority=priority)
        for unit, priority in enumerate(["high", "high", "medium", "low"], start=1)
    }
    with capture_logs() as logs:
        async with polling(slave.link(), **devices) as heard:
            await until(lambda: heard.poller.meter.overloaded)
    scans = [len(heard.readings[f"{name}.r100"]) for name in devices]
    assert scans[0] == pytest.approx(scans[1], rel=0.25)
    assert min(scans[:2]) > scans[2] > scans[3] > 0
    assert heard.counts("high1")["missed_high"] > 0
    (entry,) = [entry for entry in logs if entry["event"] == "the link is overloaded"]
    achieved = entry["achieved_intervals"]
    assert 0.02 < achieved["high"] < achieved["low"]
