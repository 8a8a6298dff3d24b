"""The controller's clock, which starts the oven in autostart mode. It has no date or seconds."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, tzinfo

from daq import clock
from daq.modbus.requests import (
    ILLEGAL_ADDRESS,
    Conversation,
    Refused,
    Request,
    read_words,
    write_register,
)
from daq.points.fields import Field

DAY, _TIME, _ENTER = Field("holding", 1141), 1142, 1143
AS_SET = 90  # seconds: rounding on the way in and out, and the time that the write took
_WEEK = 7 * 24 * 3600


def _seconds_into_week(zone: tzinfo) -> int:
    """Its week begins on Sunday."""
    now = datetime.fromtimestamp(clock.now_ms() / 1000, zone)
    return ((now.isoweekday() % 7 * 24 + now.hour) * 60 + now.minute) * 60 + now.second


def read_drift(zone: tzinfo) -> Conversation[float | None]:
    """Seconds that it is ahead, to within 30. None if it is locked; infinite if it is no time."""
    try:
        day, time = yield from read_words("holding", DAY.address, 2)
    except Refused as refusal:
        if refusal.code != ILLEGAL_ADDRESS:
            raise
        return None
    hour, minute = divmod(time, 256)
    if not (1 <= day <= 7 and hour < 24 and minute < 60):
        return float("inf")
    ahead = (((day - 1) * 24 + hour) * 60 + minute) * 60 + 30 - _seconds_into_week(zone)
    return (ahead + _WEEK // 2) % _WEEK - _WEEK // 2


def setting_requests(zone: tzinfo) -> Sequence[Request]:
    """To the nearest minute. The day and time take effect with the third."""
    hours, minute = divmod((_seconds_into_week(zone) + 30) % _WEEK // 60, 60)
    day, hour = divmod(hours, 24)
    return (
        write_register(DAY.address, day + 1),
        write_register(_TIME, hour << 8 | minute),
        write_register(_ENTER, 1),
    )
