"""Whether a limit from the config is exceeded: thresholds, hysteresis, delays and rates."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from daq.alarms.config import DEVIATIONS, RATES, LimitSettings
from daq.model import PointInfo
from daq.temperatures import temperature_symbol

# A few units in the last place of each operand, so that 18.7 - 18.5 is neither above nor below 0.2.
_NOISE = 5e-16
_RATE_SAMPLES = 100  # kept for one window, however fast the scans come
_FRESH_SECONDS = 10.0
_FRESH_INTERVALS = 3
_TIME_BASES = {1.0: "/s", 60.0: "/min", 3600.0: "/h", 86_400.0: "/d"}


def _elapsed(start: float, end: float) -> float:
    return round(end - start, 6)


def _exact(number: float) -> float:
    """Whole numbers are compared as integers, which a float would round above 2**53."""
    return int(number) if number % 1 == 0 else number


class Reference:
    """The latest reading of a point that a deviation may be measured from."""

    def __init__(self) -> None:
        self.exists: bool | None = None  # None until its device has been learned
        self.label = ""
        self._value: float | None = None
        self._read_at: float | None = None
        self._fresh_for = _FRESH_SECONDS

    def update(self, value: float | None, now: float) -> None:
        if self._read_at is not None:
            self._fresh_for = max(_FRESH_SECONDS, _FRESH_INTERVALS * (now - self._read_at))
        self.exists, self._value, self._read_at = True, value, now

    def declare(self, exists: bool) -> None:
        self.exists, self._value = exists, None

    def forget(self) -> None:
        self._value = None

    def current(self, now: float) -> float | None:
        if self._read_at is None or now - self._read_at > self._fresh_for:
            return None
        return self._value


class _Trend:
    """The recent values of a point."""

    def __init__(self, window: float) -> None:
        self._window = window
        self._samples: deque[tuple[float, float]] = deque()
        self._last_value_at = 0.0
        self.interrupted = False

    def forget(self) -> None:
        self._samples.clear()

    def add(self, value: float, now: float) -> tuple[float, float] | None:
        """Returns the age and value of the newest sample that is a whole window old."""
        samples, window = self._samples, self._window
        if self.interrupted and _elapsed(self._last_value_at, now) > window:
            samples.clear()
        self.interrupted, self._last_value_at = False, now
        if not samples or now - samples[-1][0] >= window / _RATE_SAMPLES:
            samples.append((now, value))
        while len(samples) > 1 and _elapsed(samples[1][0], now) >= window:
            samples.popleft()
        then, old = samples[0]
        age = _elapsed(then, now)
        return (age, old) if age >= window else None


class Limit:
    """The running state of one limit."""

    def __init__(self, settings: LimitSettings) -> None:
        self.settings = settings
        self.holds = False
        self.may_clear = True
        self._unit: str | None = None
        # Names may hold dots, so `from` can have several readings. The first that exists counts.
        self.references: Sequence[Reference] = ()
        kind = settings.kind
        self._threshold, self._hysteresis = _exact(settings.threshold), _exact(settings.hysteresis)
        self._sign = -1 if kind in ("below", "deviation_in") else 1
        self._is_deviation = kind in DEVIATIONS
        self._per = settings.per or 1.0
        self._direction = -1 if kind == "fall" else 1
        self._trend = _Trend(settings.window or self._per) if kind in RATES else None
        self._changing_since: float | None = None

    @property
    def has_lost_reference(self) -> bool:
        return bool(self.references) and all(each.exists is False for each in self.references)

    def forget_trend(self) -> None:
        if self._trend is not None:
            self._trend.forget()

    def interrupt_trend(self) -> None:
        if self._trend is not None:
            self._trend.interrupted = True

    def relearned(self) -> None:
        """A device that comes back has only been away. Any other may have been rescaled."""
        if self._trend is not None and not self._trend.interrupted:
            self._trend.forget()

    def takes_unit(self, unit: str | None) -> None:
        if unit != self._unit:
            self._unit = unit
            self.forget_trend()

    def reset(self, holds: bool) -> None:
        self.holds, self._changing_since = holds, None

    def step(self, value: float | None, now: float) -> bool:
        """Takes a reading, and returns whether `holds` has changed."""
        if value is None:
            self.interrupt_trend()
            return False
        if self._trend is not None:
            if (start := self._trend.add(value, now)) is None:
                return False
            age, old = start
            measure = self._direction * (value - old) * self._per / age
            is_exact = isinstance(value - old, int)
            size = abs(measure) if is_exact else (abs(value) + abs(old)) * self._per / age
        elif self._is_deviation:
            if (origin := self._origin(now)) is None:
                return False
            measure, size = abs(value - origin), abs(value) + abs(origin)
        else:
            measure, size = value, 0.0

        margin = self._hysteresis if self.holds else 0
        excess = self._sign * (measure - self._threshold) + margin
        noise = 0.0
        if (size or margin) and not isinstance(excess, int):
            noise = _NOISE * (size + abs(self._threshold) + margin)
        if (excess > noise) == self.holds or (self.holds and not self.may_clear):
            self._changing_since = None
            return False
        if self._changing_since is None:
            self._changing_since = now
        delay = self.settings.off_delay if self.holds else self.settings.delay
        if _elapsed(self._changing_since, now) < delay:
            return False
        self.holds, self._changing_since = not self.holds, None
        return True

    def _reference(self) -> Reference | None:
        for reference in self.references:
            if reference.exists:
                return reference
        return None

    def _origin(self, now: float) -> float | None:
        origin = self.settings.origin
        if not isinstance(origin, str):
            return None if origin is None else _exact(origin)
        reference = self._reference()
        return reference.current(now) if reference else None

    def message(self, point: PointInfo) -> str:
        settings = self.settings
        if settings.message:
            return settings.message

        def quantity(number: float) -> str:
            if temperature_symbol(point.unit) and abs(number - round(number, 9)) > 1e-11:
                number = round(number, 2)  # converted from another unit, so its digits never end
            digits = number if isinstance(number, int) and abs(number) < 2**64 else f"{number:.15g}"
            return f"{digits} {point.unit or ''}".rstrip()

        amount, origin = quantity(self._threshold), settings.origin
        if isinstance(origin, float | int):
            origin = quantity(origin)
        elif reference := self._reference():
            origin = reference.label
        base = _TIME_BASES.get(self._per, f" in {self._per:g} s")
        if "/" in (point.unit or ""):
            base = base.replace("/", " per ")
        phrase = {
            "above": f"above {amount}",
            "below": f"below {amount}",
            "deviation_out": f"more than {amount} from {origin}",
            "deviation_in": f"within {amount} of {origin}",
            "rise": f"rising faster than {amount}{base}",
            "fall": f"falling faster than {amount}{base}",
        }[settings.kind]
        return f"{point.label} is {phrase}"
