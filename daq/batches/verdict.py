"""From a spec and readings to a verdict. Pure.

A rule passes only if it holds however the gaps are filled, and fails only if it is broken however
they are filled. So each rule works out the least and the most that could have happened.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from daq.batches import spans
from daq.batches.config import Lethality, Ramp, Soak, Spec, Spread
from daq.batches.model import Judgement, Reason, Span, Verdict, length_text
from daq.batches.spans import Spans
from daq.batches.traces import Evidence, Trace
from daq.temperatures import SCALES

SLACK = 1e-8  # 180.1 + 0.2 is 180.3 to everybody but a binary float
MAX_SOAKS = 200
WORST_FIRST: tuple[Verdict, ...] = ("fail", "not_proven", "pass")


def judge(spec: Spec, evidence: Evidence) -> Judgement:
    """The spec's numbers are in the traces' unit, and its lethality has a reference and a z."""
    reasons, soak_time, soaks = list(limit_reasons(spec, evidence)), None, spans.of()
    if spec.soak:
        soaking = _Soaking(spec.soak, evidence)
        reasons.insert(0, soaking.reason())
        soak_time, soaks = soaking.least, soaking.proven
    if spec.lethality:
        reasons.append(_lethality(spec.lethality, spec.max, evidence))
    verdict = min((reason.verdict for reason in reasons), key=WORST_FIRST.index)
    listed = soaks[np.sort(np.argsort(-spans.lengths(soaks), kind="stable")[:MAX_SOAKS])]
    return Judgement(verdict, tuple(reasons), soak_time, tuple(Span(*s) for s in listed.tolist()))


def of_one_load(spec: Spec, evidence: Evidence, judgement: Judgement, silence: Span) -> Judgement:
    """The load may have been changed in the silence, so only what came before it proves a pass."""
    earlier = replace(evidence, traces=[trace.before(silence.start) for trace in evidence.traces])
    if judgement.verdict == "fail" or judge(spec, earlier).verdict == "pass":
        return judgement
    text = (
        f"Nothing was read for {length_text(silence.length)}, in which the load may have been "
        "changed, so the later readings may be of another."
    )
    return _with_doubt(judgement, text, evidence, silence)


def to_either_end(spec: Spec, evidence: Evidence, judgement: Judgement, earliest: int) -> Judgement:
    """The load ended at some time from `earliest` on, so a pass must hold for that end too."""
    start, end = evidence.period
    earliest = min(max(earliest, start), end)
    traces = [replace(trace.before(earliest), end=earliest) for trace in evidence.traces]
    if (
        judgement.verdict != "pass"
        or judge(spec, replace(evidence, traces=traces)).verdict == "pass"
    ):
        return judgement
    text = (
        f"The load may have ended up to {length_text(end - earliest)} before this was seen, "
        "and the readings until then do not prove the rules."
    )
    return _with_doubt(judgement, text, evidence, Span(earliest, end))


def _with_doubt(judgement: Judgement, text: str, evidence: Evidence, span: Span) -> Judgement:
    names = _names(evidence.traces)
    reason = Reason("load", "not_proven", text, names, span.start, span.end, is_final=True)
    return replace(judgement, verdict="not_proven", reasons=(*judgement.reasons, reason))


def limit_reasons(spec: Spec, evidence: Evidence) -> Iterator[Reason]:
    """Of the rules that must hold at every moment, which any part of a batch can break."""
    if spec.max is not None:
        yield _limit("max", spec.max, evidence)
    if spec.min is not None:
        yield _limit("min", spec.min, evidence)
    if spec.ramp:
        yield _ramp(spec.ramp, evidence)
    if spec.spread:
        yield _spread(spec.spread, spec.soak, evidence)


def _labels(traces: Sequence[Trace], most: int = 4) -> str:
    labels = [trace.label for trace in traces[:most]]
    labels += [f"{len(traces) - most} more"] * (len(traces) > most)
    return " and ".join(filter(None, (", ".join(labels[:-1]), labels[-1])))


def _names(traces: Sequence[Trace]) -> tuple[str, ...]:
    return tuple(trace.name for trace in traces)


def _unproven(rule: str, claim: str, evidence: Evidence, where: Spans | None = None) -> Reason:
    """Names the gaps that the rule depends on, with the times of the longest."""
    gaps = evidence.gaps if where is None else spans.shared([evidence.gaps, where], by=2)
    blind = [each for each in evidence.traces if len(spans.shared([each.gaps, gaps], by=2))]
    if blind:
        total = length_text(int(spans.lengths(gaps).sum()))
        cause = f"good readings of {_labels(blind)} are missing for {total}"
    elif evidence.unseen:
        cause = "the clock was set back"
    elif evidence.began_earlier:
        cause = "the load was already under way when the batch began"
    else:
        cause = "it depends on the moments before the first reading"
    start, end = spans.longest(gaps) or (None, None)
    return Reason(rule, "not_proven", f"{claim}: {cause}.", _names(blind), start, end, True)


def _is_whole(evidence: Evidence) -> bool:
    return not (len(evidence.gaps) or evidence.unrecorded) and all(
        len(trace.values) or trace.lead_in for trace in evidence.traces
    )


def _limit(rule: str, limit: float, evidence: Evidence) -> Reason:
    sign, side, extreme = (1, "above", "highest") if rule == "max" else (-1, "below", "lowest")
    beyond = f"{side} {evidence.traces[0].amount(limit)}"
    peaks = [(float((sign * t.values).max()), t) for t in evidence.traces if len(t.values)]
    peak, worst = max(peaks, key=lambda each: each[0], default=(0.0, None))
    if worst and (broken := [trace for value, trace in peaks if value > sign * limit + SLACK]):
        over = spans.shared([t.where(sign * t.values > sign * limit + SLACK) for t in broken], by=1)
        text = (
            f"{_labels(broken)} went {beyond} for {length_text(int(spans.lengths(over).sum()))}. "
            f"The {extreme} reading was {worst.amount(sign * peak)}, of {worst.label}."
        )
        return Reason(rule, "fail", text, _names(broken), int(over[0, 0]), int(over[-1, 1]), True)
    if not _is_whole(evidence):
        return _unproven(rule, f"It cannot be shown that no point went {beyond}", evidence)
    if not worst:
        return Reason(rule, "pass", "The first readings are awaited.")
    time = int(worst.covers[0][(sign * worst.values).argmax()])
    text = (
        f"No point went {beyond}. "
        f"The {extreme} reading was {worst.amount(sign * peak)}, of {worst.label}."
    )
    return Reason(rule, "pass", text, (worst.name,), time, time)


def _out_of_band(soak: Soak, trace: Trace) -> NDArray[np.bool_]:
    return np.abs(trace.values - soak.target) > soak.tolerance + SLACK


class _Soaking:
    """`proven` is where every point is in the band, and `possible` where none is seen outside."""

    def __init__(self, soak: Soak, evidence: Evidence) -> None:
        self._soak, self._evidence, traces = soak, evidence, evidence.traces
        self._out = [trace.where(_out_of_band(soak, trace)) for trace in traces]
        inside = [trace.where(~_out_of_band(soak, trace)) for trace in traces]
        self.proven = spans.shared(inside, by=len(traces))
        self.possible = spans.outside(spans.shared(self._out, by=1), *evidence.period)
        self.least = self._time(self.proven)
        self.most = self._time(self.possible) + evidence.unrecorded

    def _time(self, stretches: Spans) -> int:
        lengths = spans.lengths(stretches)
        return int(lengths.sum() if self._soak.cumulative else lengths.max(initial=0))

    def _extent(self, stretches: Spans) -> tuple[int, int] | tuple[None, None]:
        if self._soak.cumulative and len(stretches):
            return int(stretches[0, 0]), int(stretches[-1, 1])
        return spans.longest(stretches) or (None, None)

    def reason(self) -> Reason:
        soak, traces = self._soak, self._evidence.traces
        band = f"{soak.target:.7g} ± {traces[0].amount(soak.tolerance)}"
        what = f"The {'total' if soak.cumulative else 'longest'} soak at {band}"
        needed = round((soak.at_least or 0) * 1000)
        allowed = round(soak.at_most * 1000) if soak.at_most else np.inf
        least, most = length_text(self.least), length_text(self.most)
        if self.least > allowed:
            text = f"{what} lasted {least}, and at most {length_text(allowed)} is allowed."
            start, end = self._extent(self.proven)
            return Reason("soak", "fail", text, _names(traces), start, end, is_final=True)
        if self.most < needed:
            lasted = least if self.most == self.least else f"{most} at most"
            text = f"{what} lasted {lasted}, and {length_text(needed)} is needed."
            if blamed := self._blamed():
                text += f" {_labels(blamed)} {'were' if blamed[1:] else 'was'} outside the band."
            start, end = self._extent(self.possible) if self.most else self._evidence.period
            return Reason("soak", "fail", text, _names(blamed), start, end)
        if self.least >= needed and self.most <= allowed:
            limits = [f"at least {length_text(needed)} is needed"] * bool(needed)
            limits += [f"at most {length_text(allowed)} is allowed"] if soak.at_most else []
            text = f"{what} lasted {least}; {' and '.join(limits)}."
            return Reason("soak", "pass", text, _names(traces), *self._extent(self.proven))
        if is_short := self.least < needed:
            claim = f"{what} that can be shown is {least}, and {length_text(needed)} is needed"
        else:
            claim = f"{what} may have lasted more than the {length_text(allowed)} that is allowed"
        long_enough = spans.lengths(self.possible) >= (needed if is_short else allowed)
        where = self.possible if soak.cumulative else self.possible[long_enough]
        reason = _unproven("soak", claim, self._evidence, where)
        return replace(reason, is_final=self.most > allowed)

    def _blamed(self) -> list[Trace]:
        """Those that ended the best stretch, or held it up. Without one, those out for longest."""
        pairs = list(zip(self._evidence.traces, self._out, strict=True))
        if best := spans.longest(self.possible):
            ended = [trace for trace, out in pairs if best[1] in out[:, 0]]
            return ended or [trace for trace, out in pairs if best[0] in out[:, 1]]
        most = max(spans.lengths(out).sum() for out in self._out)
        return [trace for trace, out in pairs if len(out) and spans.lengths(out).sum() == most]


def _lowest_since(values: NDArray[np.float64], first: NDArray[np.intp]) -> NDArray[np.float64]:
    """For each index, the lowest value from `first` up to it. Windows double at each pass."""
    index = np.arange(len(values))
    level = np.log2(index - first + 1).astype(int)
    found, lowest = np.empty(len(values)), values
    for power in range(level.max() + 1):
        size, own = 1 << power, level == power
        found[own] = np.minimum(lowest[first[own]], lowest[index[own] - size + 1])
        lowest = np.minimum(lowest[:-size], lowest[size:])
    return found


def _too_steep(
    times: NDArray[np.int64], values: NDArray[np.float64], rate: float, over: int, unseen: int
) -> tuple[int, int] | None:
    """Two readings that rise by more than `rate` allows in their distance, or in `over` if more."""
    if len(times) < 2:
        return None
    first = np.searchsorted(times, times - over)
    near = values - _lowest_since(values, first) - rate * over
    tilted = values - rate * (times - times[0])
    far = np.where(first > 0, tilted - np.minimum.accumulate(tilted)[first - 1], -np.inf)
    excess = np.maximum(near, far)
    if excess[late := int(excess.argmax())] <= rate * unseen + SLACK:
        return None
    allowed = rate * np.maximum(times[late] - times[:late], over)
    return late - 1 - int((values[:late] + allowed)[::-1].argmin()), late


def _ramp(ramp: Ramp, evidence: Evidence) -> Reason:
    ways = [
        (sign, verb, limit)
        for sign, verb, own in ((1, "rose", ramp.heating), (-1, "fell", ramp.cooling))
        if (limit := own or ramp.at_most)
    ]
    per, over = length_text(ramp.per * 1000), round((ramp.over or ramp.per) * 1000)
    found = [
        (trace, verb, limit, pair)
        for trace in evidence.traces
        for sign, verb, limit in ways
        for rate in [limit / ramp.per / 1000]
        if (pair := _too_steep(trace.times, sign * trace.values, rate, over, evidence.unseen))
    ]
    if found:
        trace, verb, limit, pair = min(found, key=lambda each: each[0].times[each[3][1]])
        (start, end), (old, new) = trace.times[list(pair)].tolist(), trace.values[list(pair)]
        text = (
            f"{trace.label} {verb} from {trace.amount(old)} to {trace.amount(new)} in "
            f"{length_text(end - start)}, and at most {trace.amount(limit)} in {per} is allowed."
        )
        names = tuple(dict.fromkeys(each[0].name for each in found))
        return Reason("ramp", "fail", text, names, start, end, True)
    amount = evidence.traces[0].amount
    limits = " or ".join(f"{verb} by more than {amount(limit)}" for _, verb, limit in ways)
    if not _is_whole(evidence):
        return _unproven("ramp", f"It cannot be shown that no point {limits} in {per}", evidence)
    return Reason("ramp", "pass", f"No point {limits} in {per}.", _names(evidence.traces))


def _spread(spread: Spread, soak: Soak | None, evidence: Evidence) -> Reason:
    traces, soak = evidence.traces, soak if spread.during == "soak" else None
    moments, before = np.zeros(0, np.int64), None
    for trace in traces:  # it can only grow at a reading, or as a gap begins
        if before is None or not np.array_equal(before, trace.covers):
            moments, before = np.union1d(moments, trace.covers), np.array(trace.covers)
    moments = moments[moments < evidence.period[1]]
    high, low = np.full(len(moments), np.nan), np.full(len(moments), np.nan)
    for trace in traces:
        values = trace.at(moments)
        high, low = np.fmax(high, values), np.fmin(low, values)
    apart, where, when = np.nan_to_num(high - low), None, " during the soak" * bool(soak)
    is_proven = _is_whole(evidence)
    if soak:
        # In a gap, a point may have been outside the band, and then this rule did not apply.
        soaking = _Soaking(soak, evidence)
        apart[np.searchsorted(soaking.proven.ravel(), moments, "right") % 2 == 0] = 0
        where = soaking.possible
        is_blind = len(spans.shared([evidence.gaps, where], by=2)) or evidence.unrecorded
        is_proven = not is_blind or spread.at_most >= 2 * soak.tolerance
    amount, most = traces[0].amount, round(float(apart.max(initial=0)), 8)
    if most > spread.at_most + SLACK:
        at = int(apart.argmax())
        values = np.concatenate([trace.at(moments[at : at + 1]) for trace in traces])
        pair = [traces[int(np.nanargmax(values))], traces[int(np.nanargmin(values))]]
        text = (
            f"{_labels(pair)} were {amount(most)} apart{when}, "
            f"and at most {amount(spread.at_most)} is allowed."
        )
        return Reason(
            "spread", "fail", text, _names(pair), int(moments[at]), int(moments[at]), is_final=True
        )
    within = f"points stayed within {amount(spread.at_most)} of each other{when}"
    if not is_proven:
        return _unproven("spread", f"It cannot be shown that the {within}", evidence, where)
    text = f"The {within}. They were at most {amount(most)} apart."
    return Reason("spread", "pass", text, _names(traces))


def _lethality(rule: Lethality, ceiling: float | None, evidence: Evidence) -> Reason:
    """In a gap, a point was either above the `max`, which fails too, or gained at most so much."""
    assert rule.reference is not None and rule.z is not None
    reference, z, needed = rule.reference, rule.z, rule.at_least - SLACK

    def rate(values: NDArray[np.float64] | float) -> NDArray[np.float64]:
        return np.power(10.0, np.minimum((values - reference) / z, 30)) / 60_000

    if others := [trace for trace in evidence.traces if trace.unit not in (*SCALES, None)]:
        text = f"Lethality needs temperatures, but {others[0].label} is in {others[0].unit}."
        return Reason("lethality", "not_proven", text, _names(others), is_final=True)
    found = []
    for trace in evidence.traces:
        standing = trace.covers[1] - trace.covers[0]
        least = float((rate(trace.values) * standing).sum())
        blind = trace.end - trace.start - int(standing.sum()) + evidence.unrecorded
        gain = 0 if not blind else np.inf if ceiling is None else float(rate(ceiling)) * blind
        found.append((least, least + gain, trace))

    def minutes(amount: float) -> str:
        return f"{np.floor(amount * 1000 + 1e-6) / 1000:.7g} min"

    goal = f"{rule.at_least:.7g} min is needed"
    if short := sorted((each for each in found if each[1] < needed), key=lambda each: each[1]):
        least, most, trace = short[0]
        reached = minutes(most) + " at most" * (most > least)
        text = f"The lethality of {trace.label} came to {reached}, and {goal}."
        return Reason("lethality", "fail", text, _names([e[2] for e in short]), *evidence.period)
    least, _, trace = min(found, key=lambda each: each[0])
    if least >= needed:
        text = f"The lowest lethality was {minutes(least)}, of {trace.label}; {goal}."
        return Reason("lethality", "pass", text, (trace.name,), *evidence.period)
    claim = f"The lethality of {trace.label} that can be shown is {minutes(least)}, and {goal}"
    doubtful = replace(evidence, traces=[each[2] for each in found if each[0] < needed])
    return replace(_unproven("lethality", claim, doubtful), is_final=False)
