"""Line protocol, at nanosecond precision. One line is one reading, event or health row."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import orjson

from daq.model import QUALITY_NAMES, Event, HealthRow, Layout, Scan, Value
from daq.sinks.sink import Json, per_layout

NS_PER_MS = 1_000_000
STANDING_AFTER_MS = 86_400_000

# The versions disagree on backslashes and tabs in a tag, and none takes a newline. A backslash
# becomes its look-alike, U+29F5.
_TAG_ESCAPES = dict.fromkeys((*range(0x21), 0x7F), "\\ ")
_TAG_ESCAPES |= {ord(","): "\\,", ord("="): "\\=", ord("\\"): "\u29f5"}
_STRING_ESCAPES = {ord('"'): '\\"', ord("\\"): "\\\\", ord("\n"): "\\\\n"}
_ALARM_TEXTS = ("severity", "message", "since")
_QUALITY_FIELDS = tuple(f'quality="{name}"'.encode() for name in QUALITY_NAMES)


@lru_cache(maxsize=1024)
def _tag(key: str, text: str) -> str:
    return f",{key}={text.translate(_TAG_ESCAPES)}"


def _series(measurement: str, **tags: str | None) -> bytes:
    pairs = [_tag(key, text) for key, text in sorted(tags.items()) if text]
    return f"{measurement}{''.join(pairs)} ".encode(errors="replace")


def _string(text: str) -> bytes:
    return f'"{text.translate(_STRING_ESCAPES)}"'.encode(errors="replace")


def _value_field(value: Value) -> bytes:
    """The field and its comma. Text has a field of its own, so that `value` is always a float."""
    if isinstance(value, str):
        return b"text=%b," % _string(value)
    if value is None or not math.isfinite(value):
        return b""
    return b"value=%b," % orjson.dumps(float(value))


class _Prepared(NamedTuple):
    series: list[bytes]
    all_good: bytes  # the qualities of a scan that fits the template
    template: list[bytes]  # three pieces a line; the second and third are filled in


@per_layout
def _prepare(collector: str, layout: Layout) -> _Prepared:
    series = [
        _series(
            "reading",
            collector=collector,
            device=layout.device,
            point=point.name,
            label=point.label,
            unit=point.unit,
        )
        for point in layout.points
    ]
    template = [piece for each in series for piece in (each + b"value=", b"", b"")]
    return _Prepared(series, bytes(len(series)), template)


def scan_lines(collector: str, scan: Scan, columns: list[int] | None = None) -> bytes:
    layout, time, values, qualities = scan
    series, all_good, template = _prepare(collector, layout)
    if columns is None and values and qualities == all_good:
        # One call formats the whole scan. Without a suffix, a whole number is a float too.
        numbers = orjson.dumps(values)[1:-1]
        if not numbers.translate(None, b"0123456789.,e+-"):
            pieces = template.copy()
            pieces[1::3] = numbers.split(b",")
            pieces[2::3] = [b',quality="good" %d\n' % (time * NS_PER_MS)] * len(series)
            return b"".join(pieces)
    end = b" %d\n" % (time * NS_PER_MS)
    pieces = []
    for column in range(len(series)) if columns is None else columns:
        quality = _QUALITY_FIELDS[qualities[column]]
        pieces += (series[column], _value_field(values[column]), quality, end)
    return b"".join(pieces)


def event_line(collector: str, event: Event, sequence: int) -> bytes:
    """The nanoseconds come from the sequence: events stay apart, and a resend is the same point."""
    series = _series(
        "event",
        collector=collector,
        device=event.device,
        point=event.point,
        kind=event.kind,
        code=event.code,
        group=event.group,
    )
    texts = (
        (b"id", event.id),
        (b"batch", event.batch),
        (b"state", event.state),
        (b"severity", event.severity),
        (b"message", event.message),
    )
    fields = b",".join(b"%b=%b" % (key, _string(text)) for key, text in texts if text is not None)
    time = event.time * NS_PER_MS + sequence % NS_PER_MS
    return b"%b%b%b %d\n" % (series, _value_field(event.value), fields, time)


def health_lines(collector: str, rows: Iterable[HealthRow], time: int) -> bytes:
    lines = []
    for row in rows:
        fields = ",".join(
            f"{_field_key(key)}={float(number)!r}"
            for key, number in row.fields.items()
            if math.isfinite(number)
        )
        if fields:
            series = _series("health", collector=collector, **{row.subject: row.name})
            lines.append(b"%b%b %d\n" % (series, fields.encode(), time * NS_PER_MS))
    return b"".join(lines)


def standing_alarm_lines(collector: str, listed: Iterable[Json], time: int) -> bytes:
    """InfluxDB 3 Core cannot look back to an old alarm's event, so such alarms are repeated."""
    lines = []
    for row in listed:
        if time - datetime.fromisoformat(row["since"]).timestamp() * 1000 > STANDING_AFTER_MS:
            tags = {key: row[key] for key in ("device", "point", "code")}
            fields = [b"%b=%b" % (key.encode(), _string(row[key])) for key in _ALARM_TEXTS]
            fields += [b"%b=%d" % (key.encode(), row[key]) for key in ("active", "acknowledged")]
            series = _series("standing_alarm", collector=collector, **tags)
            lines.append(b"%b%b %d\n" % (series, b",".join(fields), time * NS_PER_MS))
    return b"".join(lines)


@lru_cache(maxsize=256)
def _field_key(key: str) -> str:
    return key.translate(_TAG_ESCAPES)
