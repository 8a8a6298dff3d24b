"""Draws a chart and its key."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from reportlab.pdfgen.canvas import Canvas

from daq.history.intervals import DAY, MONTH, edges_of
from daq.reports.document import Chart, Curve, Span
from daq.reports.pdf.lettering import BOLD, GREY, INK, Style, lines_of, width_of, write
from daq.reports.wording import amount, plain
from daq.timezones import local_time

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#a23b8f", "#b8860b", "#3aa6d9", "#333333", "#7a4b23")
BAND, BAND_EDGE, SOAK, GAP, GAP_HATCH = "#e2f2e4", "#6fb07a", "#1f7a3a", "#fdeecf", "#e0a83c"
LIMIT, GRID, REMOVED = "#c02626", "#e4e7eb", "#eceef1"
SMALL, NUMBER = Style(7.5, colour=GREY), Style(6, BOLD, "#ffffff")
KEY = Style(8)
TALL, LOW, ABOVE, BELOW, LEFT, SWATCH = 200, 125, 14, 24, 40, 20
MINUTE = 60_000
TIME_STEPS = (
    *(1000 * seconds for seconds in (1, 2, 5, 10, 15, 30)),
    *(MINUTE * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(DAY, 7 * DAY, MONTH),
)
MOST_TICKS = 9


class _Entry(NamedTuple):
    kind: str
    colour: str
    lines: list[str]
    x: float
    y: float  # down from the top of the key


class Plot:
    def __init__(self, chart: Chart, zone: tzinfo, width: float) -> None:
        self._chart, self._zone, self._width = chart, zone, width
        self._high: float = LOW if chart.is_small else TALL
        self._wide, self._gaps = width - LEFT, list(chart.gaps)
        if chart.removed:
            kept_from = chart.removed[1]
            self._gaps = [
                (max(start, kept_from), end)
                for start, end in chart.gaps
                if start >= kept_from or self._x(end) - self._x(kept_from) > 1
            ]
        self._scale, self._ticks = _value_scale(chart)
        self._key = list(self._lay_out_key())
        below = max((e.y + len(e.lines) * KEY.leading for e in self._key), default=0)
        self.height = ABOVE + self._high + BELOW + below

    def shrink_into(self, room: float) -> None:
        """Rather than leave much of a page empty."""
        if 0 < (excess := self.height - room) <= self._high - LOW:
            self._high, self.height = self._high - excess, room

    def _meanings(self) -> Iterator[tuple[str, str, str]]:
        chart, unit = self._chart, self._chart.curves[0].unit
        for index, curve in enumerate(chart.curves if chart.has_key else ()):
            yield "line" if curve.is_judged else "dashes", COLOURS[index], curve.label
        if chart.band:
            yield "band", BAND, f"Band, {plain(chart.band[0])} to {amount(chart.band[1], unit)}"
        for name, limit in chart.limits:
            if self._scale[0] <= limit <= self._scale[1]:
                yield "dashes", LIMIT, f"{name}, {amount(limit, unit)}"
        if chart.soaks:
            yield "bar", SOAK, "Soak: all in the band"
        if self._gaps:
            yield "gap", GAP, "Gap"
        if chart.removed:
            yield "band", REMOVED, "Not in the history"
        if chart.notes:
            yield "note", INK, "Note"

    def _lay_out_key(self) -> Iterator[_Entry]:
        room, x, y, tallest = self._width - LEFT, 0.0, 0.0, 1
        for kind, colour, text in self._meanings():
            lines = lines_of(text, KEY, room - SWATCH)
            width = SWATCH + max(width_of(line, KEY) for line in lines)
            if x and x + width > room:
                x, y, tallest = 0, y + tallest * KEY.leading + 1, 1
            yield _Entry(kind, colour, lines, x, y)
            x, tallest = x + width + 12, max(tallest, len(lines))

    def draw(self, canvas: Canvas, left: float, top: float) -> None:
        """Inside, the origin is the lower left corner of the frame."""
        canvas.saveState()
        canvas.translate(left + LEFT, top - ABOVE - self._high)
        canvas.saveState()
        frame = canvas.beginPath()
        frame.rect(0, 0, self._wide, self._high)
        canvas.clipPath(frame, stroke=0)
        self._draw_background(canvas)
        for index, curve in enumerate(self._chart.curves):
            self._draw_curve(canvas, curve, COLOURS[index % len(COLOURS)])
        canvas.restoreState()
        self._draw_axes(canvas)
        self._draw_notes(canvas)
        for entry in self._key:
            _draw_entry(canvas, entry)
        canvas.restoreState()

    def _x(self, time: float) -> float:
        start, end = self._chart.period
        return (time - start) / (end - start) * self._wide

    def _y(self, value: float) -> float:
        return (value - self._scale[0]) / (self._scale[1] - self._scale[0]) * self._high

    def _across(self, span: Span) -> tuple[float, float]:
        """Never too narrow to be seen."""
        return self._x(span[0]), max(self._x(span[1]) - self._x(span[0]), 1)

    def _draw_background(self, canvas: Canvas) -> None:
        chart, wide, high = self._chart, self._wide, self._high
        if chart.band:
            low, top = map(self._y, chart.band)
            _fill(canvas, BAND, 0, low, wide, top - low)
        for tick in self._ticks:
            _rule(canvas, GRID, 0.4, 0, self._y(tick), wide, self._y(tick))
        for time, _ in self._time_ticks():
            _rule(canvas, GRID, 0.4, self._x(time), 0, self._x(time), high)
        if chart.removed:
            _fill(canvas, REMOVED, 0, 0, self._x(chart.removed[1]), high)
        _hatch(canvas, [(x, 0, width, high) for x, width in map(self._across, self._gaps)])
        for edge in chart.band or ():
            _rule(canvas, BAND_EDGE, 0.6, 0, self._y(edge), wide, self._y(edge))
        for _, limit in chart.limits:
            _rule(canvas, LIMIT, 0.7, 0, self._y(limit), wide, self._y(limit), is_dashed=True)
        for x, width in map(self._across, chart.soaks):
            _fill(canvas, SOAK, x, 0, width, 4)

    def _draw_curve(self, canvas: Canvas, curve: Curve, colour: str) -> None:
        (start, end), (low, high) = self._chart.period, self._scale
        xs = (curve.times - start) / (end - start) * self._wide
        ys = ((curve.values - low) / (high - low)).clip(-20, 20) * self._high
        is_level = np.r_[False, (ys[1:-1] == ys[:-2]) & (ys[1:-1] == ys[2:]), False]
        path, verb = [], "m"
        for x, y in zip(xs[~is_level].tolist(), ys[~is_level].tolist(), strict=True):
            if math.isnan(y):
                verb = "m"
            else:
                path.append(f"{x:.1f} {y:.2f} {verb}")
                verb = "l"
        if path:
            canvas.setStrokeColor(colour)
            canvas.setLineWidth(0.9 if self._chart.has_key else 0.45)
            canvas.setLineJoin(1)
            canvas.setLineCap(1)
            canvas.setDash([] if curve.is_judged else [3, 2.5])
            canvas.addLiteral("\n".join([*path, "S"]))

    def _time_ticks(self) -> list[tuple[int, int]]:
        start, end = self._chart.period
        step = next((s for s in TIME_STEPS if (end - start) / s <= MOST_TICKS), MONTH)
        return [(t, step) for t in edges_of(start, end, step, self._zone) if start <= t <= end]

    def _draw_axes(self, canvas: Canvas) -> None:
        canvas.setStrokeColor(GREY)
        canvas.setLineWidth(0.5)
        canvas.rect(0, 0, self._wide, self._high)
        for tick in self._ticks:
            write(canvas, -4, self._y(tick) - 2.5, f"{tick:z.10g}", SMALL, align=1)
        unit = self._chart.curves[0].unit or ""
        is_short = width_of(unit, SMALL) < LEFT - 4
        write(canvas, -4 if is_short else -LEFT, self._high + 6, unit, SMALL, align=is_short)
        day = None
        for time, step in self._time_ticks():
            local = local_time(time, self._zone)
            form = "%H:%M:%S" if step < MINUTE else "%H:%M" if step < DAY else "%Y-%m-%d"
            text = local.strftime("%Y-%m" if step == MONTH else form)
            write(canvas, self._x(time), -10, text, SMALL, align=0.5)
            if step < DAY and local.date() != day:
                write(canvas, self._x(time), -19, str(day := local.date()), SMALL, align=0.5)

    def _draw_notes(self, canvas: Canvas) -> None:
        """One that would cover its neighbour's number has only its tick."""
        free = -math.inf
        for time, number in self._chart.notes:
            x = self._x(time)
            _rule(canvas, INK, 0.6, x, self._high - 3, x, self._high + 2)
            if x >= free:
                _badge(canvas, x, self._high + 7, number)
                free = x + 11


def _value_scale(chart: Chart) -> tuple[tuple[float, float], list[float]]:
    seen = [*(chart.band or ()), *(limit for _, limit in chart.limits)]
    for curve in chart.curves:
        if len(values := curve.values[np.isfinite(curve.values)]):
            seen += [float(values.min()), float(values.max())]
    low, high = (min(max(each, -1e300), 1e300) for each in (min(seen or [0]), max(seen or [0])))
    margin = (high - low) * 0.06 if high - low > abs(high) * 1e-8 else abs(high) * 0.01 or 1
    low, high = chart.scale or (low - margin, high + margin)
    rough = (high - low) / (6 if chart.is_small else 9)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * each for each in (1, 2, 5, 10) if power * each >= rough)
    ticks = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return (low, high), ticks


def _fill(canvas: Canvas, colour: str, x: float, y: float, width: float, height: float) -> None:
    canvas.setFillColor(colour)
    canvas.rect(x, y, width, height, stroke=0, fill=1)


def _rule(canvas: Canvas, colour: str, width: float, *ends: float, is_dashed: bool = False) -> None:
    canvas.setStrokeColor(colour)
    canvas.setLineWidth(width)
    canvas.setDash([3, 2.5] if is_dashed else [])
    canvas.line(*ends)
    canvas.setDash([])


def _hatch(canvas: Canvas, boxes: list[tuple[float, float, float, float]]) -> None:
    """So that a gap also shows in black and white."""
    if not boxes:
        return
    canvas.saveState()
    shape = canvas.beginPath()
    for box in boxes:
        shape.rect(*box)
    canvas.setFillColor(GAP)
    canvas.setStrokeColor(GAP_HATCH)
    canvas.setLineWidth(0.3)
    canvas.clipPath(shape, stroke=1, fill=1, fillMode=1)
    _, y, _, height = boxes[0]
    first, last = min(box[0] for box in boxes) - height, max(box[0] + box[2] for box in boxes)
    canvas.lines([(x, y, x + height, y + height) for x in range(int(first), int(last) + 1, 5)])
    canvas.restoreState()


def _badge(canvas: Canvas, x: float, y: float, number: str) -> None:
    canvas.setFillColor(INK)
    canvas.circle(x, y, 5, stroke=0, fill=1)
    write(canvas, x, y - 2, number, NUMBER, align=0.5)


def _draw_entry(canvas: Canvas, entry: _Entry) -> None:
    x, y = entry.x, -BELOW - entry.y - KEY.size
    if entry.kind in ("line", "dashes"):
        _rule(
            canvas, entry.colour, 1.3, x, y + 2.5, x + 15, y + 2.5, is_dashed=entry.kind != "line"
        )
    elif entry.kind == "gap":
        _hatch(canvas, [(x, y - 1, 15, 7)])
    elif entry.kind == "note":
        _badge(canvas, x + 10, y + 2.5, "1")
    else:
        _fill(
            canvas,
            entry.colour,
            x,
            y - 1 + (entry.kind == "bar"),
            15,
            4 if entry.kind == "bar" else 7,
        )
    for index, line in enumerate(entry.lines):
        write(canvas, x + SWATCH, y - index * KEY.leading, line, KEY)
