"""Whatever a master sends, it gets a well-formed answer or none."""

import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.modbus_server import requests
from tests.modbus_server.rig import Bench, tcp_frame
from tests.support.faulty_slave import crc

quick = settings(derandomize=True, deadline=None, max_examples=150)
PLACES = (0, 0xA1DF, 0xCC30, 0xCCE5, 0xCEE6, 0xD0E6, 0xD2E7, 0xD4E6, 0xF8CB, 0xFFF4, 0xFFFF)


def damaged_request(dice):
    def place():
        return dice.choice(PLACES) + dice.randrange(-3, 4) & 0xFFFF

    function = dice.choice([1, 3, 3, 4, 5, 6, 8, 15, 16, 16, 16, dice.randrange(256)])
    count = dice.choice([0, 1, 1, 2, 2, 4, 123, 125, 126, 0xFFFF])
    pdu = bytearray(struct.pack(">BHH", function, place(), count))
    if function in (15, 16) and count < 124:
        words = (dice.choice([place(), dice.randrange(65_536)]) for _ in range(count))
        pdu += struct.pack(f">B{count}H", 2 * count, *words)
    match dice.randrange(8):
        case 0:
            pdu[dice.randrange(len(pdu))] = dice.randrange(256)
        case 1:
            del pdu[dice.randrange(1, len(pdu)) :]
        case 2:
            pdu += dice.randbytes(1)
    return bytes(pdu)


@pytest.mark.parametrize("key", ["channels", "registers"])
def test_damaged_requests(tmp_path, key):
    bench, dice, seen = (
        Bench(tmp_path, **{key: {1: "mux1.zone", 3: "plc.belt"}}),
        random.Random(1),
        set(),
    )
    bench.scan(812.5)
    for _ in range(10_000):
        pdu = damaged_request(dice)
        reply = bench.ask(pdu)
        if reply[0] & 0x80:
            # Never 04, which is what a fault of the server's own would give.
            assert reply in [bytes([pdu[0] | 0x80, code]) for code in (1, 2, 3, 9)], pdu.hex()
        elif pdu[0] in (3, 4):
            assert len(reply) - 2 == reply[1] == 2 * int.from_bytes(pdu[3:]), pdu.hex()
        else:
            assert reply == (pdu if pdu[0] == 8 else pdu[:5])
        seen.add(reply[0])
    assert seen >= {3, 4, 16, 0x83, 0x86, 0x90}
    assert bench.read(0xF8C3 if key == "channels" else 1, "f") == 812.5


@quick
@given(st.lists(st.binary(min_size=1, max_size=253), max_size=5), st.integers(1, 300))
def test_tcp_frames_are_found_however_they_are_cut(pdus, piece):
    frames, found, buffer = [tcp_frame(pdu) for pdu in pdus], [], bytearray()
    stream = b"".join(frames)
    for at in range(0, len(stream), piece):
        buffer += stream[at : at + piece]
        found += iter(lambda: requests.take_tcp_frame(buffer), None)  # noqa: B023
    assert (found, buffer) == (frames, b"")


@pytest.mark.parametrize("head", ["0001 0001 0006", "0001 0000 0001", "0001 0000 00FF"])
def test_a_header_that_is_not_modbus(head):
    with pytest.raises(requests.Garbled):
        requests.take_tcp_frame(bytearray.fromhex(head))


@quick
@given(st.binary(max_size=256), st.integers(0, 63))
def test_an_rtu_request_is_found_after_noise_but_not_with_a_bit_flipped(noise, bit):
    frame = bytes.fromhex("06 03 00 6B 00 03 75 A0")
    assert requests.last_rtu_frame(noise + frame) == frame
    assert requests.last_rtu_frame((int.from_bytes(frame) ^ 1 << bit).to_bytes(8)) is None
    if found := requests.last_rtu_frame(noise):
        assert found[-2:] == crc(found[:-2])
