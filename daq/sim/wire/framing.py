"""Modbus framings, as a slave sees them: requests in, replies out.

Written apart from the poller's Modbus library, so that a fault in one shows against the other.
"""

import struct
from dataclasses import dataclass
from typing import Protocol

MAX_PDU = 253
_FIXED_RTU_LENGTHS = {1: 8, 2: 8, 3: 8, 4: 8, 5: 8, 6: 8, 7: 4, 8: 8, 11: 4, 12: 4, 17: 4}


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return value


_CRC_TABLE = [_crc_of_byte(value) for value in range(256)]


def crc16(data: bytes) -> bytes:
    """The two check bytes of an RTU frame, in wire order."""
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc.to_bytes(2, "little")


def lrc(data: bytes) -> int:
    return -sum(data) & 0xFF


@dataclass(frozen=True, slots=True)
class Frame:
    unit: int
    pdu: bytes
    transaction: int = 0


class Framer(Protocol):
    def feed(self, data: bytes, now: float) -> list[Frame | None]:
        """The requests that `data` completes. None stands for a damaged one."""

    def reply(self, request: Frame, pdu: bytes, damaged: bool = False) -> bytes: ...


class RtuFramer:
    # A pty or a socket does not keep the 3.5-character silence, so frames are cut by their
    # length, and only a much longer silence drops an unfinished one.
    STALE_AFTER = 0.1

    def __init__(self) -> None:
        self._buffer = b""
        self._fed_at = 0.0

    def feed(self, data: bytes, now: float) -> list[Frame | None]:
        frames: list[Frame | None] = []
        if self._buffer and (now - self._fed_at > self.STALE_AFTER or self._is_whole(data)):
            frames.append(None)
            self._buffer = b""
        self._fed_at = now
        self._buffer += data
        while len(self._buffer) >= 4:
            buffer = self._buffer
            length = self._expected_length(buffer)
            if length is not None and len(buffer) < length:
                break
            frame = next((f for f in (buffer[:length], buffer) if self._is_whole(f)), None)
            if frame is not None:
                frames.append(Frame(frame[0], frame[1:-2]))
                self._buffer = buffer[len(frame) :]
            elif length is not None or len(buffer) > MAX_PDU + 3:
                frames.append(None)
                self._buffer = b""
            else:
                break
        return frames

    def reply(self, request: Frame, pdu: bytes, damaged: bool = False) -> bytes:
        body = bytes([request.unit]) + pdu
        check = crc16(body)
        return body + (bytes([check[0] ^ 0xFF, check[1]]) if damaged else check)

    @staticmethod
    def _is_whole(frame: bytes) -> bool:
        return 4 <= len(frame) <= MAX_PDU + 3 and crc16(frame[:-2]) == frame[-2:]

    @staticmethod
    def _expected_length(buffer: bytes) -> int | None:
        if buffer[1] in (15, 16):
            return 9 + (buffer[6] if len(buffer) > 6 else 0)
        return _FIXED_RTU_LENGTHS.get(buffer[1])


class AsciiFramer:
    _LONGEST = 2 * (MAX_PDU + 2) + 3

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes, now: float) -> list[Frame | None]:
        *lines, rest = (self._buffer + data).split(b"\r\n")
        self._buffer = rest[-self._LONGEST :]
        return [self._parse(line) for line in lines]

    def reply(self, request: Frame, pdu: bytes, damaged: bool = False) -> bytes:
        body = bytes([request.unit]) + pdu
        check = lrc(body) ^ (0xFF if damaged else 0)
        return b":" + (body + bytes([check])).hex().upper().encode() + b"\r\n"

    @staticmethod
    def _parse(line: bytes) -> Frame | None:
        _, colon, digits = line.rpartition(b":")
        try:
            body = bytes.fromhex(digits.decode("ascii"))
        except ValueError:
            return None
        if not colon or not 3 <= len(body) <= MAX_PDU + 2 or lrc(body):
            return None
        return Frame(body[0], body[1:-1])


class TcpFramer:
    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes, now: float) -> list[Frame | None]:
        frames: list[Frame | None] = []
        self._buffer += data
        while len(self._buffer) >= 7:
            transaction, protocol, length, unit = struct.unpack_from(">HHHB", self._buffer)
            if protocol != 0 or not 2 <= length <= MAX_PDU + 1:
                self._buffer = b""
                return [*frames, None]
            if len(self._buffer) < 6 + length:
                break
            frames.append(Frame(unit, self._buffer[7 : 6 + length], transaction))
            self._buffer = self._buffer[6 + length :]
        return frames

    def reply(self, request: Frame, pdu: bytes, damaged: bool = False) -> bytes:
        # Modbus TCP has no check bytes, so the damage goes to the transaction number.
        transaction = request.transaction ^ (0x8000 if damaged else 0)
        return struct.pack(">HHHB", transaction, 0, len(pdu) + 1, request.unit) + pdu


FRAMERS: dict[str, type[Framer]] = {"tcp": TcpFramer, "rtu": RtuFramer, "ascii": AsciiFramer}
