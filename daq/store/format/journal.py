"""The form in which records are first written: cheap to make, and checked by a CRC."""

from __future__ import annotations

import json
import math
import struct
import zlib
from array import array
from collections.abc import Container, Iterator
from dataclasses import replace
from typing import Any

import orjson

from daq.model import Event, Layout, Scan
from daq.store.format.database import DamagedRecord

MAX_RUN_SCANS = 4096
MAX_RUN_SPAN = 3_600_000  # ms. Part of the format: queries by time look back this far

_HEAD = struct.Struct("<qqqII")  # sequence, layout, time, number of points, length of the JSON
_EVENT_KEYS = ("id", "time", "kind", "code", "message", "device", "point", "state", "severity")

# sequence, layout id, time, qualities, and the values as a JSON array
Entry = tuple[int, int, int, bytes, bytes]


def seal(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little") + data


def unseal(sealed: object) -> bytes:
    if isinstance(sealed, bytes) and len(sealed) >= 4:
        data = sealed[4:]
        if zlib.crc32(data) == int.from_bytes(sealed[:4], "little"):
            return data
    raise DamagedRecord("its checksum is wrong")


def encode_scan(sequence: int, layout_id: int, scan: Scan) -> bytes:
    width = len(scan.layout.points)
    if not len(scan.values) == len(scan.qualities) == width:
        raise ValueError("its values do not fit its layout")
    text = orjson.dumps(scan.values)
    if b"null" in text and not all(math.isfinite(v) for v in scan.values if type(v) is float):
        raise ValueError("a value is not finite")  # it would come back as a good reading of null
    return _HEAD.pack(sequence, layout_id, scan.time, width, len(text)) + scan.qualities + text


def entries(sealed: object, layouts: Container[int] | None = None) -> Iterator[Entry]:
    """The scans of one journal row, with their values still unparsed."""
    data, end = unseal(sealed), 0
    while end < len(data):
        sequence, layout_id, time, width, length = _HEAD.unpack_from(data, end)
        start = end + _HEAD.size
        end = start + width + length
        if layouts is None or layout_id in layouts:
            yield sequence, layout_id, time, data[start : start + width], data[start + width : end]


def storable(event: Event, event_id: str) -> Event:
    """With its id, and without what UTF-8 cannot hold, such as a file name's stray bytes."""
    value = _encodable(event.value) if isinstance(event.value, str) else event.value
    return replace(event, id=event_id, message=_encodable(event.message), value=value)


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()


def encode_event(event: Event) -> bytes:
    keys = [*_EVENT_KEYS, "value"]
    if event.group:  # first, which is how SQL tells these events from the others
        keys = ["group", "batch", *keys, "details"]
    elif event.details:
        keys.append("details")
    fields = {key: getattr(event, key) for key in keys}
    return seal(json.dumps(fields, separators=(",", ":")).encode())


def decode_event(sealed: object) -> Event:
    fields: dict[str, Any] = json.loads(unseal(sealed))
    return Event(**fields)


class RawRun:
    """Journal scans of one layout, whose times rise. Packing turns it into blocks."""

    def __init__(self, layout_id: int) -> None:
        self.layout_id = layout_id
        self.sequences = array("q")
        self.times = array("q")
        self.qualities = bytearray()
        self.texts: list[bytes] = []

    def scans(self, layout: Layout) -> Iterator[Scan]:
        width = len(layout.points)
        for row, (time, text) in enumerate(zip(self.times, self.texts, strict=True)):
            qualities = bytes(self.qualities[row * width : (row + 1) * width])
            yield Scan(layout, time, orjson.loads(text), qualities)


class RunGatherer:
    """Sorts journal rows into runs. A clock step starts a new run."""

    def __init__(self, layouts: Container[int] | None = None) -> None:
        self.runs: list[RawRun] = []
        self._layouts = layouts
        self._open: dict[int, RawRun] = {}

    def add(self, sealed: object) -> None:
        for sequence, layout_id, time, qualities, text in entries(sealed, self._layouts):
            run = self._open.get(layout_id)
            if (
                run is None
                or not run.times[-1] < time <= run.times[0] + MAX_RUN_SPAN
                or len(run.texts) == MAX_RUN_SCANS
            ):
                run = self._open[layout_id] = RawRun(layout_id)
                self.runs.append(run)
            run.sequences.append(sequence)
            run.times.append(time)
            run.qualities += qualities
            run.texts.append(text)
