"""A point's `alarms`."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WrapValidator, model_validator

from daq.config_types import KeyProblem, Seconds, Section, SeverityName, Text
from daq.temperatures import Absolute, AbsoluteOrName, Difference, with_unit

LimitKind = Literal["above", "below", "deviation_out", "deviation_in", "rise", "fall"]
DEVIATIONS: tuple[LimitKind, ...] = ("deviation_out", "deviation_in")
RATES: tuple[LimitKind, ...] = ("rise", "fall")
_KINDS: tuple[LimitKind, ...] = ("above", "below", *DEVIATIONS, *RATES)
_LONGEST = 7 * 86_400


def _number(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("should be a number; for a bit, 'above: 0' is on and 'below: 1' is off")
    return given


def _whole(given: Any) -> int | None:
    """A 64-bit counter's limit that a float would round."""
    is_whole = re.fullmatch(r"[-+]?\d{16,20}", str(given).strip())
    return int(given) if is_whole and float(given) != int(given) else None


def _unrounded(given: Any, validate: Callable[[Any], float]) -> float:
    number = validate(given)
    return _whole(given) or number


def _is_number(given: Any) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", str(given).strip()))


def _origin(given: Any) -> float | str | None:
    if whole := _whole(given):
        return whole
    if isinstance(given, str):
        text = given.strip()
        if _is_number(text):
            given = float(text)
        elif text:
            return text
    if given is None:
        return None
    if isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e308:
        return float(given)
    raise ValueError("should be a number, a point of this device, or device.point")


Number = Annotated[float, BeforeValidator(_number)]
Level = Annotated[Number, WrapValidator(_unrounded), Absolute]
Amount = Annotated[Number, Field(gt=0), Difference]
Origin = Annotated[float | int | str | None, BeforeValidator(_origin), AbsoluteOrName]
Delay = Annotated[Seconds, Field(le=_LONGEST)]
Period = Annotated[Seconds, Field(ge=0.001, le=_LONGEST)]


class LimitSettings(Section):
    """One limit on a point, in the unit that is reported."""

    above: Level | None = None
    below: Level | None = None
    deviation_out: Amount | None = None
    deviation_in: Amount | None = None
    origin: Origin = Field(None, alias="from")
    rise: Amount | None = None
    fall: Amount | None = None
    per: Period | None = None
    window: Period | None = None

    hysteresis: Annotated[Number, Field(ge=0), Difference] = 0
    delay: Delay = 0
    off_delay: Delay = 0
    severity: SeverityName = "warning"
    message: Text | None = None
    latch: bool = False

    @property
    def kind(self) -> LimitKind:
        return self._kinds()[0]

    @property
    def threshold(self) -> float:
        threshold: float = getattr(self, self.kind)
        return threshold

    @property
    def reference(self) -> str | None:
        """The other point that a deviation names: `point` or `device.point`."""
        return self.origin if isinstance(self.origin, str) else None

    @property
    def levels(self) -> list[float]:
        """The values at which it trips, where those are fixed."""
        if self.kind in ("above", "below"):
            return [self.threshold]
        if isinstance(self.origin, int | float):
            return [float(f"{self.origin + sign * self.threshold:.15g}") for sign in (-1, 1)]
        return []

    def _kinds(self) -> list[LimitKind]:
        return [kind for kind in _KINDS if getattr(self, kind) is not None]

    @model_validator(mode="before")
    @classmethod
    def _not_a_bare_number(cls, given: Any) -> Any:
        if not isinstance(given, dict) and (_is_number(given) or with_unit(given)):
            raise ValueError(f"should say what kind of limit it is, like {{above: {given}}}")
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kinds = self._kinds()
        if not kinds:
            raise ValueError(f"needs one of {', '.join(_KINDS)}")
        kind = kinds[0]
        if len(kinds) > 1:
            raise KeyProblem(kinds[1], f"does not go with '{kind}'; give each an alarm of its own")
        if kind in DEVIATIONS and self.origin is None:
            raise KeyProblem(kind, "needs 'from': a number, or the name of another point")
        if kind not in DEVIATIONS and self.origin is not None:
            raise KeyProblem("from", "applies only to 'deviation_out' and 'deviation_in'")
        if kind in RATES and self.per is None:
            raise KeyProblem(kind, "needs its time base, like 'per: 1s', 'per: 1m' or 'per: 1h'")
        for key in ("per", "window"):
            if kind not in RATES and getattr(self, key) is not None:
                raise KeyProblem(key, "applies only to 'rise' and 'fall'")
        if kind in ("deviation_out", *RATES) and self.hysteresis >= self.threshold:
            raise KeyProblem("hysteresis", f"must be less than '{kind}', or it might never clear")
        return self
