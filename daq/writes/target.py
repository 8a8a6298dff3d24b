"""From a value in the reported unit to the requests that write it. No I/O."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from daq.modbus.requests import Conversation, Request, Span, span_of, write_registers
from daq.model import Value
from daq.points.generic import field_of, generic_point, scaling_of
from daq.points.planner import overlap
from daq.points.scaling import (
    FLOAT32_DIGITS,
    FLOAT64_DIGITS,
    TemperatureUnit,
    temperature_change,
)
from daq.pollers.catalog import reported_unit
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Caveat, Profile, Setup, Write
from daq.profiles.registry import find_profile
from daq.writes.generic import generic_write
from daq.writes.values import as_number, as_text, shown


class Plan(NamedTuple):
    """One value, ready to be sent."""

    requests: tuple[Request, ...]
    asked: Value  # in the reported unit
    value: Value  # the same, after the register's rounding
    own: Any  # in the instrument's unit


class Target:
    """A writable point. Raises ValueError, with the reason, for whatever may not be written."""

    def __init__(
        self, name: str, device: DeviceSettings, setup: Setup, unit: TemperatureUnit
    ) -> None:
        point = device.points.get(name)
        if point is None or not point.writable:
            raise ValueError(f"it is not writable: that needs 'writable: true' under '{name}'")
        for never in find_profile(device.profile).never_write if point.is_generic else ():
            if overlap(field_of(point).span, never):
                raise ValueError(f"{never} of {device.profile} is never written")
        write = generic_write(name, point) if point.is_generic else named_write(setup, name)
        if write is None:
            raise ValueError("the instrument does not offer this write as it is configured now")
        self._write, self._point, self._multiple = write, point, device.write_multiple
        self.unit, self._own_unit = reported_unit(write.unit, point, unit)
        read = next((each for each in setup.points if each.name == name), None)
        self._states = dict(read.states if read else ()) | (point.states or {})
        # A point that is not polled may be one that cannot be read.
        is_write_only = point.is_generic and point.enabled is False
        self.reads_back = write.verify is not None and not is_write_only
        self.is_generic, self.is_text = point.is_generic, write.is_text
        self.at_rest, self.warning = write.at_rest, write.warning
        self.may_have_caveat = write.caveat is not None or (
            point.is_generic and device.profile != "generic"
        )
        # An instrument may be in the wanted state already, which only a check rules out.
        self.shows_arrival = point.is_generic or write.check is not None

    def plan(self, given: Any, *, round_codes: bool = False) -> Plan:
        """An integer with no unit or scale may be a code, whose neighbour means something else."""
        asked: Any
        own: Any
        if self._write.is_text:
            own = asked = as_text(given)
        else:
            own = asked = as_number(given, is_switch=self._is_switch(), states=self._states)
            self._check_bounds(asked, "it is")
            if self._own_unit and self.unit:
                own = temperature_change(self.unit, self._own_unit, None, FLOAT64_DIGITS)(asked)
        try:
            requests = self._write.encode(own)
        except OverflowError:
            raise ValueError("it is too large") from None
        held = _once_written(self._write, own, requests)
        value = asked if held is None or self.is_text else self._reported(held)
        if value != asked and self._may_be_a_code() and not round_codes:
            raise ValueError("this point takes a whole number")
        if isinstance(value, int | float):
            self._check_bounds(value, f"it would be rounded to {shown(value, self.unit)},")
        if self._multiple:
            requests = [_as_function_16(request) for request in requests]
        return Plan(tuple(requests), asked, value, own)

    def check(self, plan: Plan, profile: Profile) -> Conversation[None]:
        yield from profile.require_identity()
        if self.is_generic:
            yield from profile.check_generic(field_of(self._point).span)
        elif self._write.check:
            yield from self._write.check(plan.own)

    def caveat(self, plan: Plan, profile: Profile) -> Conversation[Caveat | None]:
        if self.is_generic:
            return (yield from profile.generic_caveat(field_of(self._point).span))
        if not (self._write.caveat and (found := (yield from self._write.caveat(plan.own)))):
            return None
        in_force = shown(self._reported(found.in_force), self.unit)
        return found._replace(text=found.text.format(in_force))

    def verify(self, plan: Plan) -> Conversation[tuple[bool, Value]]:
        """Whether the device holds the value, and what it holds. Only if it `reads_back`."""
        assert self._write.verify
        holds, held = yield from self._write.verify(plan.own)
        return holds, self._reported(held)

    def _is_switch(self) -> bool:
        if self.is_generic:
            return self._point.data_type == "bool"
        return bool(trial(self._write, 1)) and not trial(self._write, 2)

    def _may_be_a_code(self) -> bool:
        point = self._point
        is_integer = self.is_generic and "float" not in point.data_type and not self.is_text
        return is_integer and not (point.unit or scaling_of(point))

    def _check_bounds(self, value: float, subject: str) -> None:
        low, high = self._point.min, self._point.max
        if low is not None and value < low:
            raise ValueError(f"{subject} below the 'min' of {shown(low, self.unit)}")
        if high is not None and value > high:
            raise ValueError(f"{subject} above the 'max' of {shown(high, self.unit)}")
        if (valid := self._point.valid) and not valid.bounds[0] <= value <= valid.bounds[1]:
            raise ValueError(f"{subject} outside 'valid', and would read back as no value")

    def _reported(self, held: Value) -> Value:
        if not (self._own_unit and self.unit and isinstance(held, int | float)):
            return held
        decimals = 0 if isinstance(held, int) else None
        if self.is_generic:
            decimals = generic_point(self._write.name, self._point).decimals
        digits = FLOAT64_DIGITS if self._point.type == "float64" else FLOAT32_DIGITS
        return temperature_change(self._own_unit, self.unit, decimals, digits)(held)


def named_write(setup: Setup, name: str) -> Write | None:
    return next((write for write in setup.writes if write.name == name), None)


def trial(write: Write, number: float) -> Sequence[Request]:
    """The requests for a number, or none if it is not taken."""
    try:
        return write.encode(str(number) if write.is_text else number)
    except ValueError:
        return ()


def written_span(request: Request) -> Span:
    return span_of(request)


def _once_written(write: Write, own: Any, requests: Sequence[Request]) -> Value:
    """What the reading back will show, if it reads just what is written. That is the rounding."""
    if write.verify is None or len(requests) != 1:
        return None
    pdu = requests[0].pdu
    function, data = {5: (1, bytes([pdu[3] & 1])), 6: (3, pdu[3:])}.get(pdu[0], (3, pdu[6:]))
    reading = write.verify(own)
    read = next(reading)
    if not isinstance(read, Request) or read.pdu[:3] != bytes([function]) + pdu[1:3]:
        return None
    try:
        reading.send(data.ljust((read.reply_size or 0) - 2, b"\0"))
    except StopIteration as end:
        holds, held = end.value
        return held if holds else None
    return None


def _as_function_16(request: Request) -> Request:
    if request.function != 6:
        return request
    return replace(request, pdu=write_registers(written_span(request).address, request.pdu[3:]).pdu)
