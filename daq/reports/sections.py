"""The tables of a report."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from daq.batches.model import Batch, FrozenPoint, Judgement, PointSummary, length_text
from daq.batches.records import Note
from daq.reports import wording
from daq.reports.document import Banner, Column, Facts, Table
from daq.reports.wording import Times, amount, fixed, plain, words

LATE_NOTE = 60_000  # one that was written later than this says when
MAX_NOTES = 500


def _columns(*headings: str, numbers: Sequence[str] = ()) -> list[Column]:
    return [Column(heading, heading in numbers) for heading in headings]


def _spec_name(batch: Batch) -> str:
    spec, name = batch.setup.spec, batch.setup.spec_name or ""
    return f"{spec.label} ({name})" if spec and spec.label else name


def verdict(batch: Batch, judgement: Judgement) -> Banner | None:
    if batch.judgement is None:
        state = "is still running" if batch.end is None else "has no verdict yet"
        text = f"This batch {state}. The report shows it so far, and is not its final record."
        return Banner("notice", "Not final", text)
    if not judgement.verdict:
        return None
    rules = [each.rule for each in judgement.reasons if each.verdict == judgement.verdict]
    named = ", ".join(wording.RULES.get(rule, rule).lower() for rule in rules)
    text = {
        "pass": "The readings prove every rule of the specification.",
        "fail": f"The readings show that the specification was not met: {named}.",
        "not_proven": f"No rule is shown to be broken, but the record cannot prove these: {named}.",
    }[judgement.verdict]
    return Banner(judgement.verdict, wording.VERDICTS[judgement.verdict], text)


def _who(by: str | None) -> str:
    """A customer does not know the config's keys."""
    return (by or "").replace("the group's 'while'", "An automatic trigger")


def batch_facts(batch: Batch, end: int, judgement: Judgement, times: Times) -> Facts:
    pairs = [(words(name), value) for name, value in batch.fields.items()]
    pairs += [("Equipment", batch.setup.group_label)]
    pairs += [("Specification", _spec_name(batch) or "None, so there is no verdict")]
    pairs += [("Start", times.full(batch.start))]
    pairs += [("End", "Still running" if batch.end is None else times.full(end))]
    if not batch.marking:
        pairs += [("Started by", _who(batch.started_by)), ("Stopped by", _who(batch.stopped_by))]
    pairs += [("Duration", length_text(max(end - batch.start, 0)))]
    if judgement.soak_time is not None:
        pairs += [("Proven soak", length_text(judgement.soak_time))]
    pairs += [("Time zone", times.zone_name)]
    remark = ""
    if marking := batch.marking:
        when = times.full(marking.time)
        remark = f"Marked out afterwards by {marking.by}, at {when}. Reason: {marking.why}"
    return Facts("", [pair for pair in pairs if pair[1]], remark)


def reasons(batch: Batch, judgement: Judgement, unit: str | None, times: Times) -> Iterator[Table]:
    if not (spec := batch.setup.spec):
        return
    asked = dict(wording.requirements(spec, unit))
    rows = [
        (
            wording.RULES.get(each.rule, words(each.rule)),
            asked.get(each.rule, ""),
            wording.VERDICTS[each.verdict] if batch.judgement else "So far",
            each.text,
            times.stretch(each.start, each.end),
        )
        for each in judgement.reasons
    ]
    columns = _columns("Rule", "Required", "Result", "What the readings show", "When")
    yield Table("Reasons for the verdict" if batch.judgement else "The rules", columns, rows)


def points(summaries: Sequence[PointSummary], judged: Sequence[str]) -> Table:
    by_unit: dict[str | None, int] = {}
    own = [wording.places_of([each.min, each.max]) for each in summaries]
    for each, places in zip(summaries, own, strict=True):
        if each.unit and places <= 2:  # 180 beside 180.4 was read as 180.0
            by_unit[each.unit] = max(by_unit.get(each.unit, 0), places)
    has_others = bool(judged) and any(each.name not in judged for each in summaries)
    rows = []
    for each, places in zip(summaries, own, strict=True):
        places = max(places, by_unit.get(each.unit, 0))
        figures = fixed(each.min, places), fixed(each.max, places)
        rows.append(
            (
                each.label + " *" * (has_others and each.name not in judged),
                *(each.name, *figures, fixed(each.mean, places + (places < 3))),
                *(each.unit or "", wording.percent(each.coverage)),
            )
        )
    numbers = "Minimum", "Maximum", "Mean", "Recorded"
    columns = _columns("Point", "Input", *numbers[:3], "Unit", numbers[3], numbers=numbers)
    remark = "The mean is weighted by time. “Recorded” is the share of the time that has a value."
    return Table("Points", columns, rows, remark + " * Not part of the verdict." * has_others)


def totals(batch: Batch) -> Iterator[Table]:
    rows = [
        (
            *(each.label, each.name, "no value" if each.value is None else plain(each.value)),
            *(each.unit or "", words(each.quality)),
        )
        for each in batch.totals
    ]
    if rows:
        columns = _columns(
            "Total", "Input", "At the end", "Unit", "Quality", numbers=["At the end"]
        )
        yield Table("Totals", columns, rows)


def gaps(batch: Batch, judgement: Judgement, times: Times) -> Table:
    title, labels = "Gaps in the record", {each.name: each.label for each in batch.setup.points}
    if not judgement.gap_count:
        return Table(title, remark="None in the judged points." if batch.setup.spec else "None.")
    rows = [
        (
            *(times.stretch(gap.start, gap.end), length_text(gap.end - gap.start)),
            wording.CAUSES.get(gap.cause, words(gap.cause)),
            wording.some([labels.get(name, name) for name in gap.points]),
        )
        for gap in judgement.gaps
    ]
    remark = f"In all, {length_text(judgement.gap_time)}. Nothing is assumed about a gap."
    if judgement.gap_count > len(rows):
        remark += f" These are the {len(rows)} longest of {judgement.gap_count:,}."
    return Table(title, _columns("When", "Length", "Cause", "Points"), rows, remark)


def notes(written: Sequence[Note], times: Times, signed: int | None = None) -> Table:
    """A signature does not bind the notes, so one that came after the first says so."""

    def late(note: Note) -> str:
        if signed is not None and note.written > signed:
            return f"\n(Written at {times.full(note.written)}, after the batch was first signed.)"
        is_late = note.written - note.time > LATE_NOTE
        return f"\n(Written at {times.full(note.written)}.)" * is_late

    rows = [
        (str(number), times.short(note.time), note.by, note.text + late(note))
        for number, note in enumerate(written[:MAX_NOTES], 1)
    ]
    more = len(written) - len(rows)
    remark = f"These are the first {MAX_NOTES}. The history has {more:,} more." * bool(more)
    return Table("Notes", _columns("No.", "Time", "By", "Note"), rows, remark if rows else "None.")


def batches(found: Sequence[Batch], times: Times) -> Table:
    rows = [
        (
            *(each.id, times.short(each.start)),
            "Running" if each.end is None else times.short(each.end),
            wording.VERDICTS.get(each.verdict or "", ""),
            ", ".join(f"{words(name)}: {value}" for name, value in each.fields.items()),
        )
        for each in found
    ]
    columns = _columns("Batch", "Start", "End", "Verdict", "Fields")
    return Table("Batches", columns, rows, "None." * (not rows))


def instruments(frozen: Sequence[FrozenPoint], when: str) -> Iterator[Table]:
    by_device: dict[str, dict[str, FrozenPoint]] = {}
    for point in frozen:
        by_device.setdefault(point.device, {})[point.point] = point
    rows = []
    for device, named in by_device.items():
        first, *_ = own = list(named.values())
        intervals = sorted({each.interval for each in own if each.interval})
        rows.append(
            (
                f"{first.device_label} ({device})" if first.device_label else device,
                *(first.profile or "", ", ".join(map(_interval, intervals))),
                wording.some(list(named)),
            )
        )
    corrected = [
        (point.label, point.name, _correction(point)) for point in frozen if point.correction
    ]
    columns = _columns("Instrument", "Type", "Read every", "Inputs")
    yield Table(
        "Instruments", columns, rows, "No sensor correction was in force." * (not corrected)
    )
    if corrected:
        remark = f"As they were {when}. Every value in this report includes them."
        yield Table("Sensor corrections", _columns("Point", "Input", "Added"), corrected, remark)


def _interval(length: int) -> str:
    return amount(length / 1000, "s") if length < 60_000 else length_text(length)


def _correction(point: FrozenPoint) -> str:
    def added(value: float) -> str:
        return "+" * (value > 0) + amount(value, point.unit)

    if len(point.correction) == 1:
        return added(point.correction[0][1])
    return "; ".join(f"{added(add)} at {amount(at, point.unit)}" for at, add in point.correction)


def changes(batch: Batch, times: Times) -> Iterator[Table]:
    rows = [
        (
            *(times.full(each.time), each.by, words(each.field)),
            *(each.old or "(empty)", each.new or "(empty)", each.why),
        )
        for each in batch.changes
    ]
    if rows:
        columns = _columns("Time", "By", "Field", "Was", "Became", "Reason")
        yield Table("Corrected fields", columns, rows)


def signatures(batch: Batch | None, times: Times) -> Table:
    if not (batch and batch.signatures):
        blanks = [(meaning, " ", " ", " ") for meaning in ("Performed", "Reviewed", "Approved")]
        columns = _columns("Meaning", "Name", "Date", "Signature")
        remark = "Nobody has signed this batch electronically." if batch else ""
        return Table("Signatures", columns, blanks[not batch :], remark, has_room_to_write=True)
    digest = batch.digest
    rows = [
        (
            *(words(each.meaning), each.by, times.full(each.time)),
            "Holds for this record"
            if each.digest == digest
            else "No longer holds: the record was corrected afterwards",
        )
        for each in batch.signatures
    ]
    return Table("Signatures", _columns("Meaning", "Signed by", "Time", "State"), rows)


def in_groups(digits: str) -> str:
    return " ".join(digits[at : at + 8] for at in range(0, len(digits), 8))
