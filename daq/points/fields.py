"""Raw values in registers: where they are, and how their bytes become numbers."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, Literal, NamedTuple

import orjson

from daq.modbus.requests import Conversation, Span, Table, bytes_per_address, read_bytes
from daq.points.config import Order

RawType = Literal[
    "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "bytes"
]
STRUCT_CODES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i"}
STRUCT_CODES |= {"uint64": "Q", "int64": "q", "float32": "f", "float64": "d"}
_REGISTERS = {kind: struct.calcsize(code) // 2 for kind, code in STRUCT_CODES.items()}


class Field(NamedTuple):
    """One raw value. A bit of a bit table is a `uint16` of 0 or 1.

    A float comes out with the digits it really has (21.3, not 21.299999), or as None if it is NaN
    or infinite.
    """

    table: Table
    address: int
    type: RawType = "uint16"
    order: Order = "ABCD"
    length: int = 1  # registers of `bytes`

    @property
    def words(self) -> int:
        return _REGISTERS.get(self.type, self.length)

    @property
    def span(self) -> Span:
        return Span(self.table, self.address, 2 * self.words // bytes_per_address(self.table))

    def byte_positions(self) -> list[int]:
        """Where each byte is on the wire, most significant first. Its own inverse."""
        words = range(self.words)
        swap = self.order in ("BADC", "DCBA")
        return [
            2 * word + (half ^ swap)
            for word in (reversed(words) if self.order in ("CDAB", "DCBA") else words)
            for half in (0, 1)
        ]

    def unpack(self, data: bytes) -> Any:
        return Unpacker([(self, 0)]).unpack(data)[0]

    def pack(self, raw: float | bytes) -> bytes:
        data = raw if isinstance(raw, bytes) else struct.pack(f">{STRUCT_CODES[self.type]}", raw)
        return bytes(data[position] for position in self.byte_positions())

    def read(self) -> Conversation[Any]:
        return self.unpack((yield from read_bytes(*self.span)))


class Unpacker:
    """Takes many fields out of one buffer, a whole type at a time."""

    def __init__(self, placed: Sequence[tuple[Field, int]]) -> None:
        """`placed` gives each field with its offset in the buffer."""
        import numpy as np  # slow to import, and reading a config needs none

        self._as_array = np.frombuffer
        by_type: dict[tuple[str, int], list[int]] = {}
        for slot, (field, _) in enumerate(placed):
            by_type.setdefault((field.type, field.words), []).append(slot)
        self._byte = np.dtype(np.uint8)
        self._gathers = []
        for (kind, size), slots in by_type.items():
            index = [
                placed[slot][1] + position
                for slot in slots
                for position in _gather_order(placed[slot][0])
            ]
            code = f"V{2 * size}" if kind == "bytes" else f"<{STRUCT_CODES[kind]}"
            self._gathers.append((np.array(index, np.intp), np.dtype(code), "float" in kind))
        gathered = [slot for slots in by_type.values() for slot in slots]
        self._order = sorted(range(len(placed)), key=gathered.__getitem__)
        self._in_order = gathered == self._order == sorted(gathered)

    def unpack(self, buffer: bytes) -> list[Any]:
        data = self._as_array(buffer, self._byte)
        raws: list[Any] = []
        for index, dtype, is_float in self._gathers:
            array = data[index].view(dtype)
            raws += _shortest(array) if is_float else array.tolist()
        return raws if self._in_order else [raws[slot] for slot in self._order]


def _gather_order(field: Field) -> list[int]:
    """Numbers are gathered little-endian, which is what orjson can take from numpy."""
    positions = field.byte_positions()
    return positions if field.type == "bytes" else positions[::-1]


def _shortest(floats: Any) -> Any:
    # orjson prints the shortest decimal that gives the same float32, and null for NaN or infinity.
    return orjson.loads(orjson.dumps(floats, option=orjson.OPT_SERIALIZE_NUMPY))


def decode_text(data: bytes) -> str:
    """Text up to its NUL, in UTF-8 if it is that and else in Windows-1252 (0xB0 is °)."""
    data = data.partition(b"\0")[0].rstrip(b"\xff ")  # erased memory reads as 0xFF
    try:
        return data.decode().strip()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace").strip()


def one_character_each(data: bytes) -> bytes | None:
    """The text of registers that hold one character each. None if they hold anything else."""
    words = (int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2))
    codes = list(takewhile(lambda word: word not in (0, 0xFFFF), words))
    return bytes(codes) if max(codes, default=0) <= 0xFF else None
