"""Modbus units whose values tell where and when they were read, and who log every reply.

Each point is a float64 whose digits are `<reply's serial number><unit: 3><register: 3>`. Its sign
changes every few seconds, which makes alarm edges. Nothing here comes from daq or pymodbus.
"""

import math
import random
import struct
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.support.faulty_slave import crc

WIDTH = 4  # registers of a point
INPUT_TABLE = 500  # added to the address of an input register
SENTINEL = -9999.0
ABSENT_UNIT = 247
ILLEGAL_ADDRESS, BUSY = 0x02, 0x06

FAULT_RATE = 0.02
BURST_RATE = 0.3  # while a reply is late, so that faults meet
SPOILING_FAULTS = ("no_reply", "short", "cut_off", "wrong_unit", "wrong_function", "bad_crc")
FAULTS = (*SPOILING_FAULTS, "late", "stray_bytes", "fragments", "echo", "busy", "not_a_number")
REPLAY_EVERY = 3


class Request(NamedTuple):
    unit: int
    function: int
    address: int
    count: int
    frame: bytes
    arrived: float


@dataclass(slots=True)
class Reply:
    serial: int
    unit: int
    registers: range
    asked: float
    sign: int
    fault: str | None = None
    exception: int | None = None
    invalid_register: int | None = None
    sent: float | None = None

    def value(self, register):
        return float(self.sign * (self.serial * 10**6 + self.unit * 1000 + register))


def origin_of(value):
    """The serial number, unit and register that a value tells."""
    serial, rest = divmod(int(abs(value)), 10**6)
    return serial, *divmod(rest, 1000)


@dataclass
class Unit:
    address: int
    silent: bool = False
    frozen: bool = False  # it keeps its requests, and answers them all when it thaws
    thawed_at: float = 0.0
    refusal: int | None = None  # the exception with which every request is answered
    illegal: set[int] = field(default_factory=set)


class Slave:
    """Decides what the units of one line send, and when."""

    def __init__(self, framing, addresses, log, seed, faulty):
        self.framing = framing
        self.units = {address: Unit(address) for address in addresses}
        self.faulty = faulty
        self.replaying = False  # a gateway that sends its previous frame in place of some replies
        self._previous, self._count = None, 0
        self._log = log  # of all slaves: a reply's serial number is its index
        self._random = random.Random(seed)
        self._burst_until = 0.0
        self._faults = [each for each in FAULTS if each != "bad_crc" or framing == "rtu"]

    def parse(self, frame):
        fields = struct.unpack_from(">BBHH", frame, 6 if self.framing == "tcp" else 0)
        return Request(*fields, frame, time.time())

    def answer(self, request):
        """The log's entry, the seconds until it is sent, and its pieces."""
        unit, chance = self.units[request.unit], self._random
        first = request.address + (INPUT_TABLE if request.function == 4 else 0)
        registers = range(first, first + request.count)
        sign = 1 if math.sin(request.arrived + unit.address) > 0 else -1
        reply = Reply(len(self._log), unit.address, registers, request.arrived, sign)
        self._log.append(reply)
        if unit.silent:
            return reply, 0, []
        self._count += 1
        if self.replaying and self._previous and self._count % REPLAY_EVERY == 0:
            reply.fault = "replay"
            return reply, 0, self._previous
        rate = BURST_RATE if request.arrived < self._burst_until else FAULT_RATE
        # A backlog that comes with long pauses in it is beyond the guarantee.
        if self.faulty and request.arrived > unit.thawed_at and chance.random() < rate:
            reply.fault = chance.choice(self._faults)
        reply.exception = unit.refusal or (BUSY if reply.fault == "busy" else None)
        if not reply.exception and any(at in registers for at in unit.illegal):
            reply.exception = ILLEGAL_ADDRESS
        delay = 0
        if reply.fault == "late":
            delay = chance.uniform(0.1, chance.choice([0.2, 0.5, 0.5, 3.0]))
            self._burst_until = max(self._burst_until, request.arrived + delay)
        pieces = self._pieces(request, reply)
        self._previous = None if reply.fault else pieces
        return reply, delay, pieces

    def _pdu(self, request, reply):
        function = 7 - request.function if reply.fault == "wrong_function" else request.function
        if reply.exception:
            return bytes([function | 0x80, reply.exception])
        start = reply.registers.start
        values = {
            at: reply.value(at) for at in range(start - start % WIDTH, reply.registers.stop, 4)
        }
        if reply.fault == "not_a_number":
            reply.invalid_register = self._random.choice(list(values))
            no_number = self._random.choice([math.nan, math.inf, -math.inf, SENTINEL])
            values[reply.invalid_register] = no_number
        data = struct.pack(f">{len(values)}d", *values.values())[2 * (start % WIDTH) :]
        data = data[: 2 * (request.count - (reply.fault == "short"))]
        return bytes([function, len(data)]) + data

    def _pieces(self, request, reply):
        chance = self._random
        unit = ABSENT_UNIT if reply.fault == "wrong_unit" else request.unit
        body = bytes([unit]) + self._pdu(request, reply)
        if self.framing == "tcp":
            frame = request.frame[:4] + len(body).to_bytes(2) + body
        else:
            frame = body + crc(body)
        cut = chance.randrange(1, len(frame))
        match reply.fault:
            case "no_reply":
                return []
            case "cut_off":
                return [frame[:cut]]
            case "bad_crc":
                flipped = frame[cut] ^ 1 << chance.randrange(8)
                return [frame[:cut] + bytes([flipped]) + frame[cut + 1 :]]
            case "stray_bytes":
                noise = chance.randbytes(chance.randint(1, 12))
                return chance.choice([[noise + frame], [noise, frame], [frame + noise]])
            case "fragments":
                return [frame[: cut // 2], frame[cut // 2 : cut], frame[cut:]]
            case "echo":
                return chance.choice([[request.frame, frame], [request.frame + frame]])
        return [frame]
