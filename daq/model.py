"""What flows through daq: scans of readings, and events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import IntEnum
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import orjson

Value = float | int | str | None
Severity = Literal["info", "warning", "critical"]
EventKind = Literal["alarm", "message", "write", "system", "batch", "note"]


class Quality(IntEnum):
    """How far a reading can be trusted. The numbers are stored, so they never change."""

    GOOD = 0
    UNCERTAIN = 1
    OVER_RANGE = 2
    UNDER_RANGE = 3
    OPEN_CIRCUIT = 4
    DEVICE_FAULT = 5
    OFF = 6
    NO_DATA = 7
    INVALID = 8
    REJECTED = 9
    COMM_ERROR = 10

    @property
    def has_value(self) -> bool:
        return self <= Quality.UNCERTAIN


QUALITY_NAMES = tuple(quality.name.lower() for quality in Quality)


class PointInfo(NamedTuple):
    """What a column of a scan means."""

    name: str
    label: str
    unit: str | None = None
    is_text: bool = False
    bits: tuple[tuple[int, str], ...] = ()  # a status word's bit numbers and names
    states: tuple[tuple[int, str], ...] = ()  # the numbers that have names
    # Rows of a reading and what is added to it, in `unit`. The values have had it applied.
    correction: tuple[tuple[float, float], ...] = ()
    interval: int = 0  # milliseconds between its scans; 0 in a history that did not record it

    def state_name(self, value: Value) -> str | None:
        """The name that a value of this point has, if it has one."""
        return next((name for number, name in self.states if number == value), None)

    def set_bits(self, value: Value) -> list[str]:
        """The names of the bits that are set in a value of this point."""
        if not self.bits or not isinstance(value, int | float):
            return []
        return [name for bit, name in self.bits if int(value) >> bit & 1]


def without_controls(text: str) -> str:
    """With a space for each character that would break a line or steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def json_to_keep(value: object) -> bytes:
    """orjson's own result holds 4 KB of memory, however short it is."""
    return bytes(memoryview(orjson.dumps(value)))


def some_labels(points: Sequence[PointInfo], most: int = 3) -> str:
    """For a message: `Zone 1, Zone 2, Zone 3 and 5 more`."""
    labels = ", ".join(point.label for point in points[:most])
    return labels + (f" and {len(points) - most} more" if len(points) > most else "")


@dataclass(frozen=True)
class Layout:
    """Names the columns of a scan. Cheap to hash, so that work for a layout can be cached."""

    device: str
    points: tuple[PointInfo, ...]
    label: str | None = field(default=None, kw_only=True)  # the device's
    _hash: int = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_hash", hash((self.device, self.points)))

    def __hash__(self) -> int:
        return self._hash


class Scan(NamedTuple):
    """Points of one device at one time.

    A value is a finite float, an integer of up to 64 bits, or the text of a text point. It is None
    exactly where the quality has no value.
    """

    layout: Layout
    time: int  # milliseconds since 1970, UTC
    values: list[Value]
    qualities: bytes  # one Quality for each point

    def readings(self) -> list[dict[str, Any]]:
        """The scan in the public JSON form, a reading for each point."""
        time = iso_time(self.time)
        return [
            {
                "time": time,
                "device": self.layout.device,
                "point": point.name,
                "value": value,
                "unit": point.unit,
                "quality": QUALITY_NAMES[quality],
            }
            for point, value, quality in zip(
                self.layout.points, self.values, self.qualities, strict=True
            )
        ]


class Latest(NamedTuple):
    """A point's last reading."""

    point: PointInfo
    value: Value
    quality: Quality
    time: int
    arrived: float  # on the monotonic clock


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened once. The store gives it its id."""

    time: int
    kind: EventKind
    code: str
    message: str
    device: str | None = None
    point: str | None = None
    state: str | None = None
    severity: Severity | None = None
    value: Value = None
    id: str = ""
    # Only for a batch's entries and for notes, which retention never removes.
    group: str | None = None
    batch: str | None = None
    # Those have details, and so has a change of an instrument's setting.
    details: Mapping[str, Any] | None = field(default=None, hash=False)  # what JSON can hold

    def as_json(self) -> dict[str, Any]:
        fields: dict[str, Any] = {
            "id": self.id,
            "time": iso_time(self.time),
            "device": self.device,
            "point": self.point,
            "kind": self.kind,
            "code": self.code,
            "state": self.state,
            "severity": self.severity,
            "value": self.value,
            "message": self.message,
        }
        if self.group:
            fields["group"] = self.group
        if self.batch and self.details:
            fields |= {"batch": self.batch, "fields": self.details["fields"]}
        return fields


class Condition(NamedTuple):
    """The state of an alarm that a device keeps itself, as one scan showed it.

    A scan that does not show the state carries no condition for it, and so changes nothing.
    """

    point: str | None
    code: str
    active: bool
    message: str
    severity: Severity = "warning"


class HealthRow(NamedTuple):
    """The diagnostics of one device, link or sink."""

    subject: Literal["device", "link", "sink"]
    name: str
    fields: dict[str, float]


@lru_cache(maxsize=64)
def _iso_minute(minute: int) -> str:
    return datetime.fromtimestamp(minute * 60, UTC).strftime("%Y-%m-%dT%H:%M:")


def iso_time(time: int) -> str:
    """`2026-01-05T10:00:00.125Z` for milliseconds since 1970."""
    minute, rest = divmod(time, 60_000)
    return f"{_iso_minute(minute)}{rest // 1000:02}.{rest % 1000:03}Z"
