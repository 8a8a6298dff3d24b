"""What the hi-limit's state means for a write."""

from __future__ import annotations

from daq.modbus.requests import Conversation
from daq.points.fields import Field
from daq.profiles.contract import Caveat
from daq.profiles.despatch import registers as reg

MODE_OF = {reg.MANUAL_HI_LIMIT: reg.MANUAL_MODE, reg.TIMER_HI_LIMIT: reg.TIMER_MODE}


def is_armed(tripped_output: int) -> Conversation[bool]:
    return bool((yield from reg.HI_LIMIT_OUTPUT.read()) == 1 - tripped_output)


def _is_exceeded() -> Conversation[bool]:
    return bool((yield from reg.HI_LIMIT_PV.read()) > (yield from reg.HI_LIMIT_SETPOINT.read()))


def require_no_trip(tripped_output: int) -> Conversation[None]:
    if (yield from _is_exceeded()) or not (yield from is_armed(tripped_output)):
        raise ValueError(
            "the hi-limit has tripped, and this key would also re-arm it and let the oven heat; "
            "find the cause, and then write 'rearm_hi_limit' or press Reset"
        )


def require_past_trip(tripped_output: int) -> Conversation[None]:
    if (yield from reg.HI_LIMIT_STATUS.read()):
        raise ValueError("the hi-limit thermocouple is out of range")
    if (yield from _is_exceeded()):
        raise ValueError("the hi-limit thermocouple is still above its setpoint")
    if (yield from is_armed(tripped_output)):
        raise ValueError("the hi-limit has not tripped")


def require_no_band() -> Conversation[None]:
    band = yield from reg.read_if_unlocked(reg.HI_LIMIT_BAND)
    if band is not None and band > reg.BAND_OFF:
        in_force = yield from reg.HI_LIMIT_SETPOINT.read()
        raise ValueError(
            f"a hi-limit band of {band} °F is on, so this setpoint would have no effect; "
            f"the limit in force is {in_force} °F"
        )


def caveat(field: Field) -> Conversation[Caveat | None]:
    """For a hi-limit setpoint that has just been written. The band may be locked away."""
    in_force = yield from reg.HI_LIMIT_SETPOINT.read()
    if (yield from reg.MODE.read()) != MODE_OF[field]:
        mode = reg.MODES[MODE_OF[field]]
        text = f"it counts only in {mode} mode with no hi-limit band; the limit in force is {{}}"
        return Caveat("pending", text, in_force)
    if in_force == (yield from field.read()):
        return None
    return Caveat("mismatch", "the limit in force is {}, so a hi-limit band may be on", in_force)
