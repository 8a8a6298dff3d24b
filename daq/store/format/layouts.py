"""Layouts are stored once. The id is a hash of the content, and so is its checksum too."""

from __future__ import annotations

import hashlib
import json
import sqlite3
from typing import Any, NamedTuple

from daq.model import Layout, PointInfo
from daq.store.format.database import DamagedRecord

_POINT_EXTRAS = ("states", "correction", "interval")


class StoredLayout(NamedTuple):
    id: int
    layout: Layout
    data: bytes


def _id_of(data: bytes) -> int:
    return int.from_bytes(hashlib.sha256(data).digest()[:8], "big") >> 1


def _as_json(layout: Layout) -> list[Any]:
    points = [
        [p.name, p.label, p.unit, p.is_text, p.bits, *_extras(p, *_POINT_EXTRAS)]
        for p in layout.points
    ]
    return [layout.device, points, *_extras(layout, "label")]


def _extras(owner: Layout | PointInfo, *names: str) -> list[dict[str, Any]]:
    """Left out where they are not used, so that a layout without them keeps its id."""
    used = {name: value for name in names if (value := getattr(owner, name))}
    return [used] if used else []


def _from_json(device: str, points: list[Any], extras: dict[str, Any] | None = None) -> Layout:
    return Layout(device, tuple(map(_point_from_json, points)), **extras or {})


def _point_from_json(stored: list[Any]) -> PointInfo:
    name, label, unit, is_text, bits, *rest = stored
    extras = rest[0] if rest else {}
    states, correction = extras.get("states", ()), extras.get("correction", ())
    tables = _pairs(bits), _pairs(states), _pairs(correction)
    return PointInfo(name, label, unit, is_text, *tables, extras.get("interval", 0))


def _pairs(rows: list[Any]) -> tuple[tuple[Any, Any], ...]:
    return tuple((first, second) for first, second in rows)


class Layouts:
    """Gives one object for each layout, whether it came from a poller or from the file."""

    def __init__(self) -> None:
        self._by_layout: dict[Layout, StoredLayout] = {}
        self._by_id: dict[int, Layout] = {}

    def intern(self, layout: Layout) -> StoredLayout:
        if (stored := self._by_layout.get(layout)) is None:
            data = json.dumps(_as_json(layout), separators=(",", ":")).encode()
            layout_id = _id_of(data)
            stored = StoredLayout(layout_id, self._by_id.setdefault(layout_id, layout), data)
            self._by_layout[layout] = stored
        return stored

    def get(self, db: sqlite3.Connection, layout_id: int) -> Layout:
        if (layout := self._by_id.get(layout_id)) is None:
            rows = db.execute("SELECT data FROM layouts WHERE id = ?", (layout_id,)).fetchall()
            layout = self.parse(layout_id, rows[0][0] if rows else None)
        return layout

    def parse(self, layout_id: int, data: object) -> Layout:
        if (layout := self._by_id.get(layout_id)) is not None:
            return layout
        if not isinstance(data, bytes) or _id_of(data) != layout_id:
            raise DamagedRecord("the names of its points are damaged")
        return self._by_id.setdefault(layout_id, _from_json(*json.loads(data)))
