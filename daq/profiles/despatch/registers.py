"""The controller's register map, and how its words become values."""

from __future__ import annotations

from daq.modbus.requests import ILLEGAL_ADDRESS, Conversation, Refused, Span, Table
from daq.model import Quality
from daq.points.fields import Field
from daq.points.point import Sample
from daq.profiles.despatch.config import TimeScale

PV = Field("input", 0, "int16")
SETPOINT = Field("input", 1, "int16")
HI_LIMIT_SETPOINT = Field("input", 2, "int16")
PV_STATUS = Field("input", 3, "int16")
HI_LIMIT_PV = Field("input", 5, "int16")
HI_LIMIT_STATUS = Field("input", 6, "int16")
OUTPUT = Field("input", 7, "int16")
HI_LIMIT_OUTPUT = Field("input", 8)
HI_LIMIT_MAX = Field("input", 9, "int16")
PV_MAX = Field("input", 11, "int16")
PV_MIN = Field("input", 12, "int16")
SEGMENT = Field("input", 128)
TIME_REMAINING = Field("input", 129)
LOOPS_REMAINING = Field("input", 130)
SOAKING = Field("input", 131)
COLD_JUNCTION = Field("input", 144, "int16")
RESETS = Field("input", 146)
POWER_FAILURES = Field("input", 147)
ALARMS = Field("input", 148)
EVENTS = Field("input", 149)
CYCLE_COMPLETE = Field("input", 150)
ANNUNCIATOR = Field("input", 151)

SECURITY_CODE = Field("holding", 0)
KEYPAD_LOCK = Field("holding", 5)
MODE = Field("holding", 6)
ACKNOWLEDGE = Field("holding", 7)
MANUAL_SETPOINT = Field("holding", 16, "int16")
MANUAL_HI_LIMIT = Field("holding", 17, "int16")
MANUAL_EVENTS = Field("holding", 18)
HI_LIMIT_BAND = Field("holding", 24, "int16")
AUTO_TUNE = Field("holding", 35)
TIMER_SETPOINT = Field("holding", 64, "int16")
TIMER_HI_LIMIT = Field("holding", 65, "int16")
TIMER_EVENTS = Field("holding", 66)
TIMER_TIME = Field("holding", 67)
PROFILE = Field("holding", 401)
RUN_STATE = Field("holding", 402)
TIME_SCALE = Field("holding", 403)
SEGMENT_ADVANCE = Field("holding", 404)

MODES = {1: "manual", 2: "timer", 3: "profile", 4: "autostart", 5: "setup"}
MANUAL_MODE, TIMER_MODE, PROFILE_MODE, SETUP_MODE = 1, 2, 3, 5
BAND_OFF = 4
STOPPED = 0
TIME_SCALES: dict[int | None, TimeScale] = {0: "mm:ss", 1: "hh:mm"}
SECONDS_A_COUNT: dict[TimeScale, int] = {"mm:ss": 1, "hh:mm": 60}

# Function 08: sub-functions, and the bits of the diagnostic register.
LOOP_BACK, DIAGNOSTIC_REGISTER = 0, 2
COUNTERS = {"crc_errors": 12, "exceptions": 13, "messages": 14, "no_responses": 15, "overruns": 18}
EEPROM_ERROR, AD_ERROR = 1 << 2, 1 << 7


def _spans(table: Table, *ranges: tuple[int, int]) -> tuple[Span, ...]:
    return tuple(Span(table, first, last - first + 1) for first, last in ranges)


# Only what security level 0 may read: one locked register fails a whole request.
READABLE = (
    *_spans("input", (0, 15), (128, 131), (144, 159)),
    *_spans("holding", (16, 19), (64, 68), (400, 402)),
    *_spans("coil", (0, 3)),
    *_spans("discrete", (0, 3)),
)
ILLEGAL = (
    *_spans("holding", (8, 9)),  # legal, but no wide `max_gap` may fetch the passwords in passing
    *_spans("input", (16, 127), (132, 143), (166, 65_535)),
    *_spans("holding", (56, 63), (69, 399), (788, 1023), (1063, 1135), (1144, 1151)),
    *_spans("holding", (1160, 1183), (1189, 1279), (1290, 65_535)),
    *_spans("coil", (4, 65_535)),
    *_spans("discrete", (4, 65_535)),
)
PASSWORDS = _spans("holding", (0, 0), (8, 9))
FACTORY = _spans("holding", (2, 4), (1056, 1062), (1152, 1159), (1184, 1188))
LINK_SETTINGS = _spans("holding", (1136, 1139))

_RANGE = {-1: Quality.UNDER_RANGE, 1: Quality.OVER_RANGE}


def read_if_unlocked(field: Field) -> Conversation[int | None]:
    try:
        return int((yield from field.read()))
    except Refused as refusal:
        if refusal.code != ILLEGAL_ADDRESS:
            raise
        return None


def decode_measured(degrees: int, status: int) -> Sample:
    return (None, _RANGE.get(status, Quality.INVALID)) if status else (degrees, Quality.GOOD)


def decode_within(low: int, high: int, raw: int) -> Sample:
    return (raw, Quality.GOOD) if low <= raw <= high else (None, Quality.INVALID)


def decode_output(tenths: int) -> Sample:
    # A heat/cool controller's sign for cooling is not documented, so both signs pass.
    return (tenths / 10, Quality.GOOD) if abs(tenths) <= 1000 else (None, Quality.INVALID)


def decode_time(scale: TimeScale, word: int) -> Sample:
    """Seconds, from two binary bytes of up to 99 and 59."""
    high, low = divmod(word, 256)
    if high > 99 or low > 59:
        return None, Quality.INVALID
    return (60 * high + low) * SECONDS_A_COUNT[scale], Quality.GOOD
