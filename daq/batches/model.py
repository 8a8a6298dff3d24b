"""A batch, as its entries add up. Times are milliseconds since 1970, and lengths are in ms too."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from daq.batches.config import Spec
from daq.model import Event, iso_time

Verdict = Literal["pass", "fail", "not_proven"]
Meaning = Literal["performed", "reviewed", "approved"]
# `found_running`: the group's formula already held when it could be read, so a part may be missing.
Trigger = Literal["request", "formula", "found_running"]
Json = dict[str, Any]
VERDICTS: tuple[Verdict, ...] = ("pass", "fail", "not_proven")
MEANINGS: tuple[Meaning, ...] = ("performed", "reviewed", "approved")
VERDICT_WORDS = {"pass": "passed", "fail": "failed", "not_proven": "is not proven"}


@dataclass(frozen=True)
class FrozenPoint:
    """A point as it was at the batch's start."""

    device: str
    point: str
    label: str
    unit: str | None = None
    interval: int = 0
    correction: tuple[tuple[float, float], ...] = ()  # a reading, and what was added to it
    device_label: str | None = None
    profile: str | None = None
    is_difference: bool = False
    is_read: bool = True  # it had had a reading by then, so its unit was known

    @property
    def name(self) -> str:
        return f"{self.device}.{self.point}"


@dataclass(frozen=True)
class Setup:
    """All that a batch takes from the config. No later edit changes it."""

    group_label: str
    temperature_unit: str  # °C, °F or K: that of the spec, the summary and the reasons
    points: tuple[FrozenPoint, ...]  # the group's, and then the spec's others
    spec_name: str | None = None
    spec: Spec | None = None  # with its points, and a lethality's reference and z, filled in


@dataclass(frozen=True)
class Span:
    start: int
    end: int

    @property
    def length(self) -> int:
        return self.end - self.start


@dataclass(frozen=True)
class Gap:
    """A time for which these points prove nothing."""

    start: int
    end: int
    cause: str  # a quality's name, or one of the causes in docs/batches.md
    points: tuple[str, ...]  # each `device.point`


@dataclass(frozen=True)
class Reason:
    """What one rule came to. `text` is a whole sentence, and leaves the times to the reader."""

    rule: str  # soak, max, min, ramp, spread or lethality; or `length` or `load`, of the batch
    verdict: Verdict
    text: str
    points: tuple[str, ...] = ()
    start: int | None = None
    end: int | None = None
    is_final: bool = False  # no later reading could make it a pass


@dataclass(frozen=True)
class PointSummary:
    name: str
    label: str
    unit: str | None
    min: float | None
    max: float | None
    mean: float | None  # weighted by time
    coverage: float


@dataclass(frozen=True)
class Judgement:
    """It outlives the readings. Only the longest soaks and gaps are listed, in time order."""

    verdict: Verdict | None  # None without a spec
    reasons: tuple[Reason, ...] = ()
    soak_time: int | None = None  # as proven: the longest stretch, or the sum if cumulative
    soaks: tuple[Span, ...] = ()
    gaps: tuple[Gap, ...] = ()  # of the spec's points; without a spec, of all
    gap_count: int = 0
    gap_time: int = 0  # for which at least one of those points has a gap
    summary: tuple[PointSummary, ...] = ()

    def as_json(self) -> Json:
        return {
            "verdict": self.verdict,
            "reasons": [_with_iso_times(each) for each in self.reasons],
            "soak_seconds": None if self.soak_time is None else self.soak_time / 1000,
            "soaks": [_with_iso_times(each) for each in self.soaks],
            "gaps": [_with_iso_times(each) for each in self.gaps],
            "gap_count": self.gap_count,
            "gap_seconds": self.gap_time / 1000,
            "summary": [asdict(each) for each in self.summary],
        }


@dataclass(frozen=True)
class Amount:
    """What a computed total that was reset at the start had come to at the stop."""

    name: str
    label: str
    value: float | None
    unit: str | None
    quality: str


@dataclass(frozen=True)
class FieldChange:
    time: int
    by: str
    why: str
    field: str
    old: str | None
    new: str | None


@dataclass(frozen=True)
class Signature:
    time: int
    by: str
    meaning: Meaning
    digest: str  # it holds for as long as this is the batch's


@dataclass(frozen=True)
class Marking:
    """Who marked a batch out afterwards."""

    time: int
    by: str
    why: str


@dataclass
class Batch:
    id: str
    group: str
    start: int
    started_by: str
    setup: Setup
    fields: dict[str, str]  # as corrected
    marking: Marking | None = None
    trigger: Trigger = "request"
    end: int | None = None
    stopped_by: str | None = None
    earliest_end: int | None = None  # if the formula had no value from then until `end`
    totals: tuple[Amount, ...] = ()
    judgement: Judgement | None = None  # a moment after the stop
    changes: list[FieldChange] = field(default_factory=list)
    signatures: list[Signature] = field(default_factory=list)
    entries: list[Event] = field(default_factory=list)  # the record itself

    @property
    def verdict(self) -> Verdict | None:
        return self.judgement.verdict if self.judgement else None

    @property
    def digest(self) -> str:
        """SHA-256 of all its entries but the signatures."""
        content = [
            [each.code, each.time, each.group, each.batch, each.details]
            for each in self.entries
            if each.code != "batch_signed"
        ]
        text = json.dumps(content, sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()

    def as_row(self) -> Json:
        """The public JSON form in a list."""
        return {
            "id": self.id,
            "group": self.group,
            "start": iso_time(self.start),
            "end": None if self.end is None else iso_time(self.end),
            "fields": self.fields,
            "verdict": self.verdict,
            "spec": self.setup.spec_name,
        }

    def as_json(self) -> Json:
        """The public JSON form of the whole record."""
        setup, digest = self.setup, self.digest
        return {
            **(self.judgement or Judgement(None)).as_json(),
            **self.as_row(),
            "group_label": setup.group_label,
            "started_by": self.started_by,
            "trigger": self.trigger,
            "stopped_by": self.stopped_by,
            "marked": self.marking and _with_iso_times(self.marking),
            "rules": setup.spec and setup.spec.model_dump(exclude_none=True),
            "temperature_unit": setup.temperature_unit,
            "points": [asdict(point) for point in setup.points],
            "totals": [asdict(each) for each in self.totals],
            "changes": [_with_iso_times(each) for each in self.changes],
            "signatures": [
                _with_iso_times(each) | {"holds": each.digest == digest} for each in self.signatures
            ],
            "digest": digest,
        }


def _with_iso_times(record: Any) -> Json:
    return {
        key: iso_time(value) if key in ("time", "start", "end") and value is not None else value
        for key, value in asdict(record).items()
    }


def length_text(milliseconds: float) -> str:
    """`1 h 5 min 3 s`. Never rounded up, so that a soak that is too short does not look enough."""
    hours, rest = divmod(int(milliseconds), 3_600_000)
    minutes, rest = divmod(rest, 60_000)
    seconds = rest // 100 / 10 if milliseconds >= 100 else rest / 1000
    parts = [(hours, "h"), (minutes, "min"), (seconds, "s")]
    return " ".join(f"{amount:g} {unit}" for amount, unit in parts if amount) or "0 s"
