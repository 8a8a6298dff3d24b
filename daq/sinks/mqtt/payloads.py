"""Topics and their JSON."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import orjson

from daq.model import QUALITY_NAMES, Layout, Scan, iso_time
from daq.sinks.sink import MAX_LAYOUTS, per_layout

_QUALITY_ENDS = tuple(b'"%b"}' % name.encode() for name in QUALITY_NAMES)


@lru_cache(maxsize=MAX_LAYOUTS)
def level(name: str) -> str:
    """A name as one level of a topic. A broker hangs up on a topic that breaks the rules."""
    return "".join("_" if each in "/+#" or not each.isprintable() else each for each in name)


class _Prepared(NamedTuple):
    before: list[bytes]  # each point's text up to its value
    after: list[bytes]  # and from there up to its quality
    all_good: bytes  # the qualities of a scan that fits the template
    template: bytes | None  # takes the time and the numbers; None with a text point


@per_layout
def _prepare(layout: Layout) -> _Prepared:
    before = [b'%b:{"value":' % orjson.dumps(point.name) for point in layout.points]
    after = [b',"unit":%b,"quality":' % orjson.dumps(point.unit) for point in layout.points]
    template = None
    if layout.points and not any(point.is_text for point in layout.points):
        readings = b",".join(
            start.replace(b"%", b"%%") + b"%b" + end.replace(b"%", b"%%") + _QUALITY_ENDS[0]
            for start, end in zip(before, after, strict=True)
        )
        template = b'{"time":"%b","readings":{' + readings + b"}}"
    return _Prepared(before, after, bytes(len(before)), template)


def scan_payload(scan: Scan, columns: list[int] | None = None) -> bytes:
    layout, time, values, qualities = scan
    before, after, all_good, template = _prepare(layout)
    stamp = iso_time(time).encode()
    if columns is None and template and qualities == all_good:
        return template % (stamp, *orjson.dumps(values)[1:-1].split(b","))
    readings = [
        before[at] + orjson.dumps(values[at]) + after[at] + _QUALITY_ENDS[qualities[at]]
        for at in (range(len(values)) if columns is None else columns)
    ]
    return b'{"time":"%b","readings":{%b}}' % (stamp, b",".join(readings))
