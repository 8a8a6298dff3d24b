"""How busy a serial line will be, and which intervals it will achieve. No I/O.

A full line does not slow every priority alike, so the scheduler's own grids and arbiter are run on
a clock that only the frames' wire time moves.
"""

from __future__ import annotations

import heapq
import math
from bisect import bisect
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from statistics import fmean
from typing import NamedTuple

from daq.commissioning.rehearsal import Rehearsal
from daq.config_types import PRIORITIES, Priority
from daq.modbus.config import LinkSettings
from daq.modbus.link import Link
from daq.modbus.requests import Request
from daq.pollers import station
from daq.pollers.config import Intervals
from daq.pollers.scanplan import Stage
from daq.pollers.schedule import EARLY, Arbiter, Grid, Rank

TURNAROUND = 0.0015  # seconds that the master takes between a reply and its next request
HORIZON = 400.0  # seconds of the line's time that are played, if the requests allowed last
WARM_UP = 0.2  # of the play
LATE = 1.05  # an interval that is this many times the one asked for is not kept


class Forecast(NamedTuple):
    load: float  # the share of the line's time that is asked for; it may be above 1
    upkeep: float  # the part of `load` that checks configurations and keeps house
    intervals: dict[Priority, float]  # the mean of the devices that use each priority
    keeps_up: bool


def forecast(
    settings: LinkSettings, devices: Sequence[Rehearsal], asked: Intervals, max_requests: int
) -> Forecast:
    wire = Link("", settings)
    pause = TURNAROUND + max(0.0, settings.request_delay - settings.silence)

    def cost(requests: Sequence[Request]) -> list[float]:
        return [wire.wire_time(request) + pause for request in requests]

    scanning = upkeep = one_round = 0.0
    for device, alike in Counter(devices).items():
        for due, rate in _tick_rates(device, asked).items():
            scanning += alike * rate * sum(sum(cost(b.requests)) for b in device.bursts(due))
        upkeep += alike * sum(cost(device.refresh)) / device.refresh_interval
        upkeep += alike * sum(cost(device.housekeeping)) / asked.low
        everything = [*device.refresh, *device.housekeeping]
        for priority, writes in device.outputs.items():
            scanning += alike * sum(cost(writes)) / asked.of(priority)
            everything += writes
        for priority in device.device.priorities:
            everything += [r for burst in device.bursts((priority,)) for r in burst.requests]
        delays = len(everything) * device.device.settings.request_delay
        one_round += alike * (sum(cost(everything)) + delays)

    used = [p for p in PRIORITIES if any(p in device.device.priorities for device in devices)]
    intervals = {priority: asked.of(priority) for priority in used}
    if used and one_round > min(intervals.values()):
        intervals = _Line(devices, asked, cost).play(max_requests)
    keeps_up = all(intervals[priority] < LATE * asked.of(priority) for priority in used)
    return Forecast(scanning + upkeep, upkeep, intervals, keeps_up)


def _tick_rates(device: Rehearsal, asked: Intervals) -> dict[tuple[Priority, ...], float]:
    """How often, each second, just these priorities are due. Together they may share requests."""
    rates: dict[tuple[Priority, ...], float] = {}
    for due in reversed(device.due_sets()):
        together = 1000 / math.lcm(*(round(1000 * asked.of(priority)) for priority in due))
        rates[due] = together - sum(rate for more, rate in rates.items() if set(more) > set(due))
    return {due: rate for due, rate in rates.items() if rate > 1e-12}


@dataclass(eq=False, slots=True)
class _Job:
    owner: _Unit
    rank: Rank
    costs: deque[float]
    done: Callable[[float], None]  # takes the time at which it began
    overdue_at: float = 0.0
    started: float | None = None


class _Unit:
    def __init__(self, rehearsal: Rehearsal, asked: Intervals) -> None:
        self.rehearsal = rehearsal
        self.grids = {p: Grid(asked.of(p)) for p in rehearsal.device.priorities}
        self.open: Counter[Priority] = Counter()
        self.finishes: dict[Priority, list[float]] = {priority: [] for priority in self.grids}
        self.delay = rehearsal.device.settings.request_delay
        self.held_until = 0.0


class _Line:
    def __init__(
        self,
        devices: Sequence[Rehearsal],
        asked: Intervals,
        cost: Callable[[Sequence[Request]], list[float]],
    ) -> None:
        self._now = 0.0
        self._cost = cost
        self._costs: dict[Stage, list[float]] = {}
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._queues: dict[Rank, list[_Job]] = {rank: [] for rank in Rank}
        self._units = [_Unit(device, asked) for device in devices]
        for index, unit in enumerate(self._units):
            phase = index / len(devices)
            origin = phase * min([1.0, *(grid.interval for grid in unit.grids.values())])
            for grid in unit.grids.values():
                grid.start(origin)
            self._at(origin, partial(self._start_scans, unit))
            # Spread as they are after some hours, so that a short play has its fair share of them.
            for requests, rank, every in (
                (unit.rehearsal.refresh, Rank.UPKEEP, unit.rehearsal.refresh_interval),
                (unit.rehearsal.housekeeping, Rank.LOW, asked.low),
                *((w, station.RANKS[p], asked.of(p)) for p, w in unit.rehearsal.outputs.items()),
            ):
                if requests:
                    self._at(phase * every, partial(self._repeat, unit, requests, rank, every))

    def play(self, max_requests: int) -> dict[Priority, float]:
        arbiter = Arbiter()
        for _ in range(max_requests):
            while self._timers and self._timers[0][0] <= self._now + EARLY:
                heapq.heappop(self._timers)[2]()
            ready = [job for queue in self._queues.values() if (job := self._first_ready(queue))]
            if job := arbiter.choose(ready, self._now):
                self._send(job)
            elif self._now < HORIZON:
                held = [job.owner.held_until for queue in self._queues.values() for job in queue]
                self._now = min([*held, *(timer[0] for timer in self._timers[:1])])
            if self._now >= HORIZON:
                break
        return {
            priority: fmean(self._achieved(unit, priority) for unit in units)
            for priority in PRIORITIES
            if (units := [unit for unit in self._units if priority in unit.grids])
        }

    def _first_ready(self, queue: list[_Job]) -> _Job | None:
        for job in queue:
            if job.owner.held_until <= self._now:
                return job
        return None

    def _achieved(self, unit: _Unit, priority: Priority) -> float:
        grid, finishes = unit.grids[priority], unit.finishes[priority]
        if not grid.missed and self._now < (len(finishes) + 1) * grid.interval + 1:
            return grid.interval
        if len(finishes) < 2:
            return max(grid.interval, self._now)
        # At first every priority is due at once, which favours the low ones.
        finishes = finishes[min(bisect(finishes, WARM_UP * self._now), len(finishes) - 2) :]
        return max(grid.interval, (finishes[-1] - finishes[0]) / (len(finishes) - 1))

    def _at(self, moment: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (moment, next(self._order), action))

    def _send(self, job: _Job) -> None:
        if job.started is None:
            job.started = self._now
        self._now += job.costs.popleft()
        job.owner.held_until = self._now + job.owner.delay
        if not job.costs:
            self._queues[job.rank].remove(job)
            job.done(job.started)

    def _repeat(self, unit: _Unit, requests: Sequence[Request], rank: Rank, every: float) -> None:
        def done(_: float) -> None:
            self._at(self._now + every, partial(self._repeat, unit, requests, rank, every))

        self._queues[rank].append(_Job(unit, rank, deque(self._cost(requests)), done))

    def _start_scans(self, unit: _Unit) -> None:
        due = tuple([p for p, grid in unit.grids.items() if grid.due <= self._now + EARLY])
        for priority in due:
            unit.grids[priority].hold()
        for stage, requests in unit.rehearsal.bursts(due):
            if stage not in self._costs:
                self._costs[stage] = self._cost(requests)
            for priority in stage.serves:
                unit.open[priority] += 1
            rank, done = station.RANKS[stage.priority], partial(self._scanned, unit, stage)
            overdue_at = self._now + unit.grids[stage.priority].interval
            self._queues[rank].append(_Job(unit, rank, deque(self._costs[stage]), done, overdue_at))

    def _scanned(self, unit: _Unit, stage: Stage, started: float) -> None:
        for priority in stage.serves:
            unit.open[priority] -= 1
            if not unit.open[priority]:
                unit.grids[priority].finish(started, self._now)
                unit.finishes[priority].append(self._now)
                self._at(unit.grids[priority].due, partial(self._start_scans, unit))
