"""Finds a master's requests in a stream of bytes, and takes them apart. No I/O.

pymodbus gives the checksum. Its server is not used: it has no place for a client's login, its
indirection tables, or limits on connections and their rate.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from daq.modbus.requests import (
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    MAX_BITS,
    MAX_REGISTERS,
    Refused,
    Span,
    Table,
)

ILLEGAL_FUNCTION, DEVICE_FAILURE, ILLEGAL_SUB_FUNCTION = 0x01, 0x04, 0x09
LOGIN_REQUIRED, NO_RESPONSE = 0x0A, 0x0B
MAX_RTU_FRAME = 256
_SIZES = {1: 5, 2: 5, 3: 5, 4: 5, 5: 5, 6: 5, 7: 1, 8: 5, 11: 1, 17: 1}
_TABLES: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_TABLES |= {5: "coil", 6: "holding", 15: "coil", 16: "holding"}
_MOST = {1: MAX_BITS, 2: MAX_BITS, 3: MAX_REGISTERS, 4: MAX_REGISTERS, 15: 1968, 16: 123}


class Garbled(Exception):
    """The stream is not Modbus TCP, and nothing tells where its next request starts."""


class Asked(NamedTuple):
    function: int
    span: Span | None  # None for a function with no addresses
    data: bytes  # what is written, or follows function 08


def parse(pdu: bytes) -> Asked:
    """Raises Refused, with the exception that the specification prescribes."""
    function = pdu[0]
    if function not in _SIZES and function not in _TABLES:
        raise Refused(ILLEGAL_FUNCTION)
    if len(pdu) != _size(pdu) and not (function == 8 and len(pdu) >= 3):
        raise Refused(ILLEGAL_VALUE)
    if function not in _TABLES:
        return Asked(function, None, pdu[1:])
    address, count = struct.unpack_from(">HH", pdu, 1)
    if function in (5, 6):
        if function == 5 and count not in (0, 0xFF00):
            raise Refused(ILLEGAL_VALUE)
        return Asked(function, Span(_TABLES[function], address, 1), pdu[3:])
    data_size = {15: (count + 7) // 8, 16: 2 * count}.get(function, 0)
    if not 1 <= count <= _MOST[function] or len(pdu[6:]) != data_size:
        raise Refused(ILLEGAL_VALUE)
    if address + count > 65_536:
        raise Refused(ILLEGAL_ADDRESS)
    return Asked(function, Span(_TABLES[function], address, count), pdu[6:])


def _size(pdu: bytes) -> int | None:
    """Of the request that starts so, if that shows yet."""
    if pdu[0] in (15, 16):
        return 6 + pdu[5] if len(pdu) > 5 else None
    return _SIZES.get(pdu[0])


def refusal(pdu: bytes, code: int) -> bytes:
    return bytes((pdu[0] | 0x80, code))


def take_tcp_frame(buffer: bytearray) -> bytes | None:
    """Removes the first frame, once it is whole. Raises Garbled."""
    if len(buffer) < 6:
        return None
    protocol, length = struct.unpack_from(">HH", buffer, 2)
    if protocol or not 2 <= length <= 254:
        raise Garbled
    if len(buffer) < 6 + length:
        return None
    frame = bytes(buffer[: 6 + length])
    del buffer[: 6 + length]
    return frame


def rtu_frame(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


def is_rtu_frame(data: bytes) -> bool:
    return len(data) >= 4 and rtu_frame(data[:-2]) == data


def is_rtu_request(data: bytes) -> bool:
    """Whole and sound, and of a function whose length is known."""
    return len(data) >= 4 and _size(data[1:]) == len(data) - 3 and is_rtu_frame(data)


def last_rtu_frame(data: bytes) -> bytes | None:
    """The frame that ends where the line fell silent. Noise or other units' talk may precede it."""
    if is_rtu_frame(data):
        return data
    return next((data[at:] for at in range(1, len(data)) if is_rtu_request(data[at:])), None)
