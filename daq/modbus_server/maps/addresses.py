"""Where the Eurotherm recorder keeps things. Channels and groups count from 1."""

from __future__ import annotations

INSTRUMENT_TYPE, DESCRIPTOR, STATUS, CONFIG_COUNTER, CLOCK = 0x01, 0x02, 0x16, 0x17, 0x18
PRODUCT_VERSION, COMPANY = 0x6B, 0x79
FEATURES, LOGIN = 0xCC26, 0xCC30
READ_TABLE, WRITE_TABLE, TABLES_END = 0xCCE5, 0xD0E6, 0xD4E7
PERMANENT_ID, END = 0xFFF0, 0xFFF5

# Registers into a channel's configuration, and into a group.
UNIT, OPEN_TEXT, CLOSED_TEXT, LABEL, ALARM_COUNT, ALARMS, ALARM_STEP = 7, 12, 20, 28, 48, 110, 13
GROUP_LABEL, MEMBERS, NOTE, BATCH_START, BATCH_STOP, BATCH_RUNNING = 5, 25, 106, 166, 167, 168
FIELDS, FIELD_STEP = 169, 60


def configuration(channel: int) -> int:
    return 0x007B + 162 * (channel - 1)


def scaled(channel: int) -> int:
    """The 16-bit value, its status and its alarms."""
    return 0xA1D9 + 3 * (channel - 1)


def float_configuration(channel: int) -> int:
    return 0xD4E7 + 36 * (channel - 1)


def ieee(channel: int) -> int:
    """The float, its status and its alarms."""
    return 0xF8C3 + 4 * (channel - 1)


def group(number: int) -> int:
    return 0xA4D6 + 629 * (number - 1)
