"""Finds frames in a stream of bytes that may hold noise. No I/O.

pymodbus builds the frames and gives the checksums. Its decoders are not used, because they do not
say what they dropped, and its client takes a late RTU reply for the next request's.
"""

from __future__ import annotations

import re
import struct
from collections import deque
from typing import NamedTuple

from pymodbus.framer import FramerAscii, FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from daq.modbus.requests import Request

COUNTED_FUNCTIONS = (1, 2, 3, 4, 17)  # their replies have a byte count
MAX_UNANSWERED = 16
_FIXED_REPLY_SIZES = {5: 5, 6: 5, 7: 2, 8: 5, 11: 5, 15: 5, 16: 5}


class Frame(NamedTuple):
    start: int
    end: int
    unit: int
    transaction: int
    pdu: bytes


class Sent(NamedTuple):
    unit: int
    transaction: int
    request: Request
    frame: bytes
    time: float = 0.0  # of sending; known once it has gone unanswered


class Framing:
    numbers_replies = False  # whether a reply says which request it answers
    has_checksum = True
    head_size: int  # the bytes of a frame up to and with its function
    _encoder: type[FramerBase]

    def __init__(self) -> None:
        self._framer = self._encoder(DecodePDU(False))
        self._transaction = 0
        self.unanswered: deque[Sent] = deque(maxlen=MAX_UNANSWERED)  # their replies may yet come

    def encode(self, unit: int, request: Request) -> Sent:
        number = self._transaction = self._framer.next_transaction_id(self._transaction)
        return Sent(unit, number, request, self._framer.encode(request.pdu, unit, number))

    def size(self, pdu_size: int) -> int:
        """The bytes of a frame with a PDU of this size."""
        raise NotImplementedError

    def find(self, data: bytes, sent: Sent | None) -> Frame | None:
        """The first whole, sound frame. It never looks inside a reply that is still arriving."""
        raise NotImplementedError

    def reply_start(self, sent: Sent) -> bytes:
        raise NotImplementedError

    def header_fault(self, dropped: bytes, sent: Sent) -> str | None:
        """What is wrong with the frame around a reply that is right in itself."""
        return None


class Rtu(Framing):
    head_size = 2
    _encoder = FramerRTU

    def size(self, pdu_size: int) -> int:
        return pdu_size + 3

    def reply_start(self, sent: Sent) -> bytes:
        start, size = sent.frame[:2], sent.request.reply_size
        return start + bytes([size - 2]) if size and start[1] in COUNTED_FUNCTIONS else start

    def find(self, data: bytes, sent: Sent | None) -> Frame | None:
        for start in range(len(data) - 4):
            function = data[start + 1]
            if function in COUNTED_FUNCTIONS:
                size = 2 + data[start + 2]
            elif not (size := 2 if function & 0x80 else _FIXED_REPLY_SIZES.get(function, 0)):
                continue
            end = start + self.size(size)
            if end > len(data):
                if sent and data.startswith(self.reply_start(sent), start):
                    return None
            elif FramerRTU.check_CRC(data[start : end - 2], int.from_bytes(data[end - 2 : end])):
                return Frame(start, end, data[start], 0, data[start + 1 : end - 2])
        return None


class Ascii(Framing):
    head_size = 5
    _encoder = FramerAscii
    _FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){4,256})\r\n")

    def size(self, pdu_size: int) -> int:
        return 2 * pdu_size + 7

    def reply_start(self, sent: Sent) -> bytes:
        return sent.frame[:5]

    def find(self, data: bytes, sent: Sent | None) -> Frame | None:
        for match in self._FRAME.finditer(data):
            body = bytes.fromhex(match[1].decode())
            if FramerAscii.check_LRC(body[:-1], body[-1]):
                return Frame(match.start(), match.end(), body[0], 0, body[1:-1])
        return None


class Tcp(Framing):
    numbers_replies = True
    has_checksum = False
    head_size = 8
    _encoder = FramerSocket
    _HEADER = struct.Struct(">HHHB")

    def size(self, pdu_size: int) -> int:
        return pdu_size + 7

    def reply_start(self, sent: Sent) -> bytes:
        return sent.frame[:4]

    def find(self, data: bytes, sent: Sent | None) -> Frame | None:
        for start in range(len(data) - 8):
            transaction, protocol, length, unit = self._HEADER.unpack_from(data, start)
            # Without a checksum, only the number of a recent request tells a header from noise.
            recent = 0 <= (self._transaction - transaction) % 65_000 < 1000 and transaction
            if protocol or not recent or not 3 <= length <= 254:
                continue
            end = start + 6 + length
            if end <= len(data):
                if self.unanswered and self._late_reply_starts_within(data, start, end):
                    continue
                return Frame(start, end, unit, transaction, data[start + 7 : end])
            if sent and transaction == sent.transaction:
                return None
        return None

    def header_fault(self, dropped: bytes, sent: Sent) -> str | None:
        start = dropped.find(self.reply_start(sent))
        if start < 0 or len(dropped) < start + 9:
            return None
        stated = int.from_bytes(dropped[start + 4 : start + 6])
        function, count = dropped[start + 7 : start + 9]
        size = 2 + count if function in COUNTED_FUNCTIONS else sent.request.reply_size
        if function == sent.request.function | 0x80:
            size = 2
        elif function != sent.request.function or sent.request.reply_size not in (None, size):
            return None
        if size is None or stated == size + 1:
            return None
        return (
            f"the length in the reply's Modbus TCP (MBAP) header is {stated}, and should be "
            f"{size + 1}; the gateway or device needs other settings or newer firmware"
        )

    def _late_reply_starts_within(self, data: bytes, start: int, end: int) -> bool:
        """Then this frame was cut off, and the other's bytes would pass for its values."""
        for old in self.unanswered:
            number, unit, function = old.frame[:4], old.unit, old.request.function
            at = start
            while (at := data.find(number, at + 1, end + 3)) >= 0:
                if data[at + 6 : at + 8] in (
                    bytes([unit, function]),
                    bytes([unit, function | 0x80]),
                ):
                    return True
            # Sound data may end like the start of a header, so there must be more to show it.
            if len(data) > end:
                for at in range(max(start + 1, len(data) - 7), end):
                    if number.startswith(data[at : at + 4]):
                        return True
        return False


FRAMINGS: dict[str, type[Framing]] = {"tcp": Tcp, "rtu": Rtu, "ascii": Ascii}


def is_read(request: Request) -> bool:
    return request.pdu[0] in COUNTED_FUNCTIONS


def fits(request: Request, pdu: bytes) -> bool:
    """Whether a PDU has the function and length of an answer to the request."""
    function = request.function
    if pdu[0] == function | 0x80:
        return len(pdu) == 2
    if pdu[0] != function or request.reply_size not in (None, len(pdu)):
        return False
    if function in COUNTED_FUNCTIONS:
        return pdu[1] == len(pdu) - 2
    return function not in (5, 6, 8, 15, 16) or pdu[1:3] == request.pdu[1:3]
