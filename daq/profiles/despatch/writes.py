"""The controller's named writes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from daq.modbus.requests import Conversation, Request, write_register
from daq.model import Value
from daq.points.fields import Field
from daq.profiles.contract import Write
from daq.profiles.despatch import registers as reg
from daq.profiles.despatch.config import DespatchSettings, TimeScale

Check = Callable[[float], Conversation[None]]
NAMES = (
    *("setpoint", "hi_limit_setpoint", "manual_setpoint", "manual_hi_limit"),
    *("timer_setpoint", "timer_hi_limit", "timer_time", "mode", "profile"),
    *("run", "hold", "run_hold", "stop", "segment_advance", "acknowledge"),
)


def named_writes(settings: DespatchSettings, scale: TimeScale | None) -> tuple[Write, ...]:
    running, held = settings.running_state, settings.held_state
    states = {reg.STOPPED: "stopped", running: "running", held: "on hold"}

    def needs(*allowed_states: int, mode: int | None = None) -> Check:
        def check(_value: float) -> Conversation[None]:
            if mode is not None:
                yield from _expect(reg.MODE, (mode,), _MODE_WORDS)
            if allowed_states:
                yield from _expect(reg.RUN_STATE, allowed_states, states)

        return check

    stopped = needs(reg.STOPPED)
    return (
        _temperature("setpoint", reg.MANUAL_SETPOINT, needs(mode=reg.MANUAL_MODE)),
        _temperature(
            "hi_limit_setpoint", reg.MANUAL_HI_LIMIT, needs(reg.STOPPED, mode=reg.MANUAL_MODE)
        ),
        _temperature("manual_setpoint", reg.MANUAL_SETPOINT),
        _temperature("manual_hi_limit", reg.MANUAL_HI_LIMIT, stopped),
        _temperature("timer_setpoint", reg.TIMER_SETPOINT),
        _temperature("timer_hi_limit", reg.TIMER_HI_LIMIT, stopped),
        _timer_time(scale, stopped),
        _stored("mode", reg.MODE, _mode, stopped),
        _stored("profile", reg.PROFILE, _profile, stopped),
        # Run and hold are one key, so each first makes sure that the key will do what is meant.
        _key("run", reg.RUN_STATE, running, needs(reg.STOPPED, held), reads_back=True),
        _key("hold", reg.RUN_STATE, held, needs(running), reads_back=True),
        _key("run_hold", reg.RUN_STATE, 1),
        _key("stop", reg.RUN_STATE, reg.STOPPED, reads_back=True, repeatable=True),
        _key(
            "segment_advance", reg.SEGMENT_ADVANCE, 1, needs(running, held, mode=reg.PROFILE_MODE)
        ),
        _key("acknowledge", reg.ACKNOWLEDGE, 1),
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


def _timer_time(scale: TimeScale | None, check: Check) -> Write:
    def seconds(word: int) -> Value:
        return reg.decode_time(scale, word)[0] if scale else None

    return _stored("timer_time", reg.TIMER_TIME, partial(_time_word, scale), check, "s", seconds)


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
        raise ValueError("the time scale is not known: set 'security_code' or 'time_scale'")
    step = reg.SECONDS_A_COUNT[scale]
    if not 0 <= seconds < 6000 * step or seconds % step:
        raise ValueError(f"in {scale}, a time is 0 to {5999 * step} s, in steps of {step} s")
    high, low = divmod(int(seconds) // step, 60)
    return high << 8 | low
