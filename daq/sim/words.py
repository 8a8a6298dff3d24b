"""Values to 16-bit registers and back."""

import math
import struct
from collections.abc import Iterable, Sequence

_FLOAT32_MAX = 3.4028234663852886e38


def to_bytes(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def from_bytes(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))


def from_float(value: float) -> list[int]:
    """A float32, high word first. What is too large for one becomes infinite."""
    if abs(value) > _FLOAT32_MAX:
        value = math.copysign(math.inf, value)
    return from_bytes(struct.pack(">f", value))


def to_float(words: Sequence[int]) -> float:
    return float(struct.unpack(">f", to_bytes(words))[0])


def clamp(value: float, low: int, high: int) -> int:
    """The nearest whole number within the limits. NaN gives the upper one."""
    return round(max(low, min(high, value)))


def from_signed(value: float) -> int:
    return clamp(value, -32768, 32767) & 0xFFFF


def to_signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


def encode_text(text: str | bytes) -> bytes:
    return text if isinstance(text, bytes) else text.encode("latin-1", "replace")


def from_text(text: str | bytes, registers: int, fill: bytes = b"\0") -> list[int]:
    return from_bytes(encode_text(text)[: 2 * registers].ljust(2 * registers, fill))


def to_text(words: Sequence[int]) -> str:
    return to_bytes(words).partition(b"\0")[0].decode("latin-1")


def from_bits(bits: Iterable[object]) -> int:
    """The first item is the least significant bit."""
    return sum(1 << place for place, bit in enumerate(bits) if bit)
