"""Checks the history against seals from outside, and what was removed against retention."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress

from daq.store.format.database import DamagedRecord
from daq.store.pacer import no_rest
from daq.store.seals import chain, links, outside, removals
from daq.store.seals.findings import Finding
from daq.store.seals.inspection import Inspection
from daq.store.seals.outside import MINUTE, Parts
from daq.store.space.shortening import Retention

UNFIT = "The history was rebuilt, or the seal is mistyped or of another history"


def is_outlived(inspection: Inspection, seal: Parts) -> bool:
    """Retention has removed the readings that it covers."""
    return seal.packed < inspection.gone.last_seq


def check_seal(inspection: Inspection, seal: Parts) -> Iterator[Finding]:
    db, start = inspection.db, inspection.start
    query = f"SELECT min(min_time), max(max_time) FROM {outside.UNITS} WHERE last_seq <= ?"
    first, last = db.execute(query, (seal.last_seq,)).fetchall()[0]
    name = f"the seal {seal}"
    if seal.last_seq > inspection.last_seq:
        what = (
            f"{name} covers more than the history holds: its end was cut off. Or: {UNFIT.lower()}"
        )
        yield Finding("seal", what, last, None)
        return
    kept = chain.extend(start.link.kept, links.kept_between(db, start.packed, seal.last_seq))
    fits = False
    with suppress(DamagedRecord, ValueError, TypeError, IndexError, struct.error):
        fits = outside.lasting_digest(db, kept, seal) == seal.lasting and (
            _has_passed(inspection, seal.minute * MINUTE)
            if is_outlived(inspection, seal)
            else _whole_fits(inspection, seal)
        )
    if not fits:
        yield Finding("seal", f"{name} does not fit. {UNFIT}", first, last or seal.minute * MINUTE)


def _whole_fits(inspection: Inspection, seal: Parts) -> bool:
    base = chain.last_link(inspection.db, seal.packed)
    whole = outside.whole_digest(inspection.db, base, seal.last_seq, no_rest)
    return base.last_seq == seal.packed and whole == seal.whole


def _has_passed(inspection: Inspection, time: int) -> bool:
    """Retention has really come as far as a time, and nothing older is left."""
    since = time - 1000 * inspection.set_back - MINUTE
    query = f"SELECT 1 FROM {outside.UNITS} WHERE readings AND max_time < ? LIMIT 1"
    is_older_left = inspection.db.execute(query, (since,)).fetchall()
    return (inspection.gone.max_time or 0) >= since and not is_older_left


def check_removals(
    inspection: Inspection, seals: Sequence[Parts], configured: Retention, now: int
) -> Iterator[Finding]:
    """The file's word for its limits counts only as far as the newest seal covers it."""
    db, gone = inspection.db, inspection.gone
    terms, before = removals.terms(db), b""
    for term in terms:
        if term.digest(before) != (before := term.seal):
            yield Finding("changed", "the record of retention was changed", None, gone.max_time)
            return
    if gone.last_seq <= inspection.start.packed or gone.max_time is None:
        return

    # Beside an outside seal, the age goes by the clock: the running time is only the file's word.
    age = (now - gone.max_time) / 1000 + inspection.set_back + removals.STORED_LATE

    def explains(limits: Retention) -> bool:
        return age >= limits.max_age or removals.is_full(db, limits)

    what = "the oldest readings and events were removed, and retention does not explain it"
    if not any(
        gone.last_seq <= term.removed
        or removals.is_too_old(gone, term.limits, inspection.running)
        or removals.is_full(db, term.limits)
        for term in terms[-1:]
    ):
        yield Finding("missing", what, None, gone.max_time, gone.last_seq)
    elif seals:
        newest = max(seal.last_seq for seal in seals)
        sealed = [term for term in terms if term.after < newest]
        # A smaller max_size can remove a good deal more than it must.
        is_smaller = sealed and terms[-1].max_size == configured.max_size < sealed[-1].max_size
        if not (
            any(gone.last_seq <= term.removed or explains(term.limits) for term in sealed[-1:])
            or explains(configured)
            or is_smaller
        ):
            what += (
                ", with the limits of the seal's time or those of the config. If the limits were "
                "shorter in between, add a seal from after that"
            )
            yield Finding("seal", what, None, gone.max_time)
