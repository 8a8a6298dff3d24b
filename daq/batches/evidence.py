"""Takes a batch's readings from the history, and says why each gap is one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq import gaps
from daq.batches import spans
from daq.batches.model import Batch, FrozenPoint, Gap, Judgement, PointSummary, Reason, Span
from daq.batches.spans import Spans
from daq.batches.traces import UNKNOWN_LENGTH, Evidence, Trace
from daq.batches.verdict import judge, limit_reasons, of_one_load, to_either_end
from daq.history.reader import History
from daq.history.readings import Readings, Window
from daq.history.selection import Selection
from daq.model import QUALITY_NAMES, PointInfo, Quality
from daq.pollers.correction_changes import comparable_correction
from daq.store.format.database import NoHistory
from daq.temperatures import SCALES, temperature_symbol

MAX_GAPS = 200
MAX_READINGS, MAX_SCANS = 10_000_000, 2_000_000  # a forgotten batch must not use up the memory
DUE_WITHIN = 1.5  # scan intervals: for so long, no reading has been missed
STEP_NOTICED_WITHIN = 2000
STEPS_LOOKED_AHEAD = 86_400_000
LOAD_CHANGE = 600_000  # in a longer silence, a formula may have missed the end of a load
CAUSES = (*QUALITY_NAMES, "correction_changed", "unit_changed", "clock_step")
CORRECTION_CHANGED, UNIT_CHANGED, CLOCK_STEP = range(len(QUALITY_NAMES), len(CAUSES))


class NotYet(Exception):
    """A reading was overdue at the stop. Whether that was a gap depends on when it comes."""


class _TooLong(Exception):
    pass


class _Steps(NamedTuple):
    doubtful: Spans  # times that the clock skipped, or showed twice
    unseen: int


class _Point(NamedTuple):
    trace: Trace
    summary: PointSummary
    gaps: dict[str, Spans]  # by cause


def conclude(history: History, batch: Batch, now: int | None = None) -> Judgement:
    """Of a batch that has stopped. With `now`, more readings may come, and it may raise NotYet."""
    assert batch.end is not None
    return _judgement(history, batch, batch.start, batch.end, now=now)


def so_far(history: History, batch: Batch, now: int) -> Judgement:
    """As if a running batch had stopped now."""
    return _judgement(history, batch, batch.start, now)


def lately(history: History, batch: Batch, since: int, now: int) -> Judgement:
    """Only the rules that must hold at every moment, which is quick however long the batch is."""
    if not (spec := batch.setup.spec):
        return Judgement(None)
    start = max(
        batch.start, since - round((spec.ramp.over or spec.ramp.per) * 1000 if spec.ramp else 0)
    )
    try:
        points, unseen = _points(history, batch, start, now, None)
    except _TooLong:
        return Judgement(None)
    return Judgement(None, tuple(limit_reasons(spec, _evidence(batch, points, unseen))))


def _evidence(batch: Batch, points: dict[str, _Point], unseen: int) -> Evidence:
    names = (batch.setup.spec and batch.setup.spec.points) or points
    traces = [points[name].trace for name in names]
    return Evidence(traces, unseen, began_earlier=batch.trigger == "found_running")


def _long_silence(points: dict[str, _Point]) -> Span | None:
    """The first in which daq was down, or none of the instruments answered."""
    each = [
        spans.shared([own.gaps.get(c, spans.of()) for c in ("no_readings", "comm_error")], by=1)
        for own in points.values()
    ]
    silences = spans.shared(each, by=len(each))
    long = silences[spans.lengths(silences) > LOAD_CHANGE].tolist()
    return Span(*long[0]) if long else None


def _judgement(
    history: History, batch: Batch, start: int, end: int, now: int | None = None
) -> Judgement:
    try:
        points, unseen = _points(history, batch, start, end, now)
    except _TooLong:
        text = (
            f"The batch has too many readings to be judged: the limit is {MAX_READINGS:,}, "
            f"and {MAX_SCANS:,} of one point."
        )
        reason = Reason("length", "not_proven", text, is_final=True)
        return Judgement("not_proven", (reason,)) if batch.setup.spec else Judgement(None)
    if not points:
        return Judgement(None)
    evidence = _evidence(batch, points, unseen)
    judgement = judge(batch.setup.spec, evidence) if batch.setup.spec else Judgement(None)
    if batch.setup.spec and batch.trigger != "request" and (silence := _long_silence(points)):
        judgement = of_one_load(batch.setup.spec, evidence, judgement, silence)
    if batch.setup.spec and batch.earliest_end is not None:
        judgement = to_either_end(batch.setup.spec, evidence, judgement, batch.earliest_end)
    alike: dict[tuple[int, int, str], list[str]] = defaultdict(list)
    for trace in evidence.traces:
        for cause, stretches in points[trace.name].gaps.items():
            for first, last in stretches.tolist():
                alike[first, last, cause].append(trace.name)
    listed = sorted(sorted(alike, key=lambda gap: gap[0] - gap[1])[:MAX_GAPS])
    return replace(
        judgement,
        gaps=tuple(Gap(*gap, tuple(alike[gap])) for gap in listed),
        gap_count=len(alike),
        gap_time=int(spans.lengths(evidence.gaps).sum()),
        summary=tuple(point.summary for point in points.values()),
    )


def _points(
    history: History, batch: Batch, start: int, end: int, now: int | None
) -> tuple[dict[str, _Point], int]:
    steps, rest = _clock_steps(history, start, end), history.pacer()
    end = max(start, end)  # the clock may have been set back to before the start
    frozen = {(point.device, point.point): point for point in batch.setup.points}
    judged = (batch.setup.spec and batch.setup.spec.points) or ()
    found: dict[tuple[str, str], _Point] = {}
    before = None
    for name, readings, interval, recorrected in _readings(history, frozen, start, end):
        point = frozen[name]
        interval = interval or point.interval
        waits_from = now if point.name in judged else None
        standing = _to_the_end(readings, interval, end, batch.end is None, waits_from)
        own = _point(batch, point, readings, standing, interval, steps, recorrected, start, end)
        trace = own.trace
        if before and all(
            map(np.array_equal, (before.times, before.until), (trace.times, trace.until))
        ):
            trace = replace(trace, times=before.times, until=before.until)  # a third of the memory
        found[name], before = own._replace(trace=trace), trace
        rest()
    return {frozen[name].name: found[name] for name in frozen if name in found}, steps.unseen


def _readings(
    history: History, points: dict[tuple[str, str], FrozenPoint], start: int, end: int
) -> Iterator[tuple[tuple[str, str], Readings, int, Spans]]:
    """They include the next one after the period.

    With the interval at which each was scanned, and the times when it had another correction.
    """
    left, count = dict(points), 0
    with (
        suppress(NoHistory),
        history.statistics(start, end, {d for d, _ in left}, list(left)) as stored,
    ):
        described = {key[:2]: info for key, info in stored.columns(list(left), start, end).items()}
        for track in stored.tracks:
            windows, scans = [], 0
            for window in track.windows(start, max(end, start + 1)):
                windows.append(window)
                scans, count = scans + len(window.times), count + window.values.size
                if scans > MAX_SCANS or count > MAX_READINGS:
                    raise _TooLong
            for name in dict.fromkeys(key[:2] for key in track.keys):
                rows = [row for row, key in enumerate(track.keys) if key[:2] == name]
                units = np.array([track.keys[row].unit for row in rows], object)
                other = _recorrected(stored.selection.between(start, end), left.pop(name))
                yield name, _of_windows(windows, rows, units), described[name].interval, other
    none = np.zeros(0, object)
    for name in left:
        yield name, _of_windows([], [], none), 0, spans.of()


def _recorrected(selection: Selection, point: FrozenPoint) -> Spans:
    """When a point was read with another correction than the one that its batch began with."""
    corrections = {
        layout_id: comparable_correction(info)
        for layout_id, (_, layout, _) in selection.choices.items()
        for info in layout.points
        if (layout.device, info.name) == (point.device, point.point)
    }
    if point.is_read:
        frozen = PointInfo(point.point, point.label, point.unit, correction=point.correction)
        own = comparable_correction(frozen)
    else:
        start, end = selection.start, selection.end
        own = corrections[min(corrections, key=lambda n: selection.first_time([n], start, end, 0))]
    others = [layout_id for layout_id, rows in corrections.items() if rows != own]
    runs = [(p.min_time, p.max_time) for layout_id in others for p in selection.places(layout_id)]
    runs += [(r.times[0], r.times[-1]) for r in selection.unpacked if r.layout_id in others]
    return spans.shared([spans.of(*((max(a, selection.start), b + 1) for a, b in runs))], by=1)


def _of_windows(windows: Sequence[Window], rows: list[int], units: NDArray[np.object_]) -> Readings:
    none = np.zeros(0, np.int64)
    parts = [Readings(none, np.zeros(0), np.zeros(0, np.uint8), none, units[:0], none)]
    for window in windows:
        first, last = np.searchsorted(window.times, [window.start, window.end]).tolist()
        if window is windows[0]:
            first = max(first - 1, 0)
        at = np.arange(first, min(last + (window is windows[-1]), len(window.times)))
        own = window.applies[rows][:, at].argmax(axis=0)
        cells = np.array(rows)[own], at
        parts.append(
            Readings(
                *(window.times[at], window.values[cells], window.qualities[cells]),
                *(window.standing[at], units[own], window.sequences[at]),
            )
        )
    return Readings(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _to_the_end(
    readings: Readings, interval: int, end: int, is_running: bool, now: int | None
) -> NDArray[np.int64]:
    """`standing`, with the last reading's taken up to the stop if none had been missed by then."""
    standing, last = readings.standing.copy(), int(np.searchsorted(readings.times, end)) - 1
    if last < 0 or standing[last]:
        return standing
    time, is_latest = int(readings.times[last]), last == len(standing) - 1
    is_awaited = is_latest and not gaps.is_stale((end if now is None else now) - time, interval)
    if end - time <= DUE_WITHIN * interval or (is_awaited and is_running):
        standing[last] = end - time
    elif is_awaited and now is not None and now >= end:
        raise NotYet
    return standing


def _point(
    batch: Batch,
    point: FrozenPoint,
    readings: Readings,
    standing: NDArray[np.int64],
    interval: int,
    steps: _Steps,
    recorrected: Spans,
    start: int,
    end: int,
) -> _Point:
    doubtful = spans.shared([steps.doubtful, _mixed(readings)], by=1)
    until = readings.times + np.maximum(standing, 1)  # a reading before a gap still was read
    chosen = (until > start) & (readings.times < end) & (start < end)
    times, until, qualities = readings.times[chosen], until[chosen], readings.qualities[chosen]
    unit, values = _in_one_unit(batch, point, readings.values[chosen], readings.units[chosen])
    causes = np.where(np.isnan(values) & (qualities <= Quality.UNCERTAIN), UNIT_CHANGED, qualities)
    is_recorrected = np.searchsorted(recorrected.ravel(), times, "right") % 2 == 1
    causes[is_recorrected & (causes <= Quality.UNCERTAIN)] = CORRECTION_CHANGED
    edges = doubtful.ravel()
    first, last = np.searchsorted(edges, times, "right"), np.searchsorted(edges, until, "left")
    causes[(first % 2 == 1) | (first != last)] = CLOCK_STEP
    lead_in = 0
    if start == batch.start and not point.is_read and (len(times) or batch.end is None):
        wait = (int(times[0]) if len(times) else end) - start
        lead_in = wait if 0 < wait <= gaps.longest_wait(interval) else 0

    def trace_of(is_chosen: NDArray[np.bool_]) -> Trace:
        arrays = times[is_chosen], until[is_chosen], values[is_chosen]
        return Trace(point.name, point.label, unit, start, end, *arrays, lead_in)

    trace, whole = trace_of(causes == Quality.GOOD), trace_of(causes >= 0)
    by_cause = {CAUSES[cause]: whole.where(causes == cause) for cause in np.unique(causes) if cause}
    by_cause["clock_step"] = spans.shared(
        [spans.shared([whole.gaps, doubtful], by=2), by_cause.get("clock_step", spans.of())], by=1
    )
    by_cause["no_readings"] = spans.shared([whole.gaps, spans.outside(doubtful, start, end)], by=2)
    has_value = (causes <= Quality.UNCERTAIN) | (causes == CORRECTION_CHANGED)
    return _Point(trace, _summary(trace_of(has_value)), by_cause)


def _summary(trace: Trace) -> PointSummary:
    """Uncertain values count here, as they do in an export's statistics."""
    weights, values = trace.covers[1] - trace.covers[0], trace.values
    if not (known := int(weights.sum())):
        return PointSummary(trace.name, trace.label, trace.unit, None, None, None, 0.0)
    mean = float(f"{(values * (weights / known)).sum():.7g}")
    coverage = known * 10_000 // (trace.end - trace.start - trace.lead_in) / 10_000
    extremes = float(values.min()), float(values.max())
    return PointSummary(trace.name, trace.label, trace.unit, *extremes, mean, coverage)


def _in_one_unit(
    batch: Batch, point: FrozenPoint, values: NDArray[np.float64], units: NDArray[np.object_]
) -> tuple[str | None, NDArray[np.float64]]:
    """Temperatures go into the batch's unit. Any other change of unit leaves no value."""
    has_value = ~np.isnan(values)
    seen = list(dict.fromkeys(units[has_value].tolist()))
    unit = point.unit or next(iter(seen), None)
    if symbol := temperature_symbol(unit):
        unit = symbol = symbol if point.is_difference else batch.setup.temperature_unit
    for other in seen:
        if (source := temperature_symbol(other) or other) == unit:
            continue
        own = units == other
        if symbol and source in SCALES:
            (step, zero), (new_step, new_zero) = SCALES[source], SCALES[symbol]
            offset = 0.0 if point.is_difference else float(new_zero - zero * step / new_step)
            values[own] = np.round(values[own] * float(step / new_step) + offset, 9)
        else:
            values[own] = np.nan
    return unit, values


def _mixed(readings: Readings) -> Spans:
    """Where readings from before and after a step back of the clock lie among each other."""
    if not readings.clock_went_back:
        return spans.of()
    order = readings.sequences
    is_mixed = np.maximum.accumulate(order)[:-1] > np.minimum.accumulate(order[::-1])[::-1][1:]
    return spans.joined(readings.times[:-1][is_mixed], readings.times[1:][is_mixed])


def _clock_steps(history: History, start: int, end: int) -> _Steps:
    """A step's event has the time that the clock showed just after it."""
    doubtful, unseen = [], 0
    for event in history.events(min(start, end) - STEPS_LOOKED_AHEAD, end + STEP_NOTICED_WITHIN):
        if event.code == "clock_step" and event.kind == "system":
            step = round(float(event.value or 0) * 1000)
            first = min(event.time, event.time - step) - STEP_NOTICED_WITHIN
            last = max(event.time, event.time - step)
            if last > start and first < max(start, end):
                doubtful.append(spans.of((first, last)))
                was_stopped = "while daq was stopped" in event.message
                unseen += 0 if step > 0 else UNKNOWN_LENGTH if was_stopped else -step
    return _Steps(spans.shared(doubtful, by=1), unseen or (UNKNOWN_LENGTH if end < start else 0))
