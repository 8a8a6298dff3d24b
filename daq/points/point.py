"""A point: which registers it is read from, and how they become a value and its alarms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from daq.model import Quality, Severity, Value
from daq.points.fields import Field

Group = Literal["inputs", "status", "cj"]
Sample = tuple[Value, Quality]


@dataclass(frozen=True)
class Alarm:
    """An alarm that the instrument keeps itself."""

    code: str
    message: str  # follows the label of its point: "is above its high limit"
    fields: tuple[Field, ...]
    test: Callable[..., bool | None]  # takes the fields' raw values; None if they cannot tell
    severity: Severity = "warning"


@dataclass(frozen=True)
class Point:
    """One reading of each scan.

    `decode` takes the raw values of `fields`; without it, the one field is the value. Fields that
    adjoin are read in one request. With `bracket`, the first field is the value and the others
    vouch for it: if they come in another request, they are read both before and after it, and the
    worse of the two results counts. With `decimals_of`, the others scale the value: they share its
    request wherever they can, and there is no value if they changed while it was read.
    """

    name: str
    fields: tuple[Field, ...]
    decode: Callable[..., Sample] | None = None
    label: str | None = None
    unit: str | None = None  # °C, °F and K are converted to the configured temperature unit
    decimals: int | None = None  # places that the value has; None for a float32's seven digits
    group: Group = "inputs"
    is_text: bool = False
    bits: tuple[tuple[int, str], ...] = ()
    alarms: tuple[Alarm, ...] = ()
    bracket: bool = False
    enabled: bool = True  # unless the config says otherwise
    states: tuple[tuple[int, str], ...] = ()  # the numbers that have names
    decimals_of: Callable[..., int | None] | None = None  # where `decimals` follows the raw values
