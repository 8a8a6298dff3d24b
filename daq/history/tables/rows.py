"""The tables: of readings, statistics or events, with a row or a column for each point."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice

import numpy as np
from numpy.typing import NDArray

from daq.history.export import EVENT_COLUMNS
from daq.history.intervals import edges_of
from daq.history.readings import Key
from daq.history.statistics import Statistics
from daq.history.summaries import cells as fields
from daq.history.tables.table import STATISTICS, Column, Question, Row, Table
from daq.model import QUALITY_NAMES, Event, PointInfo, Scan, Value
from daq.store.format.columns import Floats, Integers

CELLS_AT_ONCE = 30_000
_READ = {"min": fields.MIN, "max": fields.MAX, "first": fields.FIRST, "last": fields.LAST}
_NAMES = [Column("device", "text"), Column("point", "text")]
_UNIT = Column("unit", "text")

Points = dict[Key, PointInfo]


def heading(key: Key, point: PointInfo, statistic: str = "") -> str:
    """Such as `Zone 1 (mux1.input_1) [°C] max`."""
    name = f"{key.device}.{key.point}"
    words = [name if point.label in (key.point, name) else f"{point.label} ({name})"]
    return " ".join(filter(None, [*words, key.unit and f"[{key.unit}]", statistic]))


def event_table(events: Iterable[Event]) -> Table:
    names = [name for name in EVENT_COLUMNS if name not in ("id", "time")] + ["id"]
    columns = [Column(name, "value" if name == "value" else "text") for name in names]
    return Table(columns, (Row(e.time, [getattr(e, name) for name in names]) for e in events))


def long_readings(scans: Iterable[Scan]) -> Table:
    rows = (
        Row(time, [layout.device, point.name, value, point.unit, QUALITY_NAMES[quality]])
        for layout, time, values, qualities in scans
        for point, value, quality in zip(layout.points, values, qualities, strict=True)
    )
    return Table([*_NAMES, Column("value", "value"), _UNIT, Column("quality", "text")], rows)


def wide_readings(scans: Iterable[Scan], points: Points) -> Table:
    def rows() -> Iterator[Row]:
        columns = {key: index for index, key in enumerate(points)}
        places = {}
        for time, together in groupby(scans, key=lambda scan: scan.time):
            cells: list[Value] = [None] * len(points)
            for layout, _, values, _ in together:
                if layout not in places:
                    keys = (Key(layout.device, p.name, p.unit) for p in layout.points)
                    places[layout] = [columns[key] for key in keys]
                for index, value in zip(places[layout], values, strict=True):
                    cells[index] = value
            yield Row(time, cells)

    kinds = [Column(heading(k, p), "text" if p.is_text else "number", p) for k, p in points.items()]
    return Table(kinds, rows())


def wide_statistics(statistics: Statistics, points: Points, asked: Question) -> Table:
    # The mean of Off, Heating and Cooling is nothing that a person wants.
    wanted = [
        (row, key, point, name)
        for row, (key, point) in enumerate(points.items())
        for name in asked.statistics or ["last" if point.states else "mean"]
    ]
    columns = []
    for _, key, point, name in wanted:
        title = heading(key, point, name if asked.statistics or name != "mean" else "")
        if name in ("count", "coverage"):
            columns.append(Column(title, "count" if name == "count" else "number"))
        else:
            columns.append(
                Column(title, point=point._replace(states=()) if name == "mean" else point)
            )

    def rows() -> Iterator[Row]:
        owners = [row for row, *_ in wanted]
        for edges, cells in _pages(statistics, list(points), asked):
            coverage = fields.coverages(cells, edges)
            numbers = {name: _statistic(name, cells, coverage) for name in {w[3] for w in wanted}}
            if "count" in numbers:
                numbers["count"][coverage == 0] = None
            table = np.stack([numbers[name][row] for row, _, _, name in wanted], axis=1)
            partial = ((coverage > 0) & (coverage < 1))[owners].T
            for time, own, marks in zip(edges.tolist(), table.tolist(), partial, strict=False):
                yield Row(time, own, set(marks.nonzero()[0].tolist()))

    return Table(columns, rows())


def long_statistics(statistics: Statistics, points: Points, asked: Question) -> Table:
    names = list(dict.fromkeys([*(asked.statistics or STATISTICS), "coverage"]))
    keys, marked = list(points), range(3, 3 + len(names))
    units = [list(rows) for _, rows in groupby(range(len(keys)), key=lambda row: keys[row][:2])]

    def rows() -> Iterator[Row]:
        shown = [own[:1] for own in units]
        for edges, cells in _pages(statistics, keys, asked):
            coverage = fields.coverages(cells, edges)
            numbers = np.stack([_statistic(name, cells, coverage) for name in names]).T
            is_used = (cells[fields.KNOWN] + cells[fields.COUNT] > 0).T.tolist()
            for index, time in enumerate(edges[:-1].tolist()):
                table, shares = numbers[index].tolist(), coverage[:, index].tolist()
                for point, own in enumerate(units):
                    # An interval without readings has one row, in the unit of the one before.
                    shown[point] = [row for row in own if is_used[index][row]] or shown[point][-1:]
                    for row in shown[point]:
                        partial = marked if 0 < shares[row] < 1 else ()
                        yield Row(time, [*keys[row], *table[row]], partial)

    columns = [Column(name, "count" if name == "count" else "number") for name in names]
    return Table([*_NAMES, _UNIT, *columns], rows())


def _pages(
    statistics: Statistics, keys: Sequence[Key], asked: Question
) -> Iterator[tuple[Integers, Floats]]:
    """Edges, and the cells between them, in the order of `keys`."""
    assert asked.start is not None and asked.end is not None and asked.every
    edges = edges_of(asked.start, asked.end, asked.every, asked.zone)
    known = [n for n, key in enumerate(keys) if key in statistics.rows]
    page = [next(edges)]
    while keys and (more := list(islice(edges, max(60, CELLS_AT_ONCE // len(keys))))):
        page = [page[-1], *more]
        cells = fields.empty_cells(len(keys), len(more))
        found = statistics.cells(np.array(page))
        cells[:, known] = found[:, [statistics.rows[keys[n]] for n in known]]
        yield np.array(page), cells


def _statistic(name: str, cells: Floats, coverage: Floats) -> NDArray[np.object_]:
    """As Python's numbers, with None where there is none."""
    if name == "coverage":
        return coverage.astype(object)
    if name == "count":
        return np.asarray(cells[fields.COUNT].astype(np.int64), object)
    numbers = fields.means(cells) if name == "mean" else cells[_READ[name]]
    found: NDArray[np.object_] = numbers.astype(object)
    if name != "mean":
        is_whole = (cells[fields.PLACES] == 0) & (np.abs(numbers) < 2.0**53)
        found[is_whole] = numbers[is_whole].astype(np.int64).astype(object)
    found[np.isnan(numbers) | (coverage == 0)] = None
    return found
