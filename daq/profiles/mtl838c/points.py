"""The points and alarms of a configuration: what the flags mean for each value."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from daq.model import Quality, Severity
from daq.points.fields import Field
from daq.points.point import Alarm, Point, Sample
from daq.profiles.contract import Setup
from daq.profiles.mtl838c import registers as reg
from daq.profiles.mtl838c.configuration import Channel, Configuration, Nonsense

_CJC_ERRORS = reg.CJC_RANGE | reg.CJC_DELTA
_STATUS = Point(
    "status", (reg.STATUS,), label="Status", decimals=0, group="status", bits=reg.STATUS_BITS
)


def describe(
    configuration: Configuration, disabled: Collection[str] = (), *, flags_come_last: bool = True
) -> tuple[Setup, list[Channel]]:
    """Also gives its temperatures. Nonsense that touches only `disabled` points is no problem."""
    temperatures: list[Channel] = []
    junctions: list[Field] = []
    problems: dict[str | None, list[str]] = {}

    def measured(
        point: Point, find: Callable[[int], Channel | None], number: int, transmitter: int
    ) -> Point:
        try:
            channel = find(number)
        except Nonsense as nonsense:
            if point.name not in disabled:
                messages = problems.setdefault(None if nonsense.shared else point.name, [])
                if str(nonsense) not in messages:
                    messages.append(str(nonsense))
            # Not `invalid`, which would raise a second alarm for the same cause.
            return replace(point, decode=lambda _: (None, Quality.DEVICE_FAULT))
        if channel is None:
            return replace(point, decode=lambda _: (None, Quality.OFF), alarms=(), enabled=False)
        if channel.unit in reg.FROM_CELSIUS:
            temperatures.append(channel)
        vouching, open_mask = point.fields, 0
        if point.group == "inputs":
            open_map, open_mask = reg.flag(reg.OPEN_MAP, number)
            vouching += (open_map,)
            point = replace(point, alarms=_limit_alarms(number, channel))
        else:
            junctions.append(channel.field)
        return replace(
            point,
            fields=(channel.field, *vouching),
            decode=_decoder(channel, transmitter, open_mask),
            unit=channel.unit,
            decimals=channel.decimals,
            # A driven value speaks for itself, and the flags that follow it do the rest.
            bracket=not flags_come_last or (point.group == "inputs" and not channel.shows_opening),
        )

    points = [
        measured(_input(number), configuration.input, number, reg.transmitter_of(number))
        for number in reg.INPUTS
    ]
    for number in reg.TRANSMITTERS:
        point = Point(f"cj_{number}", (reg.STATUS,), label=f"Cold junction {number}", group="cj")
        points.append(measured(point, configuration.cold_junction, number, number))
    setup = Setup(
        (*points, _STATUS),
        alarms=tuple((None, alarm) for alarm in _device_alarms()),
        every_scan=(*junctions, reg.STATUS),
        with_status=(reg.STATUS,),
        problems=tuple((name, "; ".join(messages)) for name, messages in problems.items()),
    )
    return setup, temperatures


def _health_mask(transmitter: int) -> int:
    """The status bits of which only HIGHWAY_OK is set while this transmitter's data is fresh."""
    return reg.HIGHWAY_OK | reg.INVALID_DATABASE | reg.TRANSMITTER_FAILED[transmitter]


def _decoder(channel: Channel, transmitter: int, open_mask: int) -> Callable[..., Sample]:
    convert, health, healthy = channel.convert, _health_mask(transmitter), reg.HIGHWAY_OK
    is_driven = channel.is_driven
    doubts = _CJC_ERRORS if channel.compensated else 0

    def decode(raw: Any, status: int, open_flags: int = 0) -> Sample:
        if status & health != healthy:
            return None, Quality.DEVICE_FAULT
        if open_flags & open_mask:
            return None, Quality.OPEN_CIRCUIT
        sample = convert(raw)
        if sample[0] is not None and is_driven(raw):
            return None, Quality.OPEN_CIRCUIT
        if status & doubts and sample[1] is Quality.GOOD:
            return sample[0], Quality.UNCERTAIN
        return sample

    return decode


def _input(number: int) -> Point:
    alarms = _limit_alarms(number, None)
    return Point(f"input_{number}", (reg.STATUS,), label=f"Input {number}", alarms=alarms)


def _limit_alarms(number: int, channel: Channel | None) -> tuple[Alarm, ...]:
    open_map, mask = reg.flag(reg.OPEN_MAP, number)
    health = _health_mask(reg.transmitter_of(number))

    def tripped(flags: int, status: int, open_flags: int, raw: Any = None) -> bool | None:
        # The safety drive trips the limits too, and says nothing about the process.
        if status & health != reg.HIGHWAY_OK or open_flags & mask:
            return None
        if not flags & mask:
            return False
        return None if channel and channel.is_driven(raw) else True

    fields = (reg.STATUS, open_map, *([channel.field] if channel else []))
    return tuple(
        Alarm(code, message, (reg.flag(alarm_map, number)[0], *fields), tripped)
        for code, message, alarm_map in (
            ("high", "is above its high limit", reg.HIGH_MAP),
            ("low", "is below its low limit", reg.LOW_MAP),
        )
    )


def _device_alarms() -> list[Alarm]:
    def over_highway(code: str, message: str, mask: int, severity: Severity) -> Alarm:
        def test(status: int) -> bool | None:
            return bool(status & mask) if status & reg.HIGHWAY_OK else None

        return Alarm(code, message, (reg.STATUS,), test, severity)

    return [
        Alarm(
            "invalid_database",
            "has found a fault in its stored configuration",
            (reg.STATUS,),
            lambda status: bool(status & reg.INVALID_DATABASE),
            "critical",
        ),
        Alarm(
            "highway_lost",
            "has lost the highway to its transmitters",
            (reg.STATUS,),
            lambda status: not status & reg.HIGHWAY_OK,
            "critical",
        ),
        *(
            over_highway(
                f"transmitter_{n}_failed", f"gets no data from transmitter {n}", mask, "critical"
            )
            for n, mask in reg.TRANSMITTER_FAILED.items()
        ),
        over_highway(
            "cjc_range_error", "has a cold junction outside its range", reg.CJC_RANGE, "warning"
        ),
        over_highway(
            "cjc_delta_error", "has cold junction sensors that disagree", reg.CJC_DELTA, "warning"
        ),
    ]
