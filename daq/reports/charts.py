"""Which charts a report has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from daq.batches import spans
from daq.batches.config import Spec
from daq.reports.curves import Recorded
from daq.reports.document import Block, Chart, Span, Table

MOST_LINES = 8  # that colours can tell apart
MAX_CHARTED = 128


def charts(
    blank: Chart, recorded: Sequence[Recorded], spec: Spec | None, gaps: Sequence[Span] | None
) -> tuple[list[Block], list[Block]]:
    """The main one, and the others. `gaps` are those of the verdict, if it lists them all."""
    judged = (spec and spec.points) or ()
    drawn = [
        each._replace(curve=each.curve._replace(is_judged=not judged or each.point.name in judged))
        for each in recorded
    ]
    drawn.sort(key=lambda each: not each.curve.is_judged)
    by_unit: dict[str | None, list[Recorded]] = {}
    for each in drawn[:MAX_CHARTED]:
        by_unit.setdefault(each.curve.unit, []).append(each)

    def chart(title: str, members: Sequence[Recorded], is_small: bool = True) -> Chart:
        ruled = [each for each in members if each.curve.is_judged]
        own = spans.shared([spans.of(*each.gaps) for each in ruled or members], by=1).tolist()
        made = replace(
            blank,
            title=title,
            curves=[each.curve for each in members],
            gaps=gaps if gaps is not None and ruled and not is_small else own,
            has_key=len(members) <= MOST_LINES,
            is_small=is_small,
        )
        if not (spec and ruled):
            return replace(made, soaks=())
        limits = [("Maximum", spec.max), ("Minimum", spec.min)]
        return replace(
            made,
            band=spec.soak.band if spec.soak else None,
            limits=[(name, limit) for name, limit in limits if limit is not None],
        )

    found: list[Block] = []
    for unit, members in by_unit.items():
        if not found:
            found.append(main := chart("Readings", members, is_small=False))
            if not main.has_key:
                remark = f"All {len(members)} points together. The charts below tell them apart."
                found[0] = replace(main, remark=remark)
            found += _close_up(main, "The tolerance band, enlarged")
        elif len(members) <= MOST_LINES:
            found.append(chart(f"Readings in {unit}" if unit else "Other readings", members))
        for first in range(0, len(members), MOST_LINES) if len(members) > MOST_LINES else ():
            some = members[first : first + MOST_LINES]
            title = f"Points {first + 1} to {first + len(some)} of {len(members)}"
            part = chart(f"{title}, in {unit}" if unit else title, some)
            found += _close_up(part, f"{title}, near the band") or [part]
    if left := len(drawn[MAX_CHARTED:]):
        found.append(Table("", remark=f"{left} more points are not drawn."))
    return found[:1], found[1:]


def _close_up(main: Chart, title: str) -> list[Chart]:
    """On the scale of a whole cure, the band is too narrow to show what happened in it."""
    if not main.band or main.band[0] == main.band[1]:
        return []
    low, high = main.band
    peak = max(float(np.fmax.reduce(curve.values, initial=high)) for curve in main.curves)
    wide = high - low
    scale = low - wide * 0.6, min(max(high + wide * 0.6, peak + wide * 0.1), high + 2 * wide)
    if not any((curve.values < scale[0]).any() for curve in main.curves):
        return []
    if not any(((c.values > scale[0]) & (c.values < scale[1])).any() for c in main.curves):
        return []
    return [replace(main, title=title, scale=scale, is_small=True)]
