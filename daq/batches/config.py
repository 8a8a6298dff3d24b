"""The `specs` section, and a group's `batch`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from daq.config_types import Doubt, KeyProblem, Lower, Name, Seconds, Section, Text
from daq.history.config import GroupSettings, PointNames
from daq.temperatures import Temperature, TemperatureDifference
from daq.timespec import parse_duration

MAX_FIELDS = 30
LONGEST = 366 * 86_400

Margin = Annotated[TemperatureDifference, Field(gt=0)]
Length = Annotated[Seconds, Field(gt=0, le=LONGEST)]


def _minutes(given: Any) -> Any:
    has_unit = isinstance(given, str) and any(map(str.isalpha, given))
    return parse_duration(given) / 60 if has_unit else given


def _under(key: str, given: Any) -> Any:
    return given if given is None or isinstance(given, dict | Section) else {key: given}


class Soak(Section):
    """The time for which all points are in the band together."""

    target: Temperature
    tolerance: Annotated[TemperatureDifference, Field(ge=0)]
    at_least: Length | None = None
    at_most: Length | None = None
    cumulative: bool = False

    @model_validator(mode="after")
    def _has_a_time(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise ValueError("needs a time, like 'at_least: 45m'")
        if self.at_least and self.at_most and self.at_most <= self.at_least:
            raise KeyProblem("at_most", "should be longer than 'at_least'")
        return self

    @property
    def band(self) -> tuple[float, float]:
        return self.target - self.tolerance, self.target + self.tolerance


class Ramp(Section):
    """`heating` and `cooling` each take the place of `at_most`, for one direction."""

    at_most: Margin | None = None
    heating: Margin | None = None
    cooling: Margin | None = None
    per: Length = 60.0
    over: Length | None = None  # the time over which a rate is measured; `per` by default

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        if not (self.at_most or self.heating or self.cooling):
            raise ValueError("needs 'at_most', 'heating' or 'cooling'")
        return self


class Spread(Section):
    at_most: Margin
    during: Annotated[Literal["batch", "soak"], Lower] = "batch"


class Lethality(Section):
    at_least: Annotated[float, BeforeValidator(_minutes), Field(gt=0)]  # minutes
    reference: Temperature | None = None
    z: Margin | None = None


class Spec(Section):
    """Temperatures are in `temperature_unit`, and times in seconds."""

    label: Text | None = None
    points: PointNames | None = None  # the group's by default
    soak: Soak | None = None
    max: Temperature | None = None
    min: Temperature | None = None
    ramp: Ramp | None = None
    spread: Annotated[Spread | None, BeforeValidator(lambda g: _under("at_most", g))] = None
    lethality: Annotated[Lethality | None, BeforeValidator(lambda g: _under("at_least", g))] = None

    @model_validator(mode="after")
    def _can_pass(self) -> Self:
        rules = self.soak, self.max, self.min, self.ramp, self.spread, self.lethality
        if all(rule is None for rule in rules):
            raise ValueError("needs a rule: soak, max, min, ramp, spread or lethality")
        if self.max is not None and self.min is not None and self.max < self.min:
            raise KeyProblem("max", "is below 'min', so no batch could pass")
        if self.soak and self.soak.at_least:
            if self.max is not None and self.max < self.soak.band[0]:
                raise KeyProblem("max", "is below the soak's band, so no batch could pass")
            if self.min is not None and self.min > self.soak.band[1]:
                raise KeyProblem("min", "is above the soak's band, so no batch could pass")
        if self.spread and self.spread.during == "soak" and not self.soak:
            raise KeyProblem(("spread", "during"), "needs a 'soak'")
        return self

    def doubts(self) -> Iterator[Doubt]:
        if self.soak and self.max is not None and self.max < self.soak.target:
            cause = f"the max of {self.max:g} is below the soak's target of {self.soak.target:g}"
            yield Doubt(("max",), cause, "correct one of them")


def _list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given or []


class BatchSettings(Section):
    fields: Annotated[tuple[Name, ...], BeforeValidator(_list), Field(max_length=MAX_FIELDS)] = ()
    spec: Name | None = None
    while_: str | None = Field(default=None, alias="while")
    reset: Annotated[tuple[Text, ...], BeforeValidator(_list)] = ()  # computed totals

    @model_validator(mode="after")
    def _fields_differ(self) -> Self:
        for index, name in enumerate(self.fields):
            if "=" in name:
                raise KeyProblem("fields", f"'{name}' cannot hold an = sign")
            if name.casefold() in map(str.casefold, self.fields[:index]):
                raise KeyProblem("fields", f"'{name}' is listed twice")
        return self


class BatchGroup(GroupSettings):
    """Any group can have batches. Without `batch`, they have free fields and no verdict."""

    batch: BatchSettings | None = None
