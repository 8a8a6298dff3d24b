"""Whatever comes down the wire, a reading holds its own register's value or none."""

import random

import pytest

from daq.modbus import late_replies, link
from daq.pollers import schedule
from tests.pollers.polling import device, polling, until
from tests.support.faulty_slave import FaultySlave, crc

BLOCKS = (100, 200, 300)  # three requests whose replies look alike


@pytest.fixture(params=["tcp", "rtu", "rtu on a pty", "ascii on a pty"])
async def slave(request, tmp_path):
    framing, _, pty = request.param.partition(" on a ")
    async with FaultySlave(framing, tmp_path / "tty" if pty else None) as slave:
        yield slave


def link_of(slave):
    return slave.link(baud=115_200) if slave.pty else slave.link()


def assert_true_values(heard, unit=1, name="d"):
    for register in BLOCKS:
        assert set(heard.values(f"{name}.r{register}")) == {unit * 1000 + register}


def test_the_slaves_crc_is_that_of_the_modbus_specification():
    assert crc(bytes.fromhex("0207")) == bytes.fromhex("4112")


@pytest.mark.parametrize("retries", [0, 3])
async def test_a_late_reply_is_never_taken_for_another_block(slave, retries, monkeypatch):
    monkeypatch.setattr(schedule, "probe_delay", lambda *_: 0.01)
    chance, late = random.Random(1), []

    def sometimes_late(asked, reply):
        if chance.random() > 0.25:
            return [reply]
        late.append(asked)
        return [chance.uniform(0.04, 0.13), reply]

    slave.behave = sometimes_late
    settings = device(registers=BLOCKS, timeout=0.03, retries=retries)
    async with polling(link_of(slave), d=settings) as heard:
        await until(lambda: len(late) >= 15 and heard.counts("d")["late_replies"])
        slave.behave = lambda asked, reply: [reply]
        await heard.next("d.r300", count=3)
    assert_true_values(heard)


async def test_a_late_reply_is_never_taken_for_another_unit(slave):
    slave.behave = lambda asked, reply: [0.05, reply] if len(slave.asked) % 5 == 0 else [reply]
    one, two = (device(unit, BLOCKS, timeout=0.03) for unit in (1, 2))
    async with polling(link_of(slave), one=one, two=two) as heard:
        await until(lambda: sum(heard.counts(n)["late_replies"] for n in ("one", "two")) >= 6)
        slave.behave = lambda asked, reply: [reply]
        await heard.next("one.r300")
        await heard.next("two.r300")
    assert_true_values(heard, 1, "one")
    assert_true_values(heard, 2, "two")


async def test_a_reply_that_comes_twice_is_not_taken_for_the_next_block(slave, monkeypatch):
    monkeypatch.setattr(link, "REPEAT_WINDOW", 60)
    replies = []

    def repeating(asked, reply):
        replies.append(reply)
        return [replies[-2] + reply if len(replies) % 4 == 0 else reply]

    slave.behave = repeating
    async with polling(link_of(slave), d=device(registers=BLOCKS)) as heard:
        await heard.next("d.r300", count=8)
    assert_true_values(heard)


async def test_blocks_that_truly_hold_the_same_are_good(slave):
    slave.registers = dict.fromkeys(BLOCKS, 7)
    async with polling(link_of(slave), d=device(registers=BLOCKS)) as heard:
        await heard.next("d.r300", count=3)
    assert {each for readings in heard.readings.values() for each in readings} == {(7, "good")}


async def test_a_frozen_unit_that_then_answers_all_that_it_was_asked(monkeypatch):
    sent, queue = late_replies.LateReplies.sent, []
    # Replies are given up at once, in place of after ten seconds.
    monkeypatch.setattr(
        late_replies.LateReplies, "sent", lambda self, ask, *_: sent(self, ask, -99, 0)
    )
    monkeypatch.setattr(link.Link, "close", lambda _: None)  # a serial line forgets nothing either
    monkeypatch.setattr(schedule, "probe_delay", lambda *_: 0.01)

    def frozen(asked, reply):
        if not 4 <= len(slave.asked) <= 7:
            return [reply]
        queue.append(reply)
        return [step for old in queue for step in (0.04, old)] if len(queue) == 4 else []

    async with FaultySlave("rtu") as slave:
        slave.behave = frozen
        settings = device(registers=BLOCKS, timeout=0.4, retries=0)
        async with polling(slave.link(), d=settings) as heard:
            await heard.next("d.r300", "comm_error")
            await heard.next("d.r300", count=3)
    assert_true_values(heard)


def flipped(frame):
    return frame[:-5] + bytes([frame[-5] ^ 1]) + frame[-4:]


DROPPED = {
    "too long": ("wrong_length", lambda slave, asked, reply: slave.words(asked, [7, 7, 7])),
    "too short": ("wrong_length", lambda slave, asked, reply: slave.words(asked, [])),
    "cut off": ("wrong_length", lambda slave, asked, reply: reply[:-2]),
    "another unit": ("wrong_unit", lambda slave, asked, reply: slave.words(asked, [7], unit=9)),
    "another function": (
        "wrong_function",
        lambda slave, asked, reply: slave.words(asked._replace(function=4), [7]),
    ),
    "a flipped bit": ("crc_errors", lambda slave, asked, reply: flipped(reply)),
}


@pytest.mark.parametrize("fault", DROPPED)
async def test_a_reply_that_does_not_fit_is_dropped_and_counted(slave, fault):
    kind, spoil = DROPPED[fault]
    if (slave.framing, kind) == ("tcp", "crc_errors"):
        # TCP has no checksum of its own; what can go wrong is the header.
        kind, spoil = "stray_bytes", lambda slave, asked, reply: reply[:2] + b"\1" + reply[3:]

    def spoil_some(asked, reply):
        return [spoil(slave, asked, reply) if len(slave.asked) % 4 == 0 else reply]

    slave.behave = spoil_some
    async with polling(link_of(slave), d=device(registers=BLOCKS, timeout=0.05)) as heard:
        await until(lambda: heard.counts("d")[kind] >= 2)
        await heard.next("d.r300")
    assert_true_values(heard)


CLEANED = {
    "noise before": ("stray_bytes", lambda asked, reply: [b"\0\xff\x01" + reply]),
    "noise after": ("stray_bytes", lambda asked, reply: [reply + b"\xff\0"]),
    "an echo": ("echoes", lambda asked, reply: [asked.frame + reply]),
    "an echo, then a pause": ("echoes", lambda asked, reply: [asked.frame, 0.005, reply]),
    "fragments": (
        "fragmented",
        lambda asked, reply: [reply[:2], 0.01, reply[2:5], 0.01, reply[5:]],
    ),
}


@pytest.mark.parametrize("fault", CLEANED)
async def test_a_good_reply_is_found_among_noise(slave, fault):
    kind, slave.behave = CLEANED[fault]
    async with polling(link_of(slave), d=device(registers=BLOCKS)) as heard:
        await heard.next("d.r300", count=3)
    assert_true_values(heard)
    counts = heard.counts("d")
    assert counts["bad"] == counts["retries"] == 0
    # On a serial port every reply comes in pieces, so that is no fault there.
    assert (counts[kind] > 0) == (kind != "fragmented" or not slave.pty)


async def test_random_noise_never_becomes_a_value(slave):
    chance = random.Random(2)

    def babble(asked, reply):
        return [chance.randbytes(chance.randrange(40)) if chance.random() < 0.2 else reply]

    slave.behave = babble
    async with polling(link_of(slave), d=device(registers=BLOCKS, timeout=0.02)) as heard:
        await heard.next("d.r300", count=15)
    assert_true_values(heard)


async def test_busy_is_retried_within_bounds_and_is_no_value(slave):
    slave.behave = lambda asked, reply: [slave.refusal(asked, 6)]
    async with polling(link_of(slave), {"medium": 1}, d=device(retries=2)) as heard:
        await heard.next("d.r100", "rejected")
        assert len(slave.asked) == heard.counts("d")["exception_06"] == 3
        slave.behave = lambda asked, reply: [
            slave.refusal(asked, 6) if len(slave.asked) < 6 else reply
        ]
        await heard.next("d.r100")
    assert heard.readings["d.r100"] == [(None, "rejected"), (1100, "good")]


async def test_rtu_keeps_its_silence_between_frames(tmp_path):
    async with (
        FaultySlave("rtu", tmp_path / "tty") as slave,
        polling(slave.link(baud=9600, stop_bits=2), d=device(registers=BLOCKS)) as heard,
    ):
        await heard.next("d.r300", count=5)
    gaps = [asked.time - at for asked, at in zip(slave.asked[1:], slave.replied_at, strict=False)]
    assert min(gaps) >= 3.5 * 11 / 9600
