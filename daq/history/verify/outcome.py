"""Runs every check on one view of the file, and says what came of them."""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from daq.clock import now_ms
from daq.history.verify.summaries import check_summaries
from daq.store.config import HistorySettings
from daq.store.format import database, losses, migration
from daq.store.format.database import DamagedFile, DamagedRecord, classified_errors
from daq.store.pacer import no_rest
from daq.store.seals import chain, vouching
from daq.store.seals.findings import Finding
from daq.store.seals.inspection import END, Inspection
from daq.store.seals.outside import UNITS, Parts, Seal, seal_in
from daq.store.space.shortening import Retention

# What a row that daq never wrote can cause
_GARBLED = (DamagedRecord, ValueError, TypeError, IndexError, OverflowError, struct.error)


@dataclass
class Outcome:
    findings: list[Finding] = field(default_factory=list)
    is_sealed: bool = True  # not so in an older format that no service has opened yet
    readings: int = 0  # under seal
    events: int = 0
    first: Any = None
    last: Any = None
    upgraded: int | None = None  # when sealing began, if the history is older than that
    removed_until: Any = None
    set_back: float = 0.0  # seconds by which the clock has been, in all
    seal: Seal | None = None  # of the whole history, if it is sound
    outlived: list[str] = field(default_factory=list)  # given seals whose readings are gone
    damage: list[tuple[int, int]] = field(default_factory=list)  # sequence and time of each report

    def recorded_at(self, finding: Finding) -> int | None:
        """When daq reported damage that can be the cause. Such a report excuses no change."""
        if finding.kind in ("missing", "damaged"):
            return next((time for at, time in self.damage if at >= finding.sequence), None)
        return None


def verify(data_dir: Path, history: HistorySettings, seals: Sequence[str] = ()) -> Outcome:
    """Raises NoHistory, DiskTrouble, and UsageError for what is no seal."""
    given, outcome = [Parts.parse(seal) for seal in seals], Outcome()
    try:
        with database.snapshot(data_dir / database.FILE_NAME) as db:
            db.text_factory = partial(str, encoding="utf-8", errors="replace")
            for finding in _findings(db, given, Retention.of(history), outcome):
                outcome.findings.append(finding)
            if outcome.is_sealed and not outcome.findings:
                outcome.seal = seal_in(db, None, no_rest)
    except (DamagedFile, *_GARBLED) as error:
        what = f"the file is damaged or was changed, and the check cannot go on ({error})"
        outcome.findings.append(Finding("damaged", what, outcome.first, outcome.last, END))
    outcome.findings = list(dict.fromkeys(outcome.findings))
    return outcome


def _findings(
    db: sqlite3.Connection, seals: list[Parts], configured: Retention, outcome: Outcome
) -> Iterator[Finding]:
    whole = db.execute(f"SELECT min(min_time), max(max_time) FROM {UNITS}").fetchall()[0]
    outcome.first, outcome.last = whole
    if migration.is_format_1(db):
        outcome.is_sealed = False
        if seals:
            yield Finding("seal", "the history has no seals, so no seal can fit it", *whole)
        return
    outcome.damage = [
        (sequence, event.time)
        for sequence, event in losses.between(db, -1, END)
        if event.code in ("store_damaged", "block_damaged")
    ]
    if not migration.has_seals(db) or (start := chain.read_start(db)) is None:
        yield Finding("missing", "the seals were removed", *whole)
        return
    inspection = Inspection(db, start)
    _describe(inspection, seals, outcome)
    yield from inspection.findings()
    for seal in seals:
        yield from vouching.check_seal(inspection, seal)
    yield from vouching.check_removals(inspection, seals, configured, now_ms())
    yield from _check_indexes(db, *whole)
    yield from check_summaries(db) if migration.has_table(db, "summaries") else ()


def _describe(inspection: Inspection, seals: list[Parts], outcome: Outcome) -> None:
    db, start = inspection.db, inspection.start
    readings, events = db.execute(
        "SELECT (SELECT total(readings) FROM segments WHERE last_seq > ?1)"
        " + (SELECT total(readings) FROM journal WHERE last_seq > ?1),"
        " (SELECT count(*) FROM events WHERE seq > ?1)",
        (start.after,),
    ).fetchall()[0]
    outcome.readings, outcome.events = int(readings), events
    outcome.upgraded = start.time if start.after else None
    outcome.removed_until = inspection.gone.max_time
    outcome.set_back = inspection.set_back
    outcome.outlived = [str(seal) for seal in seals if vouching.is_outlived(inspection, seal)]


def _check_indexes(db: sqlite3.Connection, first: object, last: object) -> Iterator[Finding]:
    """Questions go by the indexes, so one that lacks a row would hide it."""
    answer = "it cannot be read"
    with suppress(DamagedFile), classified_errors():
        (answer,) = db.execute("PRAGMA integrity_check(1)").fetchall()[0]
    if answer != "ok":
        what = f"the file is damaged or was changed ({answer.splitlines()[-1]})"
        yield Finding("damaged", what, first, last, END)
