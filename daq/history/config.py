"""The `groups` section."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from daq.config_types import Section, Text

MAX_GROUP_POINTS = 1000

# Each is `device.point`. One alone needs no brackets.
PointNames = Annotated[
    list[Text],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    Field(min_length=1, max_length=MAX_GROUP_POINTS),
]


class GroupSettings(Section):
    """A named set of points from any devices: an oven, a line, a room."""

    label: Text | None = None
    points: PointNames

    @model_validator(mode="before")
    @classmethod
    def _bare_list(cls, given: Any) -> Any:
        return {"points": given} if isinstance(given, list) else given
