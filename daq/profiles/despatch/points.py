"""The controller's points and alarms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from daq.model import Quality
from daq.points.fields import Field
from daq.points.point import Alarm, Group, Point, Sample
from daq.profiles.despatch import registers as reg

FOUR = (1, 2, 3, 4)


@dataclass
class Diagnostics:
    """The diagnostic register as last read. It is no Modbus register, so no field can carry it."""

    word: int | None = None

    def has(self, bit: int) -> bool | None:
        return None if self.word is None else bool(self.word & bit)

    def judge(self, sample: Sample) -> Sample:
        """A measured value, in the light of the controller's own faults."""
        if self.has(reg.AD_ERROR):
            return None, Quality.DEVICE_FAULT
        if self.has(reg.EEPROM_ERROR) and sample[1] is Quality.GOOD:
            return sample[0], Quality.UNCERTAIN
        return sample


def all_points(
    diagnostics: Diagnostics, decode_time: Callable[[int], Sample], running_state: int = 1
) -> tuple[Point, ...]:
    def measured(degrees: int, status: int) -> Sample:
        return diagnostics.judge(reg.decode_measured(degrees, status))

    def cold_junction(tenths: int) -> Sample:
        return diagnostics.judge((tenths / 10, Quality.GOOD))

    modes = tuple((number, name.capitalize()) for number, name in reg.MODES.items())
    run_states = (
        (reg.STOPPED, "Stopped"),
        (running_state, "Running"),
        (3 - running_state, "On hold"),
    )
    return (
        Point("pv", (reg.PV, reg.PV_STATUS), measured, "Process value", "°F", 0, bracket=True),
        Point("setpoint", (reg.SETPOINT,), None, "Setpoint", "°F", 0),
        Point(
            "hi_limit_pv",
            (reg.HI_LIMIT_PV, reg.HI_LIMIT_STATUS),
            measured,
            "Hi-limit process value",
            "°F",
            0,
            bracket=True,
        ),
        Point("hi_limit_setpoint", (reg.HI_LIMIT_SETPOINT,), None, "Hi-limit setpoint", "°F", 0),
        Point("output", (reg.OUTPUT,), reg.decode_output, "Control output", "%", 1),
        Point("cj", (reg.COLD_JUNCTION,), cold_junction, "Cold junction", "°F", 1, "cj"),
        _word("status", reg.ALARMS, "Alarm status", "alarm"),
        _word("events", reg.EVENTS, "Event outputs", "event"),
        _count("hi_limit_output", reg.HI_LIMIT_OUTPUT, "Hi-limit output", 1),
        _count("cycle_complete", reg.CYCLE_COMPLETE, "Cycle complete", 1),
        _count("annunciator", reg.ANNUNCIATOR, "Audible annunciator", 1),
        replace(_count("mode", reg.MODE, "Mode", 5, low=1), states=modes),
        replace(_count("run_state", reg.RUN_STATE, "Run state", 3), states=run_states),
        _count("profile", reg.PROFILE, "Profile", 8),
        _count("segment", reg.SEGMENT, "Segment", 99),
        _count("soaking", reg.SOAKING, "Soaking", 1),
        _count("loops_remaining", reg.LOOPS_REMAINING, "Loops remaining", 99),
        Point(
            "time_remaining", (reg.TIME_REMAINING,), decode_time, "Time remaining", "s", 0, "status"
        ),
        *(_count(f"relay_{n}", Field("coil", n - 1), f"Relay {n}", 1) for n in FOUR),
        *(
            _count(f"event_input_{n}", Field("discrete", n - 1), f"Event input {n}", 1)
            for n in FOUR
        ),
        _count("resets", reg.RESETS, "Resets", 0xFFFF, group="cj"),
        _count("power_failures", reg.POWER_FAILURES, "Power failures", 0xFFFF, group="cj"),
        _optional("pv_max", reg.PV_MAX, "PV maximum"),
        _optional("pv_min", reg.PV_MIN, "PV minimum"),
        _optional("hi_limit_max", reg.HI_LIMIT_MAX, "Greatest hi-limit setpoint"),
        _optional("manual_setpoint", reg.MANUAL_SETPOINT, "Manual setpoint"),
        _optional("manual_hi_limit", reg.MANUAL_HI_LIMIT, "Manual hi-limit"),
        _optional("timer_setpoint", reg.TIMER_SETPOINT, "Timer setpoint"),
        _optional("timer_hi_limit", reg.TIMER_HI_LIMIT, "Timer hi-limit"),
        Point("timer_time", (reg.TIMER_TIME,), decode_time, "Timer", "s", 0, "cj", enabled=False),
    )


def all_alarms(
    diagnostics: Diagnostics, hi_limit_tripped: int
) -> tuple[tuple[str | None, Alarm], ...]:
    def process_alarm(number: int, word: int, pv_status: int) -> bool | None:
        # The alarms follow the process value, which a broken sensor or converter makes up.
        if pv_status or diagnostics.has(reg.AD_ERROR):
            return None
        return bool(word >> number - 1 & 1)

    def tripped(output: int, degrees: int, status: int, limit: int) -> bool | None:
        if degrees > limit and not status and not diagnostics.has(reg.AD_ERROR):
            return True
        return output == hi_limit_tripped if output in (0, 1) else None

    def fault(code: str, message: str, bit: int) -> tuple[None, Alarm]:
        # The field only sets when it is tested: `inspect` reads the register in the same scan.
        return None, Alarm(code, message, (reg.ALARMS,), lambda _: diagnostics.has(bit), "critical")

    hi_limit = (reg.HI_LIMIT_OUTPUT, reg.HI_LIMIT_PV, reg.HI_LIMIT_STATUS, reg.HI_LIMIT_SETPOINT)
    flags = (reg.ALARMS, reg.PV_STATUS)
    return (
        *(
            (
                "pv",
                Alarm(f"alarm_{n}", f"is in alarm {n}", flags, partial(process_alarm, n)),
            )
            for n in FOUR
        ),
        (
            "hi_limit_pv",
            Alarm("hi_limit", "has tripped the hi-limit", hi_limit, tripped, "critical"),
        ),
        fault("ad_error", "has a fault in its A/D converter", reg.AD_ERROR),
        fault("eeprom_error", "has an error in its EEPROM data", reg.EEPROM_ERROR),
    )


def _count(
    name: str, field: Field, label: str, high: int, low: int = 0, group: Group = "status"
) -> Point:
    decode = partial(reg.decode_within, low, high)
    return Point(name, (field,), decode, label, decimals=0, group=group)


def _word(name: str, field: Field, label: str, bit_name: str) -> Point:
    bits = tuple((n - 1, f"{bit_name}_{n}") for n in FOUR)
    return Point(name, (field,), label=label, decimals=0, group="status", bits=bits)


def _optional(name: str, field: Field, label: str) -> Point:
    return Point(name, (field,), None, label, "°F", 0, "cj", enabled=False)
