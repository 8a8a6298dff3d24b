"""The module's register map."""

from __future__ import annotations

from typing import NamedTuple

from daq.modbus.requests import Span
from daq.points.fields import Field


class Range(NamedTuple):
    name: str
    low: int
    high: int
    unit: str = "°C"
    counts: int = 10  # in one unit
    decimals: int = 1


RANGES = {
    0: Range("type J", -210, 760),
    1: Range("type K", -200, 1372),
    2: Range("type T", -260, 400),
    3: Range("type R", -50, 1768),
    4: Range("type S", -50, 1768),
    5: Range("type E", -200, 1000),
    6: Range("type B", 260, 1820),
    7: Range("type N", -230, 1300),
    8: Range("±100 mV", -100, 100, "mV", 200, 3),
}
CHANNELS = range(4)
BAUD_RATES = (2400, 4800, 9600, 14_400, 19_200, 28_800, 38_400, 57_600, 76_800, 115_200)

STATUS, RANGE = Field("input", 0), Field("input", 1)
WATCHDOG, CJC_ON, BREAK_UPSCALE = 1 << 0, 1 << 1, 1 << 2
DEFAULT_MODE, ADC_ERROR, FLASH_ERROR = 1 << 13, 1 << 14, 1 << 15
STATUS_BITS = (
    (0, "watchdog_timeout"),
    (1, "cjc_on"),
    (2, "break_upscale"),
    (3, "any_limit"),
    (13, "default_mode"),
    (14, "adc_error"),
    (15, "flash_error"),
)
# The bits of a channel's own status.
OUT_OF_RANGE, LOW, HIGH = 0b0011, 0b0100, 0b1000

# Holding registers. What is stored there comes into force at the module's next reset.
STORED = Span("holding", 3, 21)
STORED_RANGE, FIRST_LIMIT = Field("holding", 7), 8
LIMITS = ("high_limit", "low_limit", "deadband")
STORED_NAMES = (
    "watchdog time",
    "watchdog states",
    "response delay",
    "stored break and CJC setting",
    "stored range",
    *(f"input_{n}_{part}" for n in CHANNELS for part in (*LIMITS, "alarm_output")),
)
WATCHDOG_STATES = Field("holding", 4)
DISABLED = 0xFFFF  # as the watchdog's time or states
ALARM_DRIVES_OUTPUT = 0b11
RESET_REGISTER, RESET_WORD = 24, 0xA1D5


def alarm_output(channel: int) -> Field:
    return Field("holding", FIRST_LIMIT + 4 * channel + 3)
