"""A device with `profile: computed`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from daq.config_types import Doubt, KeyProblem, MayBeEmpty, Name, Seconds, Section, Text, suggest
from daq.profiles.linkless import LinklessPoint, LinklessProfile, LinklessSettings, Plant, Problems
from daq.temperatures import (
    Temperature,
    TemperatureDifference,
    temperature,
    temperature_difference,
    temperature_symbol,
)

Kind = Literal["formula", "total", "count", "lethality"]
KINDS: tuple[Kind, ...] = ("formula", "total", "count", "lethality")
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
GAP_SUFFIX = "_gap"
_APPLIES_TO: dict[str, tuple[Kind, ...]] = {
    "per": ("total",),
    "scale": ("total", "count"),
    "wraps_at": ("count",),
    "reference": ("lethality",),
    "z": ("lethality",),
    "reset": ("total", "count", "lethality"),
    "difference": ("formula",),
    "convert": ("formula",),
    "states": ("formula",),
}


def _times(given: Any) -> list[tuple[int, int]]:
    texts = given if isinstance(given, list) else re.split(r"[;,\s]+", str(given).strip())
    found = [re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(text)) for text in texts]
    if not (found and all(found)):
        raise ValueError('should be a time of day, like "06:00", or a list of them')
    return sorted({(int(each[1]), int(each[2])) for each in found if each})


def _day(given: Any) -> Any:
    word = str(given).strip().lower()
    if word.isdecimal() and 1 <= int(word) <= 28:
        return int(word)
    if day := next((day for day in WEEKDAYS if word in (day, day[:3])), None):
        return day
    raise ValueError(f"should be a day of the month from 1 to 28, or {suggest(word, WEEKDAYS)}")


Times = Annotated[list[tuple[int, int]], BeforeValidator(_times)]
Day = Annotated[int | str | None, BeforeValidator(_day)]


class ResetSettings(Section):
    at: Times
    day: Day = None

    @model_validator(mode="before")
    @classmethod
    def _not_a_bare_time(cls, given: Any) -> Any:
        if isinstance(given, str | list):
            raise ValueError('should be like {at: "06:00"}')
        return given


class ComputedPoint(LinklessPoint):
    also_takes: ClassVar[tuple[str, ...]] = ("decimals", "scale")

    formula: str | None = None
    total: Text | None = None
    per: Annotated[Seconds, Field(gt=0)] | None = None
    count: Text | None = None
    wraps_at: Annotated[float, Field(gt=1)] | None = None
    lethality: Text | None = None
    reference: Temperature | None = None
    z: Annotated[TemperatureDifference, Field(gt=0)] | None = None
    reset: ResetSettings | None = None

    @property
    def kind(self) -> Kind:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def source(self) -> str:
        """The formula, or the name of the point that is added up."""
        return str(getattr(self, self.kind))

    @property
    def own_unit(self) -> str | None:
        return self.unit or ("min" if self.lethality else None)

    @property
    def symbol(self) -> str | None:
        """The temperature unit that it works in: its own, or the one in `°C/min` or `K·h`."""
        part = re.search(r"[°º][CF]|[℃℉]|\bK\b|\bdeg ?[CF]\b", self.unit or "")
        return temperature_symbol(self.unit) or (temperature_symbol(part[0]) if part else None)

    @model_validator(mode="wrap")
    @classmethod
    def _in_the_plants_unit(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        """These two are temperatures, although the point itself is in minutes."""
        for key, convert in (("reference", temperature), ("z", temperature_difference)):
            if isinstance(given, dict) and key in given:
                try:
                    given = {**given, key: convert(given[key])}
                except ValueError as error:
                    raise KeyProblem(key, str(error)) from None
        return validate(given)

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        kinds = [kind for kind in KINDS if getattr(self, kind) is not None]
        if not kinds:
            raise ValueError(f"needs one of {', '.join(KINDS)}")
        if len(kinds) > 1:
            raise KeyProblem(kinds[1], f"does not go with '{kinds[0]}'; give each its own point")
        for key, fitting in _APPLIES_TO.items():
            if key in self.model_fields_set and self.kind not in fitting:
                raise KeyProblem(key, f"applies only to {' or '.join(fitting)}")
        if self.kind == "total" and self.per is None:
            raise KeyProblem("total", "needs the rate's time base, like 'per: 1h' for m³/h or kW")
        if self.scale == 0:
            raise KeyProblem("scale", "cannot be 0")
        if self.kind == "lethality" and self.own_unit not in ("min", "mins", "minutes"):
            raise KeyProblem("unit", "lethality is in minutes; leave the unit out")
        if self.kind != "formula" and temperature_symbol(self.unit):
            raise KeyProblem("unit", f"a {self.kind} is no temperature; degree-hours are °C·h")
        return self


class ComputedSettings(LinklessSettings):
    points: Annotated[Mapping[Name, ComputedPoint], MayBeEmpty] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _leaves_room_for_gaps(self) -> Self:
        for name, point in self.points.items():
            if point.kind != "formula" and (taken := name + GAP_SUFFIX) in self.points:
                problem = f"daq shows the gaps of '{name}' under this name; choose another"
                raise KeyProblem(("points", taken), problem)
        return self

    def reported(self) -> Mapping[str, LinklessPoint]:
        return self._with_gaps

    @cached_property
    def _with_gaps(self) -> Mapping[str, LinklessPoint]:
        points: dict[str, LinklessPoint] = {}
        for name, point in self.points.items():
            points[name] = point
            if point.kind != "formula":
                points[name + GAP_SUFFIX] = LinklessPoint(
                    label=point.label and f"{point.label[:490]}: gaps",
                    unit="s",
                    enabled=point.enabled,
                    priority=point.priority,
                )
        return points

    def problems(self, name: str, plant: Plant) -> Problems:
        from daq.computed.checks import problems_of

        return problems_of(name, self, plant)

    def plant_doubts(self, name: str, plant: Plant) -> Iterable[Doubt]:
        from daq.computed.checks import doubts_of

        return doubts_of(name, self, plant)


class Computed(LinklessProfile):
    settings_model = ComputedSettings
