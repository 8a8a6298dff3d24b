"""Modbus requests, and the ways in which they fail. No I/O."""

from __future__ import annotations

import struct
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple, TypeVar

StandardTable = Literal["holding", "input", "coil", "discrete"]
# Enron's registers hold 32 bits each. As tables of their own, they share no request with others.
Table = StandardTable | Literal["holding32", "input32"]
ENRON_TABLES: Final[dict[Table, Table]] = {"holding": "holding32", "input": "input32"}
_STANDARD_TABLES = {wide: table for table, wide in ENRON_TABLES.items()}
BIT_TABLES: Final = ("coil", "discrete")
READ_FUNCTIONS: Final[dict[Table, int]] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_TABLES: dict[int, Table] = {5: "coil", 6: "holding", 16: "holding"}
_TABLES |= {function: table for table, function in READ_FUNCTIONS.items()}
WRITE_FUNCTIONS: Final = frozenset({5, 6, 15, 16})
MAX_REGISTERS: Final = 125
MAX_BITS: Final = 2000

ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY = 0x02, 0x03, 0x06
_EXCEPTION_NAMES = {
    0x01: "illegal function",
    0x02: "illegal address",
    0x03: "illegal value",
    0x04: "device failure",
    0x05: "acknowledge",
    0x06: "busy",
    0x07: "negative acknowledge",
    0x08: "memory parity error",
    0x0A: "gateway path unavailable",
    0x0B: "gateway target did not respond",
}


class ModbusError(Exception):
    """A request got no usable answer."""


class Refused(ModbusError):
    """The device answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code:02X} ({_EXCEPTION_NAMES.get(code, 'not standard')})")
        self.code = code


class NoReply(ModbusError):
    """Nothing that fits the request came back in time."""


class LinkDown(NoReply):
    """The port or socket could not be opened, or was lost."""


def bytes_per_address(table: Table) -> int:
    """A bit counts as the register that `as_words` widens it to."""
    return 4 if table in _STANDARD_TABLES else 2


def standard_table(table: Table) -> Table:
    return _STANDARD_TABLES.get(table, table)


class Span(NamedTuple):
    """Consecutive addresses in one table."""

    table: Table
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size

    @property
    def byte_count(self) -> int:
        return self.size * bytes_per_address(self.table)

    def __str__(self) -> str:
        last = f"-{self.end - 1}" if self.size > 1 else ""
        return f"{standard_table(self.table)} {self.address}{last}"


@dataclass(frozen=True, slots=True, repr=False)
class Request:
    """A PDU to send. The answer is the reply's data: what follows its function and byte count."""

    pdu: bytes
    reply_size: int | None  # of the reply's whole PDU, where the request settles it
    repeatable: bool = True  # if not, it is sent at most once
    secret: bool = False  # its data, and its reply's, never reach a trace

    @property
    def function(self) -> int:
        return self.pdu[0]

    def __repr__(self) -> str:
        return f"Request({self.pdu[:3].hex(' ') + ' ...' if self.secret else self.pdu.hex(' ')})"


class Commit:
    """Yield `COMMIT` to wait until the events and memory so far are safely stored."""


COMMIT: Final = Commit()
Result = TypeVar("Result")
# Yields requests, and is sent each answer; a failure is thrown in as a ModbusError.
Conversation = Generator[Request | Commit, bytes, Result]


def read_request(span: Span, *, secret: bool = False) -> Request:
    data_size = (span.size + 7) // 8 if span.table in BIT_TABLES else span.byte_count
    pdu = struct.pack(">BHH", READ_FUNCTIONS[standard_table(span.table)], span.address, span.size)
    return Request(pdu, 2 + data_size, secret=secret)


def span_of(request: Request) -> Span:
    """What a read, or a write by function 05, 06 or 16, is about."""
    function = request.function
    address, size = struct.unpack_from(">HH", request.pdu, 1)
    table = _TABLES[function]
    if function in (5, 6):
        return Span(table, address, 1)
    data_size = request.pdu[5] if function == 16 else (request.reply_size or 2) - 2
    is_wide = table in ENRON_TABLES and data_size == 4 * size
    return Span(ENRON_TABLES[table] if is_wide else table, address, size)


def write_register(
    address: int, word: int, *, repeatable: bool = True, secret: bool = False
) -> Request:
    return Request(struct.pack(">BHH", 6, address, word), 5, repeatable, secret)


def write_registers(
    address: int,
    data: bytes,
    *,
    repeatable: bool = True,
    secret: bool = False,
    table: Table = "holding",
) -> Request:
    head = struct.pack(">BHHB", 16, address, len(data) // bytes_per_address(table), len(data))
    return Request(head + data, 5, repeatable, secret)


def write_coil(address: int, on: bool, *, repeatable: bool = True) -> Request:
    return Request(struct.pack(">BHH", 5, address, 0xFF00 if on else 0), 5, repeatable)


def diagnostic(sub_function: int, word: int = 0) -> Request:
    """Function 08. The answer is the sub-function and a word."""
    return Request(struct.pack(">BHH", 8, sub_function, word), 5)


REPORT_ID: Final = Request(b"\x11", None)


def as_words(span: Span, answer: bytes) -> bytes:
    """The answer to a read, with each bit of a bit table widened to a register."""
    if span.table not in BIT_TABLES:
        return answer
    bits = int.from_bytes(answer, "little")
    return pack_words([bits >> index & 1 for index in range(span.size)])


def pack_words(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def read_bytes(table: Table, address: int, size: int) -> Conversation[bytes]:
    """Reads in one request: two bytes for each register or bit."""
    span = Span(table, address, size)
    return as_words(span, (yield read_request(span)))


def read_words(table: Table, address: int, size: int) -> Conversation[tuple[int, ...]]:
    """Reads in one request: an unsigned integer for each register or bit."""
    return struct.unpack(f">{size}H", (yield from read_bytes(table, address, size)))
