"""The controller's settings and its eight recipes, which its manual calls profiles."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from daq.modbus.requests import ILLEGAL_ADDRESS, Conversation, Span
from daq.model import Value
from daq.profiles.despatch import registers as reg
from daq.profiles.despatch.codings import Duration, TimeOfDay
from daq.profiles.settings.codings import SWITCH, Choice, Coding, Degrees, Flags, Number, signed
from daq.profiles.settings.contract import (
    Change,
    KeyPath,
    Plan,
    Registers,
    Setting,
    SettingsMap,
    Step,
    read_spans,
)

_PROFILES, _PROFILE_SIZE, _HI_LIMIT = 405, 46, 40
_AUTOSTART, _RELAYS, _PAGES = 773, 1024, 1280
_LOWEST, _HIGHEST = 45, 46
_NEVER_READ = Span("holding", 400, 1)
_EIGHT = range(1, 9)
_DAYS = ("sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday")
# Each is of one page of the keypad, since one locked register fails a whole request.
_BLOCKS = (
    *((1, 1), (10, 12), (13, 14), (16, 18), (20, 22), (23, 25), (26, 30), (31, 31), (35, 35)),
    *((36, 41), (45, 47), (54, 55), (64, 68), (403, 403), (405, 772), (773, 787), (1024, 1055)),
    *((1136, 1139), (1280, 1289)),
)
# Each hi-limit, and the setpoints that may not be above it.
_LIMITED = {17: (16,), 65: (64,)} | {
    first + _HI_LIMIT: tuple(range(first + 2, first + _HI_LIMIT, 5))
    for first in range(_PROFILES, _AUTOSTART, _PROFILE_SIZE)
}
_WRITES = {
    16: ("setpoint", "manual_setpoint"),
    17: ("hi_limit_setpoint", "manual_hi_limit"),
    64: ("timer_setpoint",),
    65: ("timer_hi_limit",),
}

_EVENTS = Flags({bit: str(bit + 1) for bit in range(4)})
_STARTS = Choice({0: "off", 1: "manual", 2: "timer"} | {n + 2: f"profile {n}" for n in _EIGHT})
_LINKS = Choice({-2: "standby", -1: "stop", 0: "hold"} | {n: f"profile {n}" for n in _EIGHT})
_SEGMENTS = Number(1, 8, off=0)
_REPEATS, _SECONDS = Number(0, 9999, "repeats/min"), Number(0, 9999, "s")
_PAGE_NAMES = (
    *("profiles", "autostart", "pid", "control", "communication", "clock", "relays", "test"),
    *("zone_calibration", "sensor_calibration"),
)

Row = tuple[str, int, Coding]


def _choice(*names: str) -> Choice:
    return Choice(dict(enumerate(names)))


def _group(path: KeyPath, first: int, *rows: Row, read_only: str | None = None) -> list[Setting]:
    return [
        Setting(
            (*path, name), Span("holding", at, 1), coding, read_only, points=_WRITES.get(at, ())
        )
        for name, offset, coding in rows
        for at in [first + offset]
    ]


class DespatchMap(SettingsMap):
    why_unread = "it is locked; set 'security_code' to the password of its level"
    recipe_points = ("mode", "profile", "run_state")

    def read(self) -> Conversation[Registers]:
        spans = [Span("holding", first, last - first + 1) for first, last in _BLOCKS]
        limit = self.profile.settings.max_block or self.profile.max_block
        return read_spans(spans, min(limit, self.profile.max_block), (ILLEGAL_ADDRESS,))

    def declare(self, registers: Registers) -> Sequence[Setting]:
        degrees = Degrees(-999, 9999, unit=self.unit, own="°F")
        band = replace(degrees, low=0, is_difference=True)
        offset, soak_band = replace(band, low=-999), replace(band, low=1, off=0)
        scale = _group(("control",), 403, ("time_scale", 0, _choice("mm:ss", "hh:mm")))[0]
        settings = [
            replace(scale, governs=True),
            *_group(
                ("control",),
                0,
                ("type", 31, _choice("heat", "cool", "heat and cool")),
                ("cycle_time", 25, _SECONDS),
                ("hysteresis", 23, band),
                ("hi_limit_band", 24, replace(band, low=reg.BAND_OFF + 1, off=reg.BAND_OFF)),
                ("lowest_setpoint", _LOWEST, degrees),
                ("highest_setpoint", _HIGHEST, degrees),
                ("hi_limit_overhead", 47, band),
                ("start_at_power_up", 36, SWITCH),
                ("power_up_mode", 37, _STARTS),
                ("power_fail_recovery", 40, _choice("stop", "restart", "hold", "resume")),
                ("recovery_time_limit", 41, Duration("hh:mm")),
                ("analog_output", 14, _choice("control", "process")),
                ("process_output_low", 54, degrees),
                ("process_output_high", 55, degrees),
            ),
            *_group(
                ("keypad",),
                0,
                ("display_unit", 1, _choice("°F", "°C")),
                ("key_beep", 10, SWITCH),
                ("end_of_cycle_beep", 11, SWITCH),
                ("alarm_beep", 12, SWITCH),
                ("setpoint_change", 13, SWITCH),
            ),
        ]
        for name, first, shift in (("heat", 20, 29), ("cool", 26, 30)):
            settings += _group(
                ("pid", name),
                first,
                ("proportional_band", 0, band),
                ("integral", 1, _REPEATS),
                ("derivative", 2, _SECONDS),
                ("offset", shift - first, offset),
            )
        settings += _group(
            ("pid",), 35, ("auto_tune", 0, SWITCH), read_only="it starts a tuning run"
        )
        targets = (("setpoint", 0, degrees), ("hi_limit", 1, degrees), ("events", 2, _EVENTS))
        settings += _group(("manual",), 16, *targets)
        settings += _group(("timer",), 64, *targets, ("soak_band", 4, soak_band))
        settings += self._timed(registers, ("timer",), 64, ("time", 3))
        for number in _EIGHT:
            settings += self._profile(registers, number, degrees, soak_band)
        settings += _group(("autostart",), _AUTOSTART, ("enabled", 0, SWITCH))
        for index, day in enumerate(_DAYS):
            rows = ("mode", 1, _STARTS), ("time", 2, TimeOfDay())
            settings += _group(("autostart", day), _AUTOSTART + 2 * index, *rows)
        for index in range(4):
            settings += _relay(index, degrees, band)
        return [*settings, *_never_written()]

    def _timed(
        self, registers: Registers, path: KeyPath, first: int, row: tuple[str, int]
    ) -> list[Setting]:
        """A time is 60 times off by the wrong scale, so without the scale it counts as unread."""
        scale = reg.TIME_SCALES.get(registers.holding(reg.TIME_SCALE.address))
        (setting,) = _group(path, first, (*row, Duration(scale)))
        return [setting if scale else replace(setting, span=_NEVER_READ)]

    def _profile(
        self, registers: Registers, number: int, degrees: Coding, soak_band: Coding
    ) -> Iterator[Setting]:
        name, first = f"profile_{number}", _PROFILES + _PROFILE_SIZE * (number - 1)
        yield from _group(
            (name,),
            first + _HI_LIMIT,
            ("hi_limit", 0, degrees),
            ("soak_band", 5, soak_band),
            ("loop_from", 1, _SEGMENTS),
            ("loop_to", 2, _SEGMENTS),
            ("loops", 3, Number(0, 99)),
            ("at_end", 4, _LINKS),
        )
        for segment in _EIGHT:
            path, at = (name, f"segment_{segment}"), first + 5 * (segment - 1)
            yield from self._timed(registers, path, at, ("ramp_time", 0))
            yield from _group(path, at, ("ramp_events", 1, _EVENTS), ("temperature", 2, degrees))
            yield from self._timed(registers, path, at, ("soak_time", 3))
            yield from _group(path, at, ("soak_events", 4, _EVENTS))

    def problems(self, plan: Plan) -> Iterable[tuple[KeyPath, str]]:
        changed = {change.setting.span.address: change.setting.path for change in plan.changes}
        shown = Degrees(-999, 9999, unit=self.unit, own="°F")

        def out_of_order(
            low: int, high: int, lower: str, upper: str
        ) -> Iterator[tuple[KeyPath, str]]:
            below, above = plan.wanted.holding(low), plan.wanted.holding(high)
            if below is None or above is None or signed(below) <= signed(above):
                return
            if low in changed:
                yield changed[low], f"is above {upper} of {shown.show((above,))}"
            elif high in changed:
                yield changed[high], f"is below {lower} of {shown.show((below,))}"

        yield from out_of_order(_LOWEST, _HIGHEST, "the lowest setpoint", "the highest setpoint")
        for limit, setpoints in _LIMITED.items():
            for at in setpoints:
                yield from out_of_order(at, limit, "a setpoint", "its hi-limit")
                if at in changed:
                    yield from out_of_order(at, _HIGHEST, "", "the highest setpoint")
                    yield from out_of_order(_LOWEST, at, "the lowest setpoint", "")

    def check_state(self, plan: Plan) -> Conversation[None]:
        if (yield from reg.MODE.read()) == reg.SETUP_MODE:
            raise ValueError("somebody is in the controller's setup pages, at its keypad")
        # Even the setpoints that it would take: a file must not move a running oven.
        if (yield from reg.RUN_STATE.read()) != reg.STOPPED:
            raise ValueError("the controller is running or on hold, and a restore needs it stopped")

    def steps(self, plan: Plan) -> Sequence[Step]:
        def turn(change: Change) -> int:
            """A limit is widened before what it limits is written, and narrowed after it."""
            at = change.setting.span.address
            rises = signed(plan.wanted.holding(at) or 0) > signed(plan.held.holding(at) or 0)
            if at in (_LOWEST, _HIGHEST, 47):
                return -2 if rises != (at == _LOWEST) else 2
            if at in _LIMITED:
                return -1 if rises else 1
            # What makes the oven start by itself is armed last, and disarmed first.
            return (3 if rises else -3) if at in (36, _AUTOSTART) else 0

        return super().steps(plan._replace(changes=sorted(plan.changes, key=turn)))

    @classmethod
    def recipe(cls, readings: Mapping[str, Value]) -> str | None:
        if not readings.get("run_state"):
            return None
        if readings.get("mode") == reg.PROFILE_MODE:
            return f"profile_{number}" if (number := readings.get("profile")) else None
        names: dict[Value, str] = {reg.MANUAL_MODE: "manual", reg.TIMER_MODE: "timer"}
        return names.get(readings.get("mode"))


def _relay(index: int, degrees: Coding, band: Coding) -> list[Setting]:
    actions = ("normally de-energised", "normally energised")
    deviations = ("above setpoint", "below setpoint", "off setpoint")
    return _group(
        (f"relay_{index + 1}",),
        _RELAYS + 8 * index,
        ("type", 0, _choice("off", "alarm", "cycle", "event")),
        ("action", 1, _choice(*actions, *(f"{action} latching" for action in actions))),
        ("alarm_type", 2, _choice("high", "low", *deviations)),
        ("alarm_setpoint", 3, degrees),
        ("alarm_deviation", 4, band),
        ("alarm_inhibit", 5, SWITCH),
        ("event_type", 6, _choice("time", "temperature")),
        ("event_setpoint", 7, degrees),
    )


def _never_written() -> list[Setting]:
    levels = _choice("level 2", "level 1")
    pages = ((name, index, levels) for index, name in enumerate(_PAGE_NAMES))
    return [
        *_group(("access",), _PAGES, *pages, read_only="it decides who may change settings"),
        *_group(
            ("communication",),
            1136,
            ("address", 0, Number(1, 247)),
            ("enabled", 1, SWITCH),
            ("baud", 2, _choice("2400", "4800", "9600", "19200", "38400")),
            ("parity", 3, _choice("none", "odd", "even")),
            read_only="a write would cut the link",
        ),
    ]
