"""A gateway that answers with a copy of an earlier frame, in place of the reply."""

import random
from collections import defaultdict

import pytest

from daq.modbus import link as link_module
from daq.modbus.config import LinkSettings
from daq.modbus.link import Link
from daq.modbus.requests import Span, read_request
from tests.pollers.polling import device, polling
from tests.support.faulty_slave import FaultySlave

BLOCKS = (100, 200, 300)


@pytest.fixture
async def slave():
    async with FaultySlave("rtu") as slave:
        yield slave


def replaying(slave, replays, *, back=1, per_unit=False, answer=lambda asked, reply: reply):
    frames = defaultdict(list)

    def behave(asked, reply):
        earlier, reply = frames[per_unit and asked.unit], answer(asked, reply)
        if reply and len(earlier) >= back and replays(len(slave.asked)):
            reply = earlier[-back]
        earlier += [reply] if reply else []
        return [reply] if reply else []

    slave.behave = behave


def every(period):
    return lambda count: count % period == 0


@pytest.mark.parametrize(
    ("period", "units", "options"),
    [(2, 1, {}), (3, 1, {}), (7, 1, {}), (3, 3, {}), (4, 2, {"per_unit": True})],
)
async def test_no_point_gets_anothers_value_and_values_keep_coming(slave, period, units, options):
    replaying(slave, every(period), **options)
    units = range(1, units + 1)
    devices = {f"d{unit}": device(unit, BLOCKS, timeout=0.5, retries=0) for unit in units}
    async with polling(slave.link(), **devices) as heard:
        for name in devices:
            await heard.next(f"{name}.r300", count=5)
    for unit in units:
        for register in BLOCKS:
            assert set(heard.values(f"d{unit}.r{register}")) == {unit * 1000 + register}


async def test_a_gateway_that_begins_to_replay_later_and_at_random(slave):
    chance = random.Random(1)
    replaying(slave, lambda count: count > 30 and chance.random() < 0.3)
    async with polling(slave.link(), d=device(registers=BLOCKS, timeout=0.3)) as heard:
        await heard.next("d.r300", count=25)
    for register in BLOCKS:
        assert set(heard.values(f"d.r{register}")) == {1000 + register}
    assert heard.counts("d")["replays"] > 0


async def test_replays_in_a_row_that_each_give_the_reply_to_the_request_before(slave):
    chance, replies = random.Random(3), []

    def one_behind(asked, reply):
        replies.append(slave.words(asked, [asked.address * 100 + len(replies)] * asked.count))
        return [replies[-2 if len(replies) > 3 and chance.random() < 0.3 else -1]]

    slave.behave = one_behind
    async with polling(slave.link(), d=device(registers=BLOCKS, timeout=0.1)) as heard:
        await heard.next("d.r300", count=20)
    for register in BLOCKS:
        assert {value // 10_000 * 100 for value in heard.values(f"d.r{register}")} == {register}


@pytest.mark.parametrize("others", ["answered", "refused", "ignored"])
@pytest.mark.parametrize("period", [2, 3])
async def test_one_request_a_scan_never_gets_an_old_value(slave, others, period):
    def counter(asked, reply):
        if (asked.function, asked.address, asked.count) == (3, 100, 1):
            return slave.words(asked, [len(slave.asked)])
        return {"answered": reply, "refused": slave.refusal(asked, 2), "ignored": None}[others]

    replaying(slave, every(period), answer=counter)
    async with polling(slave.link(), d=device(timeout=0.3)) as heard:
        await heard.next("d.r100", count=15)
    values = heard.values("d.r100")
    assert values == sorted(set(values))
    assert "rejected" not in {quality for _, quality in heard.readings["d.r100"]}


async def test_a_frame_from_before_the_start_is_not_the_first_answer(slave):
    slave.behave = lambda asked, reply: [slave.words(asked, [7]) if not slave.replied_at else reply]
    async with polling(slave.link(), d=device()) as heard:
        await heard.next("d.r100")
    assert heard.values("d.r100")[0] == 1100


@pytest.mark.parametrize("values", ["steady", "all alike", "noisy"])
async def test_the_checks_cost_a_healthy_line_few_requests(slave, values, monkeypatch):
    monkeypatch.setattr(link_module, "REPEAT_WINDOW", -1)
    chance, link = random.Random(1), Link("l", LinkSettings(**slave.link()))
    await link.open()
    for turn in range(1200):
        if turn == 200:
            slave.asked.clear()
        register = BLOCKS[turn % 3] if values == "all alike" else 100
        slave.registers[register] = chance.randrange(3) if values == "noisy" else 0
        await link.exchange(1, read_request(Span("holding", register, 1)), 5)
    link.close()
    assert len(slave.asked) < (1090 if values == "noisy" else 1030)
