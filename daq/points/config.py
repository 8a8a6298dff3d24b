"""A device's `points`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from daq.alarms.config import LimitSettings
from daq.config_types import (
    Integer,
    KeyProblem,
    Lower,
    MayBeEmpty,
    Name,
    PriorityName,
    Section,
    SeverityName,
    Text,
    Upper,
)
from daq.modbus.requests import BIT_TABLES, ENRON_TABLES, StandardTable, Table
from daq.points.adjustment_config import CorrectionRows, States, ValidSettings
from daq.points.codings import CODINGS
from daq.temperatures import Temperature, converting_to, scale_of_point

# The key `register` hides a method that every abstract class has and nothing here calls.
warnings.filterwarnings("ignore", 'Field name "register"', UserWarning)

Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
PointType = Literal[
    "bool",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float32",
    "float64",
    "bcd16",
    "bcd32",
    "text",
    "float16",
    "sign16",
    "sign32",
    "int48",
    "uint48",
    "mod10k32",
    "mod10k48",
    "mod10k64",
]
_REF_TABLES: dict[str, Table] = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_ADDRESSING: tuple[str, ...] = (
    "table",
    "type",
    "order",
    "length",
    "bit",
    "bit_count",
    "bits",
    "invalid",
)
_ADDRESSING += ("enron", "chars_per_register")
_SCALE_POINTS = ("exponent_from", "decimals_from")
_SCALING = ("scale", "offset", "decimals", "span", *_SCALE_POINTS)


def _ref(given: Any) -> str:
    ref = str(given).strip()
    if not re.fullmatch(r"[0134]\d{4,5}", ref) or not 1 <= int(ref[1:]) <= 65_536:
        raise ValueError(
            "should have 5 or 6 digits and count from 1: 00001 (coil), 10001 (discrete), "
            "30001 (input) or 40001 (holding); a wire address goes in 'register'"
        )
    return ref


class SpanSettings(Section):
    """`raw_low`..`raw_high`, by default the type's whole range, stands for `low`..`high`."""

    low: float
    high: float
    raw_low: float | None = None
    raw_high: float | None = None


class BitSettings(Section):
    """A named bit of a status word."""

    name: Name
    alarm: bool = True
    active: Annotated[Integer, Field(ge=0, le=1)] = 1
    severity: SeverityName = "warning"
    message: Text | None = None


NamedBit = Annotated[
    BitSettings, BeforeValidator(lambda given: {"name": given} if isinstance(given, str) else given)
]
Sentinels = Annotated[
    list[Integer | float],
    BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
]


class PointSettings(Section):
    """With `register` or `ref` this defines a point. Without, it adjusts one of a profile."""

    enabled: bool | None = None
    label: Text | None = None
    unit: Text | None = None
    priority: PriorityName | None = None
    difference: bool = False
    convert: bool = True
    alarms: Annotated[dict[Name, LimitSettings], MayBeEmpty] = Field(default_factory=dict)
    writable: bool = False
    min: Temperature | None = None
    max: Temperature | None = None
    valid: ValidSettings | None = None
    correction: CorrectionRows | None = None
    states: States | None = None

    table: Annotated[StandardTable, Lower] | None = None
    register: Annotated[Integer, Field(ge=0, le=65_535)] | None = Field(default=None)
    ref: Annotated[str, BeforeValidator(_ref)] | None = None
    type: Annotated[PointType, Lower] | None = None
    order: Annotated[Order, Upper] = "ABCD"
    length: Annotated[Integer, Field(ge=1, le=125)] | None = None
    bit: Annotated[Integer, Field(ge=0, le=63)] | None = None
    bit_count: Annotated[Integer, Field(ge=1, le=64)] = 1
    bits: dict[Annotated[Integer, Field(ge=0, le=63)], NamedBit] = Field(default_factory=dict)
    invalid: Sentinels = Field(default_factory=list)
    scale: float | None = None
    offset: float | None = None
    decimals: Annotated[Integer, Field(ge=0, le=15)] | None = None
    span: SpanSettings | None = None
    exponent_from: Name | None = None
    decimals_from: Name | None = None
    enron: bool | None = None
    chars_per_register: Annotated[Integer, Field(ge=1, le=2)] | None = None

    @property
    def is_generic(self) -> bool:
        return self.register is not None or self.ref is not None

    @property
    def location(self) -> tuple[Table, int]:
        """The table and wire address of a generic point."""
        if self.ref is not None:
            return _REF_TABLES[self.ref[0]], int(self.ref[1:]) - 1
        return self.table or "holding", self.register or 0

    @property
    def data_type(self) -> PointType:
        return self.type or ("bool" if self.location[0] in BIT_TABLES else "uint16")

    @property
    def width(self) -> int:
        """The registers, or bits of a bit table, that a generic point takes, in 16 bits each."""
        return self.length or {"32": 2, "48": 3, "64": 4}.get(self.data_type[-2:], 1)

    @property
    def scale_point(self) -> str | None:
        """The point whose value says where this one's decimal point is."""
        return self.exponent_from or self.decimals_from

    @property
    def correction_rows(self) -> tuple[tuple[float, float], ...]:
        return tuple(sorted(self.correction or ()))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise KeyProblem("min", "is above 'max'")
        if not self.writable:
            self._refuse(("min", "max"), "bounds a write, so it needs 'writable: true'")
        self._check_adjustments()
        if not self.is_generic:
            self._refuse(_ADDRESSING + _SCALING, "needs 'register' or 'ref' beside it")
            return self
        self._check_location()
        self._check_type()
        self._check_scaling()
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _in_its_own_unit(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        if not isinstance(given, dict):
            return validate(given)
        with converting_to(scale_of_point(given)):
            return validate(given)

    def _refuse(self, keys: tuple[str, ...], problem: str) -> None:
        for key in keys:
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise KeyProblem(key, problem)

    def _check_adjustments(self) -> None:
        if self.writable:
            self._refuse(
                ("correction",),
                "does not go with 'writable': the instrument knows nothing of the correction",
            )
            self._refuse(
                _SCALE_POINTS,
                "does not go with 'writable': the scale could change just before a write; "
                "add a second point, with fixed 'decimals', to write",
            )
        if self.states:
            self._refuse(("correction",), "does not go with 'states'")
        if self.bits:
            self._refuse(("valid", "correction", "states"), "does not go with named 'bits'")

    def _check_location(self) -> None:
        table, address = self.location
        if self.ref is not None:
            self._refuse(("register",), "give 'register' or 'ref', not both")
            if self.table not in (None, table):
                raise KeyProblem("table", f"ref {self.ref} is in the {table} table")
        if address + self.width > 65_536:
            raise KeyProblem("ref" if self.ref else "register", "the value ends past address 65535")
        if table in BIT_TABLES:
            if self.data_type != "bool":
                raise KeyProblem("type", f"the {table} table holds only 'bool'")
            self._refuse(("bit", "order", "invalid"), f"does not apply to the {table} table")
        if self.enron and (table not in ENRON_TABLES or self.width % 2 or self.length):
            raise KeyProblem("enron", "needs a register with a type of 32 or 64 bits, as float32")
        if self.writable and table not in ("holding", "coil"):
            raise KeyProblem("writable", f"the {table} table cannot be written")
        if self.writable and self.bit is not None:
            raise KeyProblem("writable", "writing part of a register would overwrite the rest")

    def _check_type(self) -> None:
        kind, size = self.data_type, 16 * self.width
        if kind == "text":
            if self.length is None:
                raise KeyProblem("type", "text needs 'length', in registers")
            if self.alarms:
                raise KeyProblem("alarms", "a limit needs a number, and this point is text")
            self._refuse(("invalid", "min", "max", "valid", "states"), "does not apply to text")
        else:
            self._refuse(("length", "chars_per_register"), "applies only to 'type: text'")
        if kind in ("text", "bool"):
            self._refuse((*_SCALING, "correction"), f"does not apply to {kind}")
        if kind in ("int48", "uint48"):
            self._refuse(("bit", "bits", "bit_count"), f"does not apply to {kind}")
        if "int" not in kind:
            self._refuse(("bits", "bit_count"), "needs an integer type")
            if kind != "bool":
                self._refuse(("bit",), "needs an integer type or bool")
        if self.bit is None:
            self._refuse(("bit_count",), "needs 'bit', the lowest bit of the field")
        elif self.bit + self.bit_count > size:
            raise KeyProblem("bit", f"{kind} has bits 0 to {size - 1}")
        if self.bits:
            self._refuse(("bit", *_SCALING), "does not go with named 'bits'")
            if max(self.bits) >= size:
                raise KeyProblem("bits", f"{kind} has bits 0 to {size - 1}")
            codes = [bit.name for bit in self.bits.values()] + list(self.alarms)
            if len(set(codes)) < len(codes):
                raise KeyProblem("bits", "each bit and each alarm needs a name of its own")
        for sentinel in self.invalid:
            fits = sentinel == int(sentinel) and -(1 << size - 1) <= sentinel < 1 << size
            if "float" not in kind and not fits:
                raise KeyProblem("invalid", f"{sentinel} is no raw {kind}; give it before scaling")

    def _check_scaling(self) -> None:
        if self.scale == 0:
            raise KeyProblem("scale", "cannot be 0")
        if self.exponent_from:
            self._refuse(("decimals_from",), "does not go with 'exponent_from'; choose one")
        if self.scale_point:
            self._refuse(("decimals", "span"), "does not go with a scale from another point")
        if self.decimals is not None:
            self._refuse(("scale", "span"), "does not go with 'decimals'; choose one scaling")
        if self.span is not None:
            self._refuse(("scale", "offset"), "does not go with 'span'; choose one scaling")
            raw_low, raw_high = self.raw_range
            if self.span.low == self.span.high or raw_low == raw_high:
                raise KeyProblem("span", "its low and high ends must differ")
            if "float" in self.data_type and None in (self.span.raw_low, self.span.raw_high):
                raise KeyProblem("span", "a float needs 'raw_low' and 'raw_high'")

    @property
    def type_range(self) -> tuple[int, int]:
        """The least and greatest raw integer that the point can hold."""
        size = 16 * self.width if self.bit is None else self.bit_count
        if self.data_type == "bool":
            return 0, 1
        if coding := CODINGS.get(self.data_type):
            return coding.least, coding.most
        if self.data_type.startswith("int") and size > 1:
            return -(1 << size - 1), (1 << size - 1) - 1
        return 0, (1 << size) - 1

    @property
    def raw_range(self) -> tuple[float, float]:
        """The raw values at the ends of the span."""
        low, high = self.type_range
        if self.span is None:
            return low, high
        return (
            low if self.span.raw_low is None else self.span.raw_low,
            high if self.span.raw_high is None else self.span.raw_high,
        )
