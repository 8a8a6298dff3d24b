"""The controller's named writes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import partial

from daq.modbus.requests import Conversation, Request, write_register
from daq.model import Value
from daq.points.fields import Field
from daq.profiles.contract import Write
from daq.profiles.despatch import clock, hi_limit
from daq.profiles.despatch import registers as reg
from daq.profiles.despatch.config import DespatchSettings, TimeScale

Check = Callable[[float], Conversation[None]]
NAMES = (
    *("setpoint", "hi_limit_setpoint", "manual_setpoint", "manual_hi_limit"),
    *("timer_setpoint", "timer_hi_limit", "timer_time", "mode", "profile"),
    *("run", "hold", "run_hold", "stop", "segment_advance", "acknowledge", "rearm_hi_limit"),
    *("manual_events", "timer_events", "keypad_lock", "auto_tune", "set_clock"),
)


def named_writes(settings: DespatchSettings, scale: TimeScale | None) -> tuple[Write, ...]:
    running, held = settings.running_state, settings.held_state
    states = {reg.STOPPED: "stopped", running: "running", held: "on hold"}

    def needs(*allowed_states: int, modes: tuple[int, ...] = ()) -> Check:
        def check(_value: float) -> Conversation[None]:
            if modes:
                yield from _expect(reg.MODE, modes, _MODE_WORDS)
            if allowed_states:
                yield from _expect(reg.RUN_STATE, allowed_states, states)

        return check

    def may_run(value: float) -> Conversation[None]:
        yield from needs(reg.STOPPED, held, modes=_RUN_MODES)(value)
        mode = yield from reg.MODE.read()
        if mode == reg.PROFILE_MODE and not (yield from reg.PROFILE.read()):
            raise ValueError("no profile is selected")
        if settings.declares_run_states:
            return
        if (yield from reg.RUN_STATE.read()) == reg.STOPPED:
            if (yield from reg.OUTPUT.read()):
                raise ValueError(f"the control output is not 0, {_MAY_BE_RUNNING}")
        # Only a time that counts seconds can show, by standing still, that this is a hold.
        elif mode == reg.MANUAL_MODE or scale != "mm:ss":
            raise ValueError(f"the controller seems to be on hold, {_MAY_BE_RUNNING}")

    def is_rearmed(_value: float) -> Conversation[tuple[bool, Value]]:
        done = yield from hi_limit.is_armed(tripped)
        return done, int(done)

    tripped, stopped, manual = settings.hi_limit_tripped, needs(reg.STOPPED), (reg.MANUAL_MODE,)
    run = _key("run", reg.RUN_STATE, running, may_run, reads_back=True)
    if not settings.declares_run_states:
        counting = f"the time is counting down, {_MAY_BE_RUNNING}"
        run = replace(run, at_rest=(reg.TIME_REMAINING, counting))
    rearm = _key(
        "rearm_hi_limit", reg.ACKNOWLEDGE, 1, lambda _: hi_limit.require_past_trip(tripped)
    )
    return (
        _temperature("setpoint", reg.MANUAL_SETPOINT, needs(modes=manual)),
        _hi_limit("hi_limit_setpoint", reg.MANUAL_HI_LIMIT, needs(reg.STOPPED, modes=manual)),
        _temperature("manual_setpoint", reg.MANUAL_SETPOINT),
        _hi_limit("manual_hi_limit", reg.MANUAL_HI_LIMIT, stopped),
        _temperature("timer_setpoint", reg.TIMER_SETPOINT),
        _hi_limit("timer_hi_limit", reg.TIMER_HI_LIMIT, stopped),
        _timer_time(scale, stopped),
        _stored("mode", reg.MODE, _mode, stopped),
        _stored("profile", reg.PROFILE, _profile, stopped),
        # Run and hold are one key, so each first makes sure that the key will do what is meant.
        run,
        _key("hold", reg.RUN_STATE, held, needs(running, modes=_RUN_MODES), reads_back=True),
        _key("run_hold", reg.RUN_STATE, 1, needs(modes=_RUN_MODES)),
        _key("stop", reg.RUN_STATE, reg.STOPPED, reads_back=True, repeatable=True),
        _key(
            "segment_advance",
            reg.SEGMENT_ADVANCE,
            1,
            needs(running, held, modes=(reg.PROFILE_MODE,)),
        ),
        # These two are one key as well.
        _key("acknowledge", reg.ACKNOWLEDGE, 1, lambda _: hi_limit.require_no_trip(tripped)),
        replace(rearm, verify=is_rearmed),
        _stored("manual_events", reg.MANUAL_EVENTS, _events, stopped),
        _stored("timer_events", reg.TIMER_EVENTS, _events, stopped),
        _stored("keypad_lock", reg.KEYPAD_LOCK, _switch, _unlocked(reg.KEYPAD_LOCK, needs())),
        _stored("auto_tune", reg.AUTO_TUNE, _switch, _unlocked(reg.AUTO_TUNE, stopped)),
        _set_clock(settings.zone, _unlocked(clock.DAY, stopped)),
    )


_RUN_MODES = (reg.MANUAL_MODE, reg.TIMER_MODE, reg.PROFILE_MODE)
_MAY_BE_RUNNING = (
    "and if it is in fact running, the key would put it on hold; watch what 'run_state' shows "
    "while it runs, and give that as 'running_state'"
)
_MODE_WORDS = {number: f"in {name} mode" for number, name in reg.MODES.items()}


def _expect(field: Field, allowed: tuple[int, ...], words: dict[int, str]) -> Conversation[None]:
    found = yield from field.read()
    if found not in allowed:
        now = words.get(found, f"in an unknown state ({field.span} holds {found})")
        wanted = " or ".join(words[state] for state in allowed)
        raise ValueError(f"the controller is {now}, and this write needs it {wanted}")


def _stored(
    name: str,
    field: Field,
    to_raw: Callable[[float], int],
    check: Check | None,
    unit: str | None = None,
    from_raw: Callable[[int], Value] = int,
) -> Write:
    """A register that keeps what is written."""

    def encode(value: float) -> list[Request]:
        return [write_register(field.address, to_raw(value) & 0xFFFF)]

    def verify(value: float) -> Conversation[tuple[bool, Value]]:
        raw = yield from field.read()
        return raw == to_raw(value), from_raw(raw)

    return Write(name, encode, verify, unit=unit, check=check)


def _temperature(name: str, field: Field, check: Check | None = None) -> Write:
    return _stored(name, field, _whole_degrees, check, "°F")


def _hi_limit(name: str, field: Field, in_state: Check) -> Write:
    def check(degrees: float) -> Conversation[None]:
        yield from in_state(degrees)
        yield from hi_limit.require_no_band()

    return replace(_temperature(name, field, check), caveat=lambda _: hi_limit.caveat(field))


def _timer_time(scale: TimeScale | None, in_state: Check) -> Write:
    def check(value: float) -> Conversation[None]:
        yield from in_state(value)
        word = yield from reg.read_if_unlocked(reg.TIME_SCALE)
        if word is None:
            raise ValueError(
                "the controller's time scale is locked, and a wrong one makes a time 60 times too "
                "long or short: set a 'security_code' that unlocks it"
            )
        if reg.TIME_SCALES.get(word) != scale:
            raise ValueError(f"the controller's time scale is not {scale}")

    def seconds(word: int) -> Value:
        return reg.decode_time(scale, word)[0] if scale else None

    return _stored("timer_time", reg.TIMER_TIME, partial(_time_word, scale), check, "s", seconds)


def _unlocked(field: Field, in_state: Check) -> Check:
    def check(value: float) -> Conversation[None]:
        yield from in_state(value)
        if (yield from reg.read_if_unlocked(field)) is None:
            raise ValueError("it is locked: set 'security_code' to the password of its level")

    return check


def _set_clock(zone: tzinfo, check: Check) -> Write:
    def encode(value: float) -> Sequence[Request]:
        if value != 1:
            raise ValueError("write 1 to carry out 'set_clock'")
        return clock.setting_requests(zone)

    def verify(_value: float) -> Conversation[tuple[bool, Value]]:
        drift = yield from clock.read_drift(zone)
        done = drift is not None and abs(drift) <= clock.AS_SET
        return done, int(done)

    return Write("set_clock", encode, verify, check=check)


def _key(
    name: str,
    field: Field,
    word: int,
    check: Check | None = None,
    *,
    reads_back: bool = False,
    repeatable: bool = False,
) -> Write:
    """A register that stands for a key of the front panel."""

    def encode(value: float) -> list[Request]:
        if value != 1:
            raise ValueError(f"write 1 to carry out '{name}'")
        return [write_register(field.address, word, repeatable=repeatable)]

    def verify(_value: float) -> Conversation[tuple[bool, Value]]:
        done = (yield from field.read()) == word
        return done, int(done)

    return Write(name, encode, verify if reads_back else None, check=check)


def _whole_degrees(degrees: float) -> int:
    if not -999 <= degrees <= 9999:
        raise ValueError("the controller's temperatures go from -999 to 9999 °F")
    return round(degrees)


def _switch(value: float) -> int:
    if value not in (0, 1):
        raise ValueError("write 1 for on, or 0 for off")
    return int(value)


def _events(value: float) -> int:
    if value not in range(16):
        raise ValueError("events 1 to 4 count as 1, 2, 4 and 8: write their sum, from 0 to 15")
    return int(value)


def _mode(mode: float) -> int:
    if mode not in (1, 2, 3, 4):
        raise ValueError("a mode is 1 (manual), 2 (timer), 3 (profile) or 4 (autostart)")
    return int(mode)


def _profile(number: float) -> int:
    if number not in range(9):
        raise ValueError("a profile is 1 to 8, or 0 for none")
    return int(number)


def _time_word(scale: TimeScale | None, seconds: float) -> int:
    if scale is None:
        raise ValueError("the time scale is not known: set 'security_code'")
    step = reg.SECONDS_A_COUNT[scale]
    if not 0 <= seconds < 6000 * step or seconds % step:
        raise ValueError(f"in {scale}, a time is 0 to {5999 * step} s, in steps of {step} s")
    high, low = divmod(int(seconds) // step, 60)
    return high << 8 | low
