"""Judges what daq makes of its readings: computed points, verdicts and served registers.

Each is worked out again from the stored readings, which `checks` traces to the slaves' replies.
"""

import bisect
import math
from collections import Counter, defaultdict
from itertools import pairwise
from operator import itemgetter

from benchmarks.soak.checks import MAX_KILL_LOSS, ROUNDING
from benchmarks.soak.collector import FOLLOWED_POINT

STANDS_FOR = 3  # seconds at most, for points that are scanned once a second or faster
SCAN_INTERVAL = 0.125  # of the point that batches judge: no reading is missing before then
HANDOVER = 0.05  # from a reading's time until the rest of daq has it
TIME = itemgetter(0)


def _stood(readings, value, start, end):
    """Whether the latest reading had this value, and was not overdue, at some time in between."""
    start -= HANDOVER
    first = max(0, bisect.bisect(readings, start, key=TIME) - 1)
    last = bisect.bisect(readings, end + ROUNDING, key=TIME)
    return any(
        own == value and start <= time + STANDS_FOR for time, own, *_ in readings[first:last]
    )


def _life_at(collector, time):
    return collector.lives[bisect.bisect(collector.lives, time, key=lambda life: life.started) - 1]


def _is_gap(collector, earlier, later):
    """Between two readings that follow each other."""
    return (
        None in (earlier[1], later[1])
        or later[0] - earlier[0] > STANDS_FOR
        or _life_at(collector, earlier[0]) is not _life_at(collector, later[0])
    )


def _gap(earlier, later):
    """It begins when the next reading was due, or came."""
    return min(earlier[0] + SCAN_INTERVAL, later[0]), later[0]


def formulas(run, problems):
    """A formula's result comes from the reading that stands, or it has no value."""
    counts = Counter()
    for collector in run.collectors:
        stored = run.stored[collector.name]
        source = stored.series(f"u{collector.doubled_unit}", FOLLOWED_POINT)
        for time, value, *_ in stored.series("calc", "twice"):
            counts[value is not None] += 1
            if value is not None and not _stood(source, value / 2, time, time):
                problems.append(f"{collector.name}: calc.twice at {time:.3f} is {value}")
    if not counts[True]:
        problems.append("calc.twice never had a value")
    return f"{counts[True]:,} results, and {counts[False]:,} without a value"


def counts(run, problems):
    """A count rises with each edge that was stored. In a gap, it may only miss one."""
    edges = 0
    for collector in run.collectors:
        stored = run.stored[collector.name]
        rises = {time: value for time, value, *_ in stored.series("calc", "rises")}
        for earlier, later in pairwise(stored.series("calc", "positive")):
            is_edge = earlier[1] == 0 and later[1] == 1
            edges += is_edge
            step = rises[later[0]] - rises[earlier[0]]
            if step != is_edge and (step or not _is_gap(collector, earlier, later)):
                problems.append(f"{collector.name}: calc.rises at {later[0]:.3f} moved by {step}")
    if not edges:
        problems.append("there was no edge to count")
    return f"{edges:,} edges"


def batches(run, problems):
    """Each batch has one start, end and verdict. It passes unless a gap is in it or beside it."""
    verdicts = Counter()
    for collector in run.collectors:
        stored, records = run.stored[collector.name], defaultdict(list)
        readings = stored.series(f"u{collector.calm_unit}", FOLLOWED_POINT)
        gaps = [(collector.lives[0].started, readings[0][0])]
        gaps += [_gap(a, b) for a, b in pairwise(readings) if _is_gap(collector, a, b)]
        for event in stored.events.values():
            if event["kind"] == "batch":
                records[event["batch"]].append(event)
        for batch, events in records.items():
            codes = [event["code"] for event in events]
            if codes == ["batch_started", "batch_stopped", "batch_judged"]:
                verdicts[events[2]["state"]] += 1
                if fault := _fault_of_verdict(*events, gaps):
                    problems.append(f"{collector.name}: batch {batch} {fault}")
            elif batch != list(records)[-1] or "batch_judged" in codes:  # the last may still run
                problems.append(f"{collector.name}: batch {batch} has {codes}")
    if not verdicts:
        problems.append("no batch was judged")
    return ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())


def _fault_of_verdict(started, stopped, judged, gaps):
    start, end, verdict = started["time"] / 1000, stopped["time"] / 1000, judged["state"]

    def has_gap(margin):
        return any(start - margin < last and first < end + margin for first, last in gaps)

    if verdict == "pass":
        return "passed across a gap" if has_gap(-HANDOVER) else None
    if verdict == "not_proven" and has_gap(STANDS_FOR):
        return None
    return f"is {verdict} for no reason: {judged['message']}"


def served(run, problems):
    """The Modbus server gives the reading that stands, or NaN."""
    counts = Counter()
    for collector in run.collectors:
        for index, unit in enumerate(collector.served_units):
            readings = run.stored[collector.name].series(f"u{unit}", FOLLOWED_POINT)
            for asked, answered, values in collector.answers:
                life, value = _life_at(collector, asked), values[index]
                if life.killed and answered > life.ended - MAX_KILL_LOSS:
                    continue  # its reading may not have been stored
                counts[math.isnan(value)] += 1
                if not (math.isnan(value) or _stood(readings, value, asked, answered)):
                    problems.append(
                        f"u{unit}.{FOLLOWED_POINT} at {asked:.3f} was served as {value}"
                    )
    if not counts[False]:
        problems.append("no value was served")
    return f"{counts[False]:,} values, and {counts[True]:,} NaN"


CHECKS = formulas, counts, batches, served
