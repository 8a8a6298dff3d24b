"""Gathers a report's content from the history."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version

from daq import clock
from daq.batches import evidence
from daq.batches.model import Batch, FrozenPoint, Judgement, PointSummary, length_text
from daq.batches.records import Note, Records
from daq.errors import UsageError
from daq.history.reader import History
from daq.reports import curves, recipes, sections
from daq.reports.charts import charts
from daq.reports.curves import Recorded
from daq.reports.document import Banner, Block, Chart, Document, Facts, Span, Table
from daq.reports.happenings import Happenings
from daq.reports.subject import Period, Site, revision
from daq.reports.wording import Times, words
from daq.store.format.database import DamagedFile, DamagedRecord
from daq.store.seals.outside import seal_covering

LONGEST_PERIOD = 367 * 86_400_000
MAX_DAMAGE_SHOWN = 3


def compose(history: History, site: Site, subject: Batch | Period) -> Document:
    """Raises UsageError for a period that is unfit."""
    if isinstance(subject, Period):
        return _of_period(history, site, subject)
    return _of_batch(history, site, subject)


def _of_batch(history: History, site: Site, batch: Batch) -> Document:
    setup, end = batch.setup, clock.now_ms() if batch.end is None else batch.end
    period = batch.start, max(end, batch.start + 1)
    judgement = batch.judgement or evidence.so_far(history, batch, end)
    times, names = Times(site.zone, period), [(p.device, p.point) for p in setup.points]
    judged = (setup.spec and setup.spec.points) or ()
    recorded = _as_frozen(history, batch, judgement, period)
    notes = Records(history).notes_of(batch)
    removed = _removed(history, period)
    if removed and not _has_lost_readings(judgement, recorded, period):
        removed = None
    blank = _blank_chart(period, notes, removed)
    blank = replace(blank, soaks=[(each.start, each.end) for each in judgement.soaks])
    is_listed = judgement.gap_count == len(judgement.gaps)
    gaps = [(each.start, each.end) for each in judgement.gaps] if is_listed else None
    main, others = charts(blank, [] if removed == period else recorded, setup.spec, gaps)
    unit = next((each.unit for each in judgement.summary if each.name in judged), None)

    def blocks() -> Iterator[Block]:
        if banner := sections.verdict(batch, judgement):
            yield banner
        yield sections.batch_facts(batch, end, judgement, times)
        if removed:
            what = "" if removed == period else f" before {times.full(removed[1])}"
            text = (
                f"The readings and alarms of this batch{what} are no longer kept."
                " The verdict and the figures were recorded at its end, from all of them."
            )
            yield Banner("notice", "Note", text)
        yield from sections.reasons(batch, judgement, unit, times)
        yield from main
        yield sections.points(judgement.summary, judged)
        yield from sections.totals(batch)
        yield from others
        yield sections.gaps(batch, judgement, times)
        yield sections.notes(notes, times, batch.signatures[0].time if batch.signatures else None)
        yield from Happenings(history, batch.group, names, period).tables(times, bool(removed))
        yield from sections.instruments(setup.points, "at the start of the batch")
        yield from recipes.tables(history, dict(names), period, times)
        yield from sections.changes(batch, times)
        yield sections.signatures(batch, times)
        yield _seal(history, site, times, batch.start, batch)

    first_field = [f"{words(name)} {value}" for name, value in batch.fields.items()][:1]
    number = revision(batch)
    title = f"Batch {batch.id}" + f", revision {number}" * (number > 1)
    subtitle = " · ".join([setup.group_label, *first_field])
    return _document(history, site, times, "Batch report", title, subtitle, list(blocks()))


def _as_frozen(
    history: History, batch: Batch, judgement: Judgement, period: Span
) -> list[Recorded]:
    """With the labels and the units that the verdict has."""
    frozen = {point.name: point for point in batch.setup.points}
    names = {name: (point.device, point.point) for name, point in frozen.items()}
    units = {names[each.name]: each.unit for each in judgement.summary}
    differences = [names[name] for name, point in frozen.items() if point.is_difference]
    return [
        each._replace(curve=each.curve._replace(label=frozen[each.point.name].label))
        for each in curves.read(history, list(names.values()), period, units, differences)
    ]


def _removed(history: History, period: Span) -> Span | None:
    """The part that lies before the oldest record."""
    oldest, _ = history.span() or (period[1], 0)
    return (period[0], min(oldest, period[1])) if oldest > period[0] else None


def _has_lost_readings(judgement: Judgement, recorded: Sequence[Recorded], period: Span) -> bool:
    """A batch may also begin before the first reading that there ever was."""
    length = period[1] - period[0]
    kept = Counter[str]()
    for each in recorded:
        kept[each.point.name] += round(each.summary.coverage * length) + 3 * each.point.interval
    return any(each.coverage * length > kept[each.name] for each in judgement.summary)


def _of_period(history: History, site: Site, asked: Period) -> Document:
    period = start, end = asked.start, min(asked.end, clock.now_ms())
    if not 0 <= start < end:
        raise UsageError("a report's period starts in the past, after 1970 and before its end")
    if end - start > LONGEST_PERIOD:
        raise UsageError("a report's period lasts at most a year")
    times, records = Times(site.zone, period), Records(history)
    recorded = _distinct(curves.read(history, asked.points, period, {}))
    notes, removed = records.notes(asked.group, start, end), _removed(history, period)
    shown = [each for each in recorded if each.summary.coverage]
    main, others = charts(_blank_chart(period, notes, removed), shown and recorded, None, None)
    read = {(each.point.device, each.point.point) for each in recorded}
    known = history.known_points()
    unread = [
        FrozenPoint(device, point, point)
        for device, point in asked.points
        if (device, point) not in read and point not in known.get(device, ())
    ]
    summaries = [each.summary for each in recorded]
    summaries += [PointSummary(p.name, p.label, None, None, None, None, 0.0) for p in unread]

    def blocks() -> Iterator[Block]:
        facts = [("Start", times.full(start)), ("End", times.full(end))]
        facts += [("Duration", length_text(end - start)), ("Time zone", times.zone_name)]
        yield Facts("", facts)
        if not shown:
            yield Banner(
                "notice", "Note", "The history has no values of these points in this time."
            )
        elif removed:
            yield Banner("notice", "Note", f"The history begins at {times.full(removed[1])}.")
        yield from main
        yield sections.points(summaries, ())
        yield sections.batches(records.find(asked.group, start, end), times)
        yield from others
        yield sections.notes(notes, times)
        yield from Happenings(history, asked.group, asked.points, period).tables(
            times, bool(removed)
        )
        frozen = [each.point for each in recorded] + unread
        yield from sections.instruments(frozen, "last in this period")
        yield from recipes.tables(history, dict(asked.points), period, times)
        yield sections.signatures(None, times)
        yield _seal(history, site, times, start, None)

    subtitle = f"{times.full(start)} to {times.full(end)}"
    return _document(history, site, times, "Period report", asked.label, subtitle, list(blocks()))


def _distinct(recorded: Sequence[Recorded]) -> list[Recorded]:
    """Two instruments may each have a `Zone 1`."""
    counts = Counter((each.curve.label, each.curve.unit) for each in recorded)
    return [
        each._replace(curve=each.curve._replace(label=f"{each.curve.label} ({each.point.name})"))
        if counts[each.curve.label, each.curve.unit] > 1
        else each
        for each in recorded
    ]


def _blank_chart(period: Span, notes: Sequence[Note], removed: Span | None) -> Chart:
    marks = [(note.time, str(n)) for n, note in enumerate(notes[: sections.MAX_NOTES], 1)]
    return Chart("", period, (), removed=removed, notes=marks)


def _seal(history: History, site: Site, times: Times, start: int, batch: Batch | None) -> Block:
    """The latest one, since notes and signatures come after the readings."""
    try:
        seal = seal_covering(site.data_dir, None, history.pacer())
    except (DamagedFile, DamagedRecord):
        seal = None
    rows = [("Seal of the history", sections.in_groups(seal.digest))] if seal else []
    rows += [("Digest of this batch", sections.in_groups(batch.digest))] if batch else []
    remark = "The history has no seal."
    if seal:
        remark = (
            f"The seal stands for the history as it was at {times.full(seal.until)}. Given this"
            " seal, the command “daq verify --seal” shows whether any of it was changed since."
        )
        if seal.since and start < seal.since:
            remark += f" It does not cover the readings from before {times.full(seal.since)}."
    remark += " Signatures are bound to the batch's digest." * bool(batch)
    return Table("Seal", rows=rows, remark=remark)


def _document(
    history: History,
    site: Site,
    times: Times,
    kind: str,
    title: str,
    subtitle: str,
    blocks: list[Block],
) -> Document:
    if skipped := history.skipped:
        text = "; ".join(map(str, skipped[:MAX_DAMAGE_SHOWN]))
        blocks.insert(0, Banner("fail", "Incomplete", f"A part of the history is damaged: {text}"))
    made = f"Made at {times.full(clock.now_ms())} by daq {version('daq-historian')}"
    footer = f"{made}, collector {site.collector}"
    return Document(kind, title, subtitle, site.settings.company or "", footer, site.zone, blocks)
