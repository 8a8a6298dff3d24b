"""The recorder's messaging rules, and the guard against noise."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.text_inputs.config import TextInputSettings
from daq.text_inputs.flood import FloodGate
from daq.text_inputs.framing import Framer, Message


def framer(**keys):
    return Framer(TextInputSettings(serial="/dev/null", **keys))


def texts(messages):
    return [message.text for message in messages]


def test_a_text_in_two_parts_has_the_time_of_its_first_character():
    reader = framer(end="\r")
    assert reader.feed(b"LOAD-", 1000) == []
    assert reader.feed(b"47\x0111\r", 1020) == [Message("LOAD-47?11", 1000, False, 1)]


@pytest.mark.parametrize(
    ("keys", "data", "expected"),
    [
        ({}, b"a\rb\nc\r\n\r\nd", ["a", "b", "c"]),
        *(({"end": end}, b"a\r\nb\r\n", ["a", "b"]) for end in ("\r", "\\r", "CR", ["13"], "LF")),
        ({"end": "<CR><LF>"}, b"a\rb\r\n", ["a?b"]),
        ({"start": "STX", "end": "\\x03"}, b"junk\x02one\x03junk\x02two\x03", ["one", "two"]),
        ({"start": "STX", "end": "ETX"}, b"\x02half\x02whole\x03", ["whole"]),
        ({"start": "$$", "end": "$$"}, b"x$$one$$two$$three", ["one", "two"]),
        ({"end": "\r"}, "Łódź\r".encode() + b"Gr\xfcn\r", ["Łódź", "Grün"]),
        ({"end": "\r"}, b"x" * 1000 + b"\rnext\r", ["x" * 60, "next"]),
        ({"end": "\r\n", "max_length": 2}, "€€€€€\r\n€€\r\n".encode(), ["€€", "€€"]),
    ],
)
def test_the_rules(keys, data, expected):
    assert texts(framer(**keys).feed(data, 0)) == expected


def test_only_a_text_past_the_limit_is_cut():
    found = framer(end="\r\n").feed(b"x" * 60 + b"\r\n" + b"x" * 61 + b"\r\n", 0)
    assert [each.is_cut for each in found] == [False, True]


def test_a_timeout_ends_a_text_and_counts_only_after_the_start():
    reader = framer(start=">", timeout="50ms")
    assert (reader.feed(b"junk", 0), reader.patience) == ([], None)
    assert (reader.feed(b">4711", 0), reader.patience) == ([], 0.05)
    assert texts(reader.finish()) == ["4711"]
    assert reader.feed(b"more", 0) + reader.finish() == []


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.binary(max_size=40)), st.sampled_from([{}, {"start": "\x02", "end": "\0\0"}]))
def test_the_pieces_make_no_difference(pieces, keys):
    reader = framer(max_length=5, **keys)
    found = [message for piece in pieces for message in reader.feed(piece, 0)]
    assert found == framer(max_length=5, **keys).feed(b"".join(pieces), 0)
    assert all(0 < len(text) <= 5 and text.isprintable() for text in texts(found))


def test_ten_minutes_of_noise_give_a_few_events_and_a_scan_passes_afterwards():
    reader, gate, noise = framer(end="\r"), FloodGate(20, 0), random.Random(1)
    found = [(m, second) for second in range(600) for m in reader.feed(noise.randbytes(960), 0)]
    passed = sum(gate.admits(*each) for each in found)
    assert passed < 20
    assert gate.dropped == len(found) - passed > 2000
    gate.fell_quiet()
    assert gate.admits(Message("4711", 0, False, 0), 603)


def test_a_scan_every_three_seconds_is_never_dropped():
    gate = FloodGate(20, 0)
    assert all(gate.admits(Message("47?11", 0, False, 1), 3 * n) for n in range(2000))
