"""What a config may say about an MTL838C, beyond the common keys."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from daq.config_types import Integer, KeyProblem, Lower, MayBeEmpty, Name
from daq.points.config import PointSettings
from daq.profiles.config import DeviceSettings
from daq.profiles.mtl838c.registers import INPUTS

Transmitters = Annotated[
    list[Annotated[Integer, Field(ge=1, le=2)]],
    Field(min_length=1),
    BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
]


class MtlPointSettings(PointSettings):
    # Declared again, or pydantic takes ABCMeta's method of this name as a subclass's default.
    register: Annotated[Integer, Field(ge=0, le=65_535)] | None = Field(default=None)
    report: Annotated[Literal["input", "register"], Lower] = "input"


class MtlSettings(DeviceSettings):
    points: Annotated[Mapping[Name, MtlPointSettings], MayBeEmpty] = Field(default_factory=dict)
    configuration_check: Annotated[Literal["full", "rolling"], Lower] = "full"
    # Each of the rest overrides a ruling on the manual.
    transmitters: Transmitters | None = None
    negative_half: Annotated[Literal["lower", "upper"], Lower] = "lower"
    numerand: Annotated[Literal["auto", "first", "second"], Lower] = "auto"
    round_parameters: bool = True
    resistance_offset: float = 0.0
    trust_range_ends: bool = False

    @model_validator(mode="after")
    def _report_is_for_inputs(self) -> Self:
        inputs = {f"input_{number}" for number in INPUTS}
        for name, point in self.points.items():
            if point.report != "input" and (point.is_generic or name not in inputs):
                raise KeyProblem(("points", name, "report"), "applies only to input_1 to input_32")
        return self

    def reports_register(self, number: int) -> bool:
        point = self.points.get(f"input_{number}")
        return point is not None and point.report == "register"
