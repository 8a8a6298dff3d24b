"""Judges a run. Each check adds what is wrong to `problems`, and returns what it saw."""

import bisect
import signal
import statistics
from collections import Counter, defaultdict
from itertools import pairwise

from benchmarks.soak.collector import ALARM_CODE, ALARM_POINT, CALM_REGISTERS, REGISTERS
from benchmarks.soak.slave import SPOILING_FAULTS, origin_of

ROUNDING = 0.003  # a reading's time is cut to the millisecond, and may move to the next free one
MAX_KILL_LOSS = 0.5
MAX_RESUME_TIME = 30
REFUSAL_MEMORY = 35  # a refused address stays `rejected` until it is tried again
MAX_GROWTH = 2_500_000  # the heap grows by steps for some 20 minutes, and then stays
MAX_MORE_DESCRIPTORS = 4
WARM_UP = 90  # until the recent history in memory is full, and the first blocks are packed
WIRE_COUNTERS = {
    "no_reply": "timeouts",
    "late": "late_replies",
    "short": "wrong_length",
    "wrong_unit": "wrong_unit",
    "wrong_function": "wrong_function",
    "bad_crc": "crc_errors",
    "stray_bytes": "stray_bytes",
    "fragments": "fragmented",
    "echo": "echoes",
    "busy": "exception_06",
}


def _series(run):
    """Each point that is configured, with its stored readings in time order, in seconds."""
    for collector in run.collectors:
        for line in collector.lines.values():
            for unit in line.slave.units:
                for register in CALM_REGISTERS if unit == collector.calm_unit else REGISTERS:
                    readings = run.stored[collector.name].series(f"u{unit}", f"p{register}")
                    yield collector, unit, register, readings


def values(run, problems):
    """A value is that of its own point, from a sound reply to a request of its own scan."""
    count, oldest = 0, 0.0
    for collector, unit, register, readings in _series(run):
        starts, previous = [life.started for life in collector.lives], 0.0
        for time, value, _, quality in readings:
            began = max(previous, starts[bisect.bisect(starts, time) - 1])
            previous = time
            if value is None and quality != "good":
                continue
            count += 1
            if fault := _fault_of(run.replies, value, unit, register, began, time):
                problems.append(
                    f"u{unit}.p{register} at {time:.3f} is {value} ({quality}): {fault}"
                )
            else:
                oldest = max(oldest, time - run.replies[origin_of(value)[0]].sent)
    return f"{count:,} values; the oldest was sent {oldest:.1f} s before its scan ended"


def _fault_of(replies, value, unit, register, began, ended):
    serial, *source = origin_of(value or 0)
    if source != [unit, register]:
        return f"it is that of u{source[0]}.p{source[1]}"
    reply = replies[serial] if serial < len(replies) else None
    if (
        not reply
        or reply.unit != unit
        or register not in reply.registers
        or reply.value(register) != value
    ):
        return "no such value was served"
    if reply.sent is None or reply.exception or reply.fault in (*SPOILING_FAULTS, "replay"):
        return f"it comes from a spoilt reply, {reply}"
    if reply.asked < began - ROUNDING:
        return f"it is stale: {reply} was asked for before this scan"
    if reply.sent > ended + ROUNDING:
        return f"its time is before {reply}"
    return None


def qualities(run, problems):
    """A point is `invalid` or `rejected` only if its unit said so of that very point."""
    causes, counts = defaultdict(list), Counter()
    for reply in run.replies:
        if reply.sent and reply.invalid_register is not None:
            causes[reply.unit, reply.invalid_register, "invalid"].append(reply.sent)
        if reply.sent and reply.exception:
            # An RTU refusal does not say what it refuses, so a late one may hit another block.
            for register in REGISTERS if reply.fault == "late" else reply.registers:
                causes[reply.unit, register, "rejected"].append(reply.sent)
    for _, unit, register, readings in _series(run):
        previous = 0.0
        for time, _, _, quality in readings:
            counts[quality] += 1
            if quality not in ("good", "comm_error"):
                since = previous if quality == "invalid" else min(previous, time - REFUSAL_MEMORY)
                sent = causes[unit, register, quality]
                if bisect.bisect(sent, since - ROUNDING) == bisect.bisect(sent, time + ROUNDING):
                    problems.append(f"u{unit}.p{register} at {time:.3f} is {quality} for no reason")
            previous = time
    return ", ".join(f"{count:,} {quality}" for quality, count in counts.most_common())


def delivery(run, problems):
    """Each sink has exactly what was stored."""
    for (collector, sink), got in run.delivered.items():
        stored, where = run.stored[collector], f"{collector}/{sink}"
        problems += [f"{where}: {problem}" for problem in got.problems]
        tables = [("event", stored.events, got.events)]
        for key in sorted(stored.readings.keys() | got.readings.keys()):
            tables.append((".".join(key), stored.readings[key], got.readings[key]))
        for name, ours, theirs in tables:
            problems += [
                f"{where}: {name} {key}: stored {ours.get(key)}, delivered {theirs.get(key)}"
                for key in sorted(ours.keys() | theirs.keys())
                if ours.get(key) != theirs.get(key)
            ]
    readings = sum(records.count() for records in run.stored.values())
    events = sum(len(records.events) for records in run.stored.values())
    repeats = sum(records.repeats for records in run.delivered.values())
    return f"{readings:,} readings and {events:,} events stored; {repeats:,} came twice"


def losses(run, problems):
    """Every reply of the calm unit is stored, but for those just before a kill."""
    lost = []
    for collector in run.collectors:
        unit = collector.calm_unit
        readings = run.stored[collector.name].readings[f"u{unit}", ALARM_POINT].values()
        stored = {origin_of(value)[0] for value, _, _ in readings if value is not None}
        missing = [r.sent for r in run.replies if r.unit == unit and r.serial not in stored]
        for life in collector.lives:
            own = [sent for sent in missing if sent and life.started <= sent <= life.ended]
            loss = life.ended - min(own, default=life.ended)
            if life.killed:
                lost.append(loss)
            if loss > (MAX_KILL_LOSS if life.killed else 0.1):
                end = f"{'kill' if life.killed else 'stop'} at {life.ended:.3f}"
                problems.append(f"{collector.name} lost a reply from {loss:.2f} s before its {end}")
    each = " ".join(f"{loss:.2f}" for loss in lost)
    return f"{len(lost)} kills lost at most {max(lost):.2f} s ({each})"


def alarms(run, problems):
    """Every alarm's edges alternate, and a limit's are just those of the stored readings."""
    edges = defaultdict(list)
    for records in run.stored.values():
        for event in records.events.values():
            if event["state"] in ("raised", "cleared"):
                key = event["device"], event["point"], event["code"]
                edges[key].append((event["state"], event["time"] / 1000, event["value"]))
    for key, own in edges.items():
        for before, edge in pairwise([("cleared",), *own]):
            if before[0] == edge[0]:
                problems.append(f"{key}: {edge} follows {before}")
    for _, unit, register, readings in _series(run):
        if f"p{register}" == ALARM_POINT:
            expected, active = set(), False
            for time, value, _, _ in readings:
                if value is not None and (value > 0) != active:
                    active = not active
                    expected.add(("raised" if active else "cleared", time, value))
            for edge in expected.symmetric_difference(edges[f"u{unit}", ALARM_POINT, ALARM_CODE]):
                problems.append(f"u{unit}: {edge} is {'missing' if edge in expected else 'false'}")
    return f"{sum(map(len, edges.values())):,} edges"


def recovery(run, problems):
    """No point is long without a value, except while a fault keeps it from being read."""
    longest = 0.0
    for collector, unit, register, readings in _series(run):
        episodes = [episode for episode in run.episodes if unit in episode.units]
        good = [time for time, _, _, quality in readings if quality == "good"]
        for start, end in pairwise([collector.lives[0].started, *good, collector.lives[-1].ended]):
            if end - start > min(longest, MAX_RESUME_TIME):
                waits = list(_stretches_without_faults(episodes, start, end))
                longest = max(longest, *waits)
                # A probe that falls within a second fault starts the wait again.
                if max(waits) > MAX_RESUME_TIME or sum(waits) > 2 * MAX_RESUME_TIME:
                    problems.append(
                        f"u{unit}.p{register} had no value from {start:.3f} to {end:.3f}"
                    )
    return f"the longest wait for a value was {longest:.1f} s"


def _stretches_without_faults(episodes, start, end):
    for episode in sorted(episodes, key=lambda each: each.start):
        if episode.start < end:
            yield max(0, episode.start - start)
            start = max(start, episode.end)
    yield max(0, end - start)


def memory(run, problems):
    """After its warm-up, the steady collector ends with what it had."""
    usage = run.steady.usage[WARM_UP:]
    if len(usage) < 30:
        return f"not judged: it takes a run of more than {WARM_UP + 30} s"
    size = len(usage) // 3
    thirds = usage[:size], usage[size:-size], usage[-size:]
    held = [statistics.median(each.memory for each in third) for third in thirds]
    files = [statistics.median(each.descriptors for each in third) for third in thirds]
    if held[2] - held[1] > MAX_GROWTH:
        problems.append(f"memory grew by {(held[2] - held[1]) / 1e6:.1f} MB")
    if files[2] - files[0] > MAX_MORE_DESCRIPTORS:
        problems.append(f"{files[2] - files[0]:.0f} more files and sockets are open")
    megabytes = ", ".join(f"{each / 1e6:.1f}" for each in held)
    return f"{megabytes} MB and {', '.join(f'{n:.0f}' for n in files)} descriptors, by thirds"


def service(run, problems):
    """It ends only when told, logs no bug, can always be exported, and counts the wire's faults."""
    for collector in run.collectors:
        problems += run.stored[collector.name].problems
        for life in collector.lives:
            if life.code != (-signal.SIGKILL if life.killed else 0):
                problems.append(f"{collector.name} exited with {life.code}")
        if "Traceback" in collector.log.read_text():
            problems.append(f"{collector.log} has a traceback")
    kinds = Counter(episode.kind for episode in run.episodes)
    # While the room dwindles, daq may free enough to write again before the next step takes it.
    outages = kinds["disk_full"] + 2 * kinds["disk_fills"]
    codes = Counter(event["code"] for event in run.stored[run.steady.name].events.values())
    if codes["store_dropped"] or codes["store_recovered"] > outages:
        told = {code: codes[code] for code in ("store_recovered", "store_dropped")}
        problems.append(f"at most {outages} short outages of the disk gave {told}")
    counted = Counter()
    devices = run.diagnostics[run.steady.name]["devices"]
    for device in devices:
        counted.update(device["counters"])
    units = {device["address"] for device in devices}
    made = Counter(reply.fault for reply in run.replies if reply.unit in units)
    for fault, counter in WIRE_COUNTERS.items():
        if made[fault] >= 10 and not counted[counter]:
            problems.append(f"{made[fault]} faults of the kind {fault} are not in {counter}")
    return ", ".join(f"{counted[counter]} {counter}" for counter in WIRE_COUNTERS.values())


def seals(run, problems):
    """Kills, full disks, packing and pruning leave nothing that looks like tampering."""
    for name, result in run.verified.items():
        if not result["intact"]:
            problems += [f"{name}: {each['message']}" for each in result["findings"]] or [result]
    readings = sum(result["readings"] for result in run.verified.values())
    return f"{readings:,} readings are still held, and were verified"


CHECKS = values, qualities, delivery, losses, alarms, recovery, memory, service, seals
