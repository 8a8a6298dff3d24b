"""The oven behind a Protocol Plus, and the program that it runs. Temperatures are in °F."""

import math

from daq.sim import words
from daq.sim.despatch import registers as reg

STOPPED, RUNNING, HELD = 0, 1, 2
AMBIENT = 75.0
_HEATING_LAG, _COOLING_LAG = 6.0, 120.0
_RELOAD_TIME = 20.0
_MAX_STEPS = 2000
_SOAK_OFFSET = 3


class Oven:
    """With `repeat`, an operator starts the next cycle a little after each one ends."""

    def __init__(self, holding: dict[int, int], repeat: bool) -> None:
        self._holding = holding
        self._repeat = repeat
        self.temperature = self._ramp_from = 140.0
        self.state = STOPPED
        self.segment = self.loops_left = 0
        self.soaking = self.cycle_complete = self.beeping = False
        self.seconds_left = self._idle = 0.0

    @property
    def setpoint(self) -> float:
        if self._mode != reg.PROFILE or self.state == STOPPED:
            timed = self._mode == reg.TIMER
            return self._signed(reg.TIMER_SETPOINT if timed else reg.MANUAL_SETPOINT)
        target = self._signed(self._segment_start + 2)
        if self.soaking or not self._interval_length:
            return target
        return target - (target - self._ramp_from) * self.seconds_left / self._interval_length

    @property
    def hi_limit(self) -> float:
        if (band := self._holding[reg.HI_LIMIT_BAND]) > reg.BAND_OFF:
            return self.setpoint + band
        if self._mode == reg.PROFILE:
            return self._signed(self._profile_start + reg.PROFILE_HI_LIMIT)
        return self._signed(reg.TIMER_HI_LIMIT if self._mode == reg.TIMER else reg.MANUAL_HI_LIMIT)

    @property
    def events(self) -> int:
        if self.state == STOPPED:
            return 0
        if self._mode == reg.PROFILE:
            return self._holding[self._segment_start + 1 + _SOAK_OFFSET * self.soaking]
        return self._holding[reg.TIMER_EVENTS if self._mode == reg.TIMER else reg.MANUAL_EVENTS]

    @property
    def time_left(self) -> int:
        """Two binary bytes, in the controller's time scale."""
        larger, smaller = divmod(math.ceil(self.seconds_left / self._time_unit), 60)
        return min(larger, 99) << 8 | smaller

    def press_run_hold(self) -> None:
        if self.state != STOPPED:
            self.state = HELD if self.state == RUNNING else RUNNING
            return
        no_profile = self._mode == reg.PROFILE and not self._holding[reg.PROFILE_NUMBER]
        if no_profile or self._mode > reg.PROFILE:
            return
        self.state = RUNNING
        self.cycle_complete = self.beeping = False
        if self._mode == reg.TIMER:
            self.seconds_left = self._seconds(reg.TIMER_TIME)
        elif self._mode == reg.PROFILE:
            self._begin_profile(self.temperature)

    def start(self, choice: int) -> None:
        """As autostart and power-up have it: 0 for nothing, manual, timer, or 3 for profile 1."""
        if choice and self.state == STOPPED:
            self._holding[reg.MODE] = min(choice, reg.PROFILE)
            if choice >= reg.PROFILE:
                self._holding[reg.PROFILE_NUMBER] = choice - 2
            self.press_run_hold()

    def stop(self) -> None:
        self.state = STOPPED
        self.segment = self.loops_left = 0
        self.soaking = self.cycle_complete = False
        self.seconds_left = self._idle = 0.0

    def next_segment(self) -> None:
        if self.state == STOPPED or self._mode != reg.PROFILE:
            return
        reached, start = self.setpoint, self._profile_start
        loop_to = self._holding[start + reg.LOOP_TO]
        if self.loops_left and loop_to and self.segment == self._holding[start + reg.LOOP_FROM]:
            self.loops_left -= 1
            self._begin_segment(loop_to, reached)
        elif self.segment < 8 and self._has_times(self._segment_start + reg.SEGMENT_SIZE):
            self._begin_segment(self.segment + 1, reached)
        elif (link := self._signed(start + reg.LINK_TO)) > 0:
            self._holding[reg.PROFILE_NUMBER] = link
            self._begin_profile(reached)
        elif link == 0:
            self.state, self.soaking, self.seconds_left = HELD, True, 0
            self.cycle_complete = self.beeping = True
        else:
            self._finish()

    def advance(self, seconds: float) -> None:
        steps = min(math.ceil(seconds), _MAX_STEPS)
        for _ in range(steps):
            self._step(seconds / steps)

    def _step(self, seconds: float) -> None:
        if self.state == STOPPED:
            target, lag = AMBIENT, _COOLING_LAG
            self._idle += seconds
            if self._repeat and self.cycle_complete and self._idle >= _RELOAD_TIME:
                self.press_run_hold()
        else:
            target, lag = max(self.setpoint, AMBIENT), _HEATING_LAG
        self.temperature += (target - self.temperature) * -math.expm1(-seconds / lag)
        # Bounded, as profiles with no times in them may link to each other.
        for _ in range(64):
            if self.state != RUNNING or self._mode == reg.MANUAL or self._is_outside_band:
                return
            if seconds < self.seconds_left:
                self.seconds_left -= seconds
                return
            seconds -= self.seconds_left
            self.seconds_left = 0
            self._end_interval()

    def _end_interval(self) -> None:
        if self._mode == reg.TIMER:
            self._finish()
        elif self.soaking:
            self.next_segment()
        else:
            self.soaking = True
            self.seconds_left = self._interval_length

    def _finish(self) -> None:
        self.stop()
        self.cycle_complete = self.beeping = True

    def _begin_profile(self, ramp_from: float) -> None:
        self.loops_left = self._holding[self._profile_start + reg.LOOP_COUNT]
        self._begin_segment(1, ramp_from)

    def _begin_segment(self, number: int, ramp_from: float) -> None:
        self.segment, self.soaking, self._ramp_from = number, False, ramp_from
        self.seconds_left = self._interval_length

    def _has_times(self, segment_start: int) -> bool:
        return bool(self._holding[segment_start] or self._holding[segment_start + _SOAK_OFFSET])

    def _signed(self, address: int) -> int:
        return words.to_signed(self._holding[address])

    def _seconds(self, address: int) -> int:
        larger, smaller = divmod(self._holding[address], 256)
        return (60 * larger + smaller) * self._time_unit

    @property
    def _is_outside_band(self) -> bool:
        """A guaranteed soak counts only the time within its band of the setpoint."""
        if self._mode == reg.TIMER:
            band = self._holding[reg.TIMER_SOAK_BAND]
        else:
            band = self._holding[self._profile_start + reg.SOAK_BAND] * self.soaking
        return 0 < band < abs(self.temperature - self.setpoint) and self.seconds_left > 0

    @property
    def _time_unit(self) -> int:
        return 60 if self._holding[reg.TIME_SCALE] else 1

    @property
    def _mode(self) -> int:
        return self._holding[reg.MODE]

    @property
    def _profile_start(self) -> int:
        return reg.PROFILES + reg.PROFILE_SIZE * max(self._holding[reg.PROFILE_NUMBER] - 1, 0)

    @property
    def _segment_start(self) -> int:
        return self._profile_start + reg.SEGMENT_SIZE * (self.segment - 1)

    @property
    def _interval_length(self) -> int:
        return self._seconds(self._segment_start + _SOAK_OFFSET * self.soaking)
