"""The register map, in wire addresses, and how to read much of it in few requests."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Final, NamedTuple

from daq.modbus.requests import Conversation, Span, read_words
from daq.points.fields import Field

MAX_BLOCK: Final = 60
UNCONFIRMED: Final = 0x04  # the exception code for data that nobody has signed off
CONFIRM_COIL, CLEAR_COIL = 3, 4
RENEWAL: Final = 0.5  # seconds between two updates of the input registers
INPUTS: Final = range(1, 33)
TRANSMITTERS: Final = (1, 2)

# Input registers. Each alarm map has one register for each transmitter.
REVISIONS: Final = 0  # the receiver's, two blanks, then each transmitter's
STATUS: Final = Field("input", 5)
HIGH_MAP, LOW_MAP, OPEN_MAP, VALUES = 8, 10, 12, 14
INPUT_COUNT: Final = 82

INVALID_DATABASE, HIGHWAY_OK, CJC_RANGE, CJC_DELTA = 1 << 3, 1 << 6, 1 << 11, 1 << 12
TRANSMITTER_FAILED: Final = {1: 1 << 8, 2: 1 << 9}
STATUS_BITS: Final = (
    (0, "error"),
    (3, "invalid_database"),
    (6, "highway_ok"),
    (8, "transmitter_1_failed"),
    (9, "transmitter_2_failed"),
    (11, "cjc_range_error"),
    (12, "cjc_delta_error"),
    (13, "any_open_circuit"),
    (14, "any_low"),
    (15, "any_high"),
)

# Holding registers.
SPARE, FORMAT, TAG, FITTED, UNIT, CFGTEST, TYPES = 2, 15, 16, 28, 29, 31, 32
PARAMETERS: Final = {"IPZERO": 64, "GAIN": 128, "OPZERO": 320}
HOLDING_COUNT: Final = 384
COMMON: Final = (Span("holding", FORMAT, 1), Span("holding", FITTED, 2))

TEMPERATURE_UNITS: Final = {1: "°C", 2: "°F", 3: "K"}
FROM_CELSIUS: Final = {"°C": (1.0, 0.0), "°F": (1.8, 32.0), "K": (1.0, 273.15)}  # factor, offset

# On a serial line, this many unwanted registers cost about as much as one more request.
_WORTH_BRIDGING = 12


class InputType(NamedTuple):
    unit: str | None  # None for a temperature, whose unit is the instrument's
    compensated: bool  # whether it depends on the cold junction
    drive_limits: tuple[int, int]  # where the safety drive puts an open input; °C, mV or Ω


# Each thermocouple's codes, without and with compensation, and its drive limits.
_THERMOCOUPLES = (
    (1, 7, (-300, 1200)),  # E
    (2, 8, (-250, 1300)),  # J
    (3, 9, (-300, 1400)),  # K
    (4, 10, (-300, 1400)),  # N
    (5, 11, (-100, 1800)),  # R
    (6, 12, (-300, 500)),  # T
    (16, 17, (-100, 1800)),  # S
    (26, 27, (-50, 1900)),  # B
    (33, 34, (-50, 2400)),  # C
    (36, 37, (-250, 900)),  # XK
)
INPUT_TYPES: Final = {
    code: kind
    for kind, codes in (
        (InputType("mV", False, (-120, 120)), (0,)),
        (InputType("mV", True, (-120, 120)), (*range(18, 26), 32, 35)),
        (InputType("Ω", False, (0, 1200)), (13, 28, 29)),
        *((InputType(None, False, limits), (code,)) for code, _, limits in _THERMOCOUPLES),
        *((InputType(None, True, limits), (code,)) for _, code, limits in _THERMOCOUPLES),
        (InputType(None, False, (-250, 900)), (14, 30, 31)),  # Pt100
        (InputType(None, False, (-250, 250)), (38, 39, 40)),  # Cu50
        (InputType(None, False, (-100, 250)), (41, 42, 43)),  # Cu53
        (InputType(None, False, (-100, 300)), (44, 45, 46)),  # Ni100
    )
    for code in codes
}


def transmitter_of(number: int) -> int:
    return (number + 15) // 16


def flag(alarm_map: int, number: int) -> tuple[Field, int]:
    """The register and mask of an input in an alarm map. Input 1 is the most significant bit."""
    word, place = divmod(number - 1, 16)
    return Field("input", alarm_map + word), 0x8000 >> place


def parameter_span(name: str, number: int) -> Span:
    return Span("holding", PARAMETERS[name] + 2 * (number - 1), 2)


def input_spans(number: int) -> list[Span]:
    """The holding registers that give one input its meaning."""
    return [Span("holding", TYPES + number - 1, 1)] + [
        parameter_span(name, number) for name in PARAMETERS
    ]


def blocks(spans: Iterable[Span], limit: int = MAX_BLOCK) -> list[Span]:
    """Requests that cover the spans, and split none of them."""
    merged: list[Span] = []
    for span in sorted(spans):
        last = merged[-1] if merged else None
        if last and span.address - last.end <= _WORTH_BRIDGING and span.end - last.address <= limit:
            merged[-1] = last._replace(size=span.end - last.address)
        else:
            merged.append(span)
    return merged


def read_blocks(spans: Iterable[Span]) -> Conversation[dict[int, int]]:
    """Reads each span in one request, and gives the registers by address."""
    registers: dict[int, int] = {}
    for span in spans:
        registers.update(enumerate((yield from read_words(*span)), span.address))
    return registers
