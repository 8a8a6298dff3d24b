"""What is said to the controller, and when."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import structlog

from daq.modbus.config import LinkSettings
from daq.modbus.requests import (
    REPORT_ID,
    Conversation,
    NoReply,
    Refused,
    Span,
    diagnostic,
    read_words,
    write_register,
)
from daq.model import Quality, Value
from daq.points.fields import Field
from daq.points.planner import overlap
from daq.points.point import Alarm, Sample
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import (
    WITHOUT_FUNCTION_17,
    Caveat,
    Context,
    Identity,
    Notice,
    Profile,
    Relearn,
    Setup,
    WrongInstrument,
)
from daq.profiles.despatch import clock, hi_limit, writes
from daq.profiles.despatch import registers as reg
from daq.profiles.despatch.config import DespatchSettings, TimeScale
from daq.profiles.despatch.points import Diagnostics, all_alarms, all_points

log = structlog.get_logger()
_BAUD_RATES = (2400, 4800, 9600, 19_200, 38_400)
_CLOCK_INTERVAL = 30.0
_LOOP_BACK_WORD = 0xAA55
_NOT_SUPPORTED = (1, 2, 3)  # how a gateway may turn down function 08
_NEEDS_DIAGNOSTICS = (reg.PV, reg.HI_LIMIT_PV, reg.COLD_JUNCTION, reg.ALARMS)
_RESTARTS = (
    (reg.POWER_FAILURES, "power_failure", "The controller lost power"),
    (reg.RESETS, "reset", "The controller was reset"),
)


def _no_value(quality: Quality) -> Callable[[int], Sample]:
    return lambda _word: (None, quality)


class Despatch(Profile):
    settings: DespatchSettings
    settings_model = DespatchSettings
    point_names = tuple(p.name for p in all_points(Diagnostics(), _no_value(Quality.NO_DATA)))
    settings_map = "daq.profiles.despatch.settings:DespatchMap"
    write_names = writes.NAMES
    output_names = ("setpoint", "manual_setpoint", "timer_setpoint")
    unlearned_writes = ("stop",)
    faults = ("wrong_instrument",)
    timeout = 1.25  # it may take a second to answer
    max_block = 50
    readable = reg.READABLE
    illegal = reg.ILLEGAL
    secret = reg.PASSWORDS
    never_write = (*reg.FACTORY, *reg.LINK_SETTINGS)
    once_writable = reg.LINK_SETTINGS

    def __init__(self, settings: DeviceSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._diagnostics = Diagnostics()
        self._reads_diagnostics = self.settings.diagnostics
        self._scale_word: int | None = None  # holding 403; None while it is locked
        self._was_in_setup = False
        self._drift: float | None = None
        self._clock_due = -math.inf

    def assumed(self) -> Setup:
        return self._setup(None, _no_value(Quality.NO_DATA))

    def link_warnings(self, link: LinkSettings) -> list[str]:
        warnings = []
        if link.framing == "ascii":
            warnings.append("the Despatch controller speaks only RTU, not ASCII")
        if link.serial and link.parity == "none" and link.stop_bits != 2:
            warnings.append(
                "with no parity the Despatch controller needs two stop bits: set 'stop_bits: 2'"
            )
        if link.serial and link.baud not in _BAUD_RATES:
            rates = ", ".join(map(str, _BAUD_RATES))
            warnings.append(f"the Despatch controller has no {link.baud} baud, only {rates}")
        return warnings

    def login(self) -> Conversation[None]:
        if self.settings.security_code is not None:
            yield from self.require_identity()
            code = int(self.settings.security_code.get_secret_value())
            yield write_register(reg.SECURITY_CODE.address, code, secret=True)

    def learn(self) -> Conversation[Setup]:
        self._reads_diagnostics = self.settings.diagnostics
        self._diagnostics.word = None
        # Noted here, so that the first scan does not log in again for a restart before the login.
        resets, power_failures = yield from read_words("input", reg.RESETS.address, 2)
        self._note_restarts({reg.RESETS: resets, reg.POWER_FAILURES: power_failures})
        word = self._scale_word = yield from self._read_time_scale()

        scale = self.settings.time_scale if word is None else reg.TIME_SCALES.get(word)
        problems: list[tuple[str | None, str]] = []
        unscaled = Quality.NO_DATA
        if word is None and self.settings.security_code is not None:
            problems.append((None, f"'security_code' does not unlock {reg.TIME_SCALE.span}"))
            unscaled = Quality.REJECTED
        elif word is not None and scale is None:
            problem = f"{reg.TIME_SCALE.span} holds {word}, but a time scale is 0 or 1"
            problems.append(("time_remaining", problem))
            unscaled = Quality.DEVICE_FAULT
        decode_time = partial(reg.decode_time, scale) if scale else _no_value(unscaled)
        return self._setup(scale, decode_time, tuple(problems))

    def refresh(self) -> Conversation[None]:
        if (yield from self._read_time_scale()) != self._scale_word:
            raise Relearn

    def inspect(self, raws: Mapping[Field, Any]) -> Conversation[None]:
        self._note_cycle(raws)
        restarted = self._note_restarts(raws)
        left_setup = False
        if reg.MODE in raws:
            in_setup = raws[reg.MODE] == reg.SETUP_MODE
            left_setup, self._was_in_setup = self._was_in_setup and not in_setup, in_setup
        if restarted:
            yield from self.login()
        if restarted or left_setup:
            yield from self.refresh()
        if self._reads_diagnostics and any(field in raws for field in _NEEDS_DIAGNOSTICS):
            yield from self._read_diagnostics()
        if self._watches_clock and self.context.clock() >= self._clock_due:
            self._clock_due = self.context.clock() + _CLOCK_INTERVAL
            self._drift = yield from clock.read_drift(self.settings.zone)

    @classmethod
    def identify(cls) -> Conversation[Identity | None]:
        try:
            answer = yield REPORT_ID
        except Refused:
            return None
        # An Acromag 913MB has id 1 too, but follows it with a run indicator.
        match = re.fullmatch(rb"\x01(V[ 0-9][0-9]\.[0-9])", answer)
        return Identity("Despatch Protocol Plus", match[1].decode()) if match else None

    def require_identity(self) -> Conversation[None]:
        if self.settings.identify and not (yield from self.identify()):
            raise WrongInstrument("a Despatch Protocol Plus", WITHOUT_FUNCTION_17)

    def check_generic(self, span: Span) -> Conversation[None]:
        if overlap(span, reg.ACKNOWLEDGE.span):
            yield from hi_limit.require_no_trip(self.settings.hi_limit_tripped)
        if any(overlap(span, field.span) for field in hi_limit.MODE_OF):
            yield from hi_limit.require_no_band()

    def generic_caveat(self, span: Span) -> Conversation[Caveat | None]:
        for field in hi_limit.MODE_OF:
            if overlap(span, field.span) and (found := (yield from hi_limit.caveat(field))):
                return Caveat(found.outcome, found.text.format(f"{found.in_force} °F"))
        return None

    def comms_test(self) -> Conversation[dict[str, Value]]:
        if (yield from _diagnose(reg.LOOP_BACK, _LOOP_BACK_WORD)) != _LOOP_BACK_WORD:
            raise NoReply("the loop-back test came back changed")
        word = yield from _diagnose(reg.DIAGNOSTIC_REGISTER)
        results: dict[str, Value] = {
            "loop_back": "ok",
            "eeprom_error": int(bool(word & reg.EEPROM_ERROR)),
            "ad_error": int(bool(word & reg.AD_ERROR)),
        }
        for name, sub_function in reg.COUNTERS.items():
            results[name] = yield from _diagnose(sub_function)
        results["resets"], results["power_failures"] = yield from read_words(
            "input", reg.RESETS.address, 2
        )
        return results

    def _setup(
        self,
        scale: TimeScale | None,
        decode_time: Callable[[int], Sample],
        problems: tuple[tuple[str | None, str], ...] = (),
    ) -> Setup:
        # The field only sets when it is tested: `inspect` reads the clock.
        wrong_time = "has a clock that shows the wrong day or time; write 1 to 'set_clock'"
        drift = Alarm("clock_drift", wrong_time, (reg.ALARMS,), self._has_drifted)
        alarms = all_alarms(self._diagnostics, self.settings.hi_limit_tripped)
        return Setup(
            all_points(self._diagnostics, decode_time, self.settings.running_state),
            (*alarms, (None, drift)) if self._watches_clock else alarms,
            with_status=(reg.RESETS, reg.POWER_FAILURES, reg.CYCLE_COMPLETE),
            writes=writes.named_writes(self.settings, scale),
            problems=problems,
        )

    @property
    def _watches_clock(self) -> bool:
        return bool(self.settings.max_clock_drift) and self.settings.security_code is not None

    def _has_drifted(self, _alarms: int) -> bool | None:
        """Between the limit and a minute less it stays as it is, since the clock has no seconds."""
        limit = self.settings.max_clock_drift or math.inf
        if self._drift is None or max(limit - 60, clock.AS_SET) < abs(self._drift) <= limit:
            return None
        return abs(self._drift) > limit

    def _read_time_scale(self) -> Conversation[int | None]:
        """None if it is locked. With no security code it would be, so it is not asked for."""
        if self.settings.security_code is None:
            return None
        return (yield from reg.read_if_unlocked(reg.TIME_SCALE))

    def _read_diagnostics(self) -> Conversation[None]:
        try:
            self._diagnostics.word = yield from _diagnose(reg.DIAGNOSTIC_REGISTER)
        except Refused as refusal:
            if refusal.code not in _NOT_SUPPORTED:
                raise
            self._diagnostics.word, self._reads_diagnostics = None, False
            log.warning(
                "function 08 is refused, so A/D and EEPROM faults will not be seen",
                link=self.settings.link,
                address=self.settings.address,
            )

    def _note_cycle(self, raws: Mapping[Field, Any]) -> None:
        complete = raws.get(reg.CYCLE_COMPLETE)
        if complete in (0, 1):
            if complete and self.context.memory.get("cycle_complete") == 0:
                notice = Notice("message", "cycle_complete", "The oven's cycle is complete")
                self.context.notices.append(notice)
            self.context.memory["cycle_complete"] = complete

    def _note_restarts(self, raws: Mapping[Field, Any]) -> bool:
        restarted = False
        for field, code, message in _RESTARTS:
            if (count := raws.get(field)) is None:
                continue
            before = self.context.memory.get(code, count)
            self.context.memory[code] = count
            if count != before:
                restarted = True
                message += f"; its count went from {before} to {count}"
                self.context.notices.append(
                    Notice("system", code, message, value=count, severity="warning")
                )
        return restarted


def _diagnose(sub_function: int, word: int = 0) -> Conversation[int]:
    answer = yield diagnostic(sub_function, word)
    if int.from_bytes(answer[:2]) != sub_function:
        raise NoReply("the reply is to another diagnostic request")
    return int.from_bytes(answer[2:])
