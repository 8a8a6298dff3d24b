"""The module's points and alarms."""

from __future__ import annotations

from dataclasses import dataclass

from daq.model import Quality, Severity
from daq.points.fields import Field
from daq.points.point import Alarm, Point, Sample
from daq.profiles.acromag924 import registers as reg

_STATUS_ALARMS: tuple[tuple[int, str, str, Severity], ...] = (
    (reg.ADC_ERROR, "adc_error", "has an A/D converter error", "critical"),
    (reg.FLASH_ERROR, "flash_error", "has a flash checksum error", "critical"),
    (reg.WATCHDOG, "watchdog_timeout", "has had an I/O watchdog timeout", "warning"),
    (reg.DEFAULT_MODE, "default_mode", "is in its default communication mode", "info"),
)
_RANGE_QUALITIES = (Quality.GOOD, Quality.OVER_RANGE, Quality.UNDER_RANGE, Quality.INVALID)


@dataclass
class Watchdog:
    """Reading a channel clears the module's flag, so one that was seen is kept for a scan."""

    unreported: int = 0
    in_this_scan: int = 0

    def note(self, status: int) -> None:
        self.unreported |= status & reg.WATCHDOG

    def report(self) -> None:
        self.in_this_scan, self.unreported = self.unreported, 0


def _vouched(value: float, status: int) -> Sample:
    if status & reg.ADC_ERROR:
        return None, Quality.DEVICE_FAULT
    return value, Quality.UNCERTAIN if status & reg.FLASH_ERROR else Quality.GOOD


def _input(channel: int, learned_code: int, needs_cjc: bool) -> Point:
    scale = reg.RANGES.get(learned_code)
    flags_field = Field("input", 3 + 2 * channel)

    def decode(count: int, flags: int, status: int, code: int) -> Sample:
        if scale is None or status & reg.ADC_ERROR:
            return None, Quality.DEVICE_FAULT
        if code != learned_code:
            return None, Quality.NO_DATA
        if flags & reg.OUT_OF_RANGE:
            return None, _RANGE_QUALITIES[flags & reg.OUT_OF_RANGE]
        if needs_cjc and not status & reg.CJC_ON:
            return count / scale.counts, Quality.UNCERTAIN
        return _vouched(count / scale.counts, status)

    def limit(code: str, message: str, mask: int) -> Alarm:
        def test(flags: int, status: int) -> bool | None:
            # A broken thermocouple is driven out of range, and so past a limit.
            if scale is None or status & reg.ADC_ERROR or flags & reg.OUT_OF_RANGE:
                return None
            return bool(flags & mask)

        return Alarm(code, message, (flags_field, reg.STATUS), test)

    return Point(
        f"input_{channel}",
        (Field("input", 2 + 2 * channel, "int16"), flags_field, reg.STATUS, reg.RANGE),
        decode,
        label=f"Input {channel}",
        unit=scale.unit if scale else None,
        decimals=scale.decimals if scale else None,
        alarms=(
            limit("high", "is above its high limit", reg.HIGH),
            limit("low", "is below its low limit", reg.LOW),
        ),
        bracket=True,
    )


def _cold_junction(number: int) -> Point:
    return Point(
        f"cj_{number}",
        (Field("input", 10 + number, "int16"), reg.STATUS),
        lambda count, status: _vouched(count / 10, status),
        label=f"Cold junction {number}",
        unit="°C",
        decimals=1,
        group="cj",
    )


def all_points(code: int, watchdog: Watchdog, needs_cjc: bool) -> tuple[Point, ...]:
    outputs = (
        Point(f"output_{n}", (Field("coil", n),), label=f"Output {n}", decimals=0, group="status")
        for n in reg.CHANNELS
    )
    status = Point(
        "status",
        (reg.STATUS,),
        lambda word: (word | watchdog.in_this_scan, Quality.GOOD),
        "Status",
        decimals=0,
        group="status",
        bits=reg.STATUS_BITS,
    )
    return (
        *(_input(channel, code, needs_cjc) for channel in reg.CHANNELS),
        *(_cold_junction(number) for number in (0, 1)),
        *outputs,
        status,
    )


def device_alarms(watchdog: Watchdog, needs_cjc: bool) -> tuple[tuple[None, Alarm], ...]:
    def flagged(mask: int, code: str, message: str, severity: Severity) -> Alarm:
        def test(status: int) -> bool:
            return bool((status | watchdog.in_this_scan) & mask)

        return Alarm(code, message, (reg.STATUS,), test, severity)

    cjc_off = Alarm(
        "cjc_off",
        "has its cold junction compensation off, so its thermocouples read low; "
        "if that is meant, set 'cjc: external'",
        (reg.STATUS,),
        lambda status: needs_cjc and not status & reg.CJC_ON,
    )
    return tuple((None, alarm) for alarm in (*(flagged(*a) for a in _STATUS_ALARMS), cjc_off))
