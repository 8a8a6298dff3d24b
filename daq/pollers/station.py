"""One device's life on its link: learning, scanning, offline or unusable. No I/O."""

from __future__ import annotations

import copy
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from enum import StrEnum
from functools import partial
from typing import Any, Protocol

import structlog

from daq import clock
from daq.config_types import PRIORITIES, Priority
from daq.modbus.requests import Conversation, LinkDown, ModbusError, NoReply, Refused, Request
from daq.model import Condition, Quality, Scan
from daq.pollers.config import Intervals
from daq.pollers.counters import Diagnostics
from daq.pollers.device import Device, Outcome
from daq.pollers.jobs import Job
from daq.pollers.scanplan import Stage
from daq.pollers.schedule import EARLY, Grid, Rank, on_beat
from daq.profiles.contract import Notice, Relearn, Unusable

log = structlog.get_logger()

MAX_RELEARNS = 5  # with no scan between them
RANKS: dict[Priority, Rank] = {"high": Rank.HIGH, "medium": Rank.MEDIUM, "low": Rank.LOW}


class State(StrEnum):
    LEARNING = "learning"
    ONLINE = "online"
    OFFLINE = "offline"
    UNUSABLE = "unusable"
    STANDBY = "standby"  # the idle one of two ways to a device: it gets only commands


class Listener(Protocol):
    """Where a poller's results go. Only `committed` may wait."""

    def declared(
        self, device: str, points: Collection[str], conditions: Collection[tuple[str | None, str]]
    ) -> None: ...

    def observed(self, scan: Scan, conditions: Sequence[Condition]) -> None:
        """The scan has no points if only the device's own alarms were read."""

    def noticed(self, device: str, notices: Sequence[Notice], memory: dict[str, Any]) -> None: ...

    async def committed(self) -> None: ...


class Queue(Protocol):
    """What a station needs of its poller."""

    def add(self, job: Job) -> None: ...

    def drop(self, job: Job) -> None: ...

    def probe_delay(self, failures: int) -> float: ...


class Failover(Protocol):
    """The other way to a device. Where a method gives True, the station has been dismissed."""

    @property
    def codes(self) -> tuple[str, ...]: ...

    def after_try(self, request: Request, result: bytes | ModbusError) -> bool: ...

    def change_over(self, reason: str) -> bool: ...


class Station:
    def __init__(
        self,
        device: Device,
        address: int,
        intervals: Intervals,
        phase: float,
        counts: Counter[str],
        queue: Queue,
        listener: Listener,
    ) -> None:
        """`phase`, from 0 to 1, spreads the devices' ticks over their shortest interval."""
        self.device, self.name, self.address = device, device.name, address
        self.failover: Failover | None = None
        self.commanded_at = -math.inf
        self.state = State.LEARNING
        self.problem: str | None = None
        self.grids = {priority: Grid(intervals.of(priority)) for priority in PRIORITIES}
        self.diagnostics = Diagnostics(counts, self.grids)
        self.wake_at = 0.0
        self.held_until = 0.0  # no request goes to the device before this
        self.request_delay = device.settings.request_delay
        self.logs_in = device.overrides("login")
        self.session: int | None = None  # the connection on which it has logged in
        self.answers = True  # false while it is offline: then nothing is retried
        self.probe_cost = 0.0
        self._phase, self._queue, self._listener = phase, queue, listener
        self._faults = ("offline", "unreadable", "internal_error", *device.profile.faults)
        self._jobs: set[Job] = set()
        self._open = dict.fromkeys(PRIORITIES, 0)  # unfinished scans of each priority's tick
        self._timers: dict[Callable[[], None], float] = {self._learn: 0.0}
        self._pending: list[Condition] = []  # what the next scan shows besides its own
        self._failures = self._relearns = self._last_time = 0
        self._stored_memory = copy.deepcopy(device.context.memory)

    @property
    def is_unpolled(self) -> bool:
        may_learn_points = self.device.overrides("learn") and self.state is not State.ONLINE
        return not (self.device.priorities or may_learn_points)

    @property
    def is_up(self) -> bool:
        has_answered = self.diagnostics.response_time is not None
        return has_answered and self.state is State.ONLINE and not self.problem

    def wake(self, now: float) -> None:
        """Starts whatever is due."""
        soon = now + EARLY
        if due := tuple([priority for priority, grid in self.grids.items() if grid.due <= soon]):
            self._start_scans(due, now)
        for action, at in list(self._timers.items()) if self._timers else ():
            if at <= soon:
                del self._timers[action]
                action()
        self._rewind()

    def _rewind(self) -> None:
        soonest = min(self._timers.values()) if self._timers else math.inf
        for grid in self.grids.values():
            if grid.due < soonest:
                soonest = grid.due
        self.wake_at = soonest

    def _after(self, delay: float, action: Callable[[], None]) -> None:
        self._timers[action] = time.monotonic() + delay
        self._rewind()

    def _submit(
        self,
        conversation: Conversation[Any],
        rank: Rank,
        done: Callable[[Job, Any], None],
        failed: Callable[[Job, Exception], None] | None = None,
        overdue_at: float = 0.0,
    ) -> None:
        job = Job(self.name, conversation, rank, done, failed or self.failed, overdue_at)
        self._jobs.add(job)
        self._queue.add(job)

    def ended(self, job: Job) -> None:
        self._jobs.discard(job)

    def _start_scans(self, due: tuple[Priority, ...], now: float) -> None:
        for priority in due:
            self.grids[priority].hold()
        for stage in self.device.stages(due):
            for priority in stage.serves:
                self._open[priority] += 1
            self._submit(
                self.device.scan(stage, now),
                RANKS[stage.priority],
                partial(self._scanned, stage),
                overdue_at=now + self.grids[stage.priority].interval,
            )

    def _scanned(self, stage: Stage, job: Job, outcome: Outcome) -> None:
        now = time.monotonic()
        for priority in stage.serves:
            self._open[priority] -= 1
            if not self._open[priority]:
                self.grids[priority].finish(job.started or now, now)
        self._rewind()
        if self._pending:
            if self.problem:
                log.info("the device is back", device=self.name)
            self.problem, self._failures, self._relearns = None, 0, 0
            outcome.conditions.extend(self._pending)
            self._pending = []
        self._report(outcome)

    def _report(self, outcome: Outcome) -> None:
        moment = clock.now_ms()
        # Within a millisecond of the last scan. A real step back is left to the store.
        if 0 <= self._last_time - moment < 50:
            moment = self._last_time + 1
        self._last_time = moment
        scan = Scan(outcome.layout, moment, outcome.values, outcome.qualities)
        self._listener.observed(scan, outcome.conditions)

    def hand_over_notices(self) -> None:
        context = self.device.context
        if self.state is State.STANDBY:
            context.notices.clear()
        elif context.notices or context.memory != self._stored_memory:
            self._stored_memory = copy.deepcopy(context.memory)
            self._listener.noticed(self.name, list(context.notices), self._stored_memory)
            context.notices.clear()

    def _learn(self) -> None:
        self.session = None
        offline = self.state is State.OFFLINE
        learning = self.device.probe() if offline else self.device.learn()
        self._submit(learning, Rank.UPKEEP, self._learned)

    def _learned(self, job: Job, _: None) -> None:
        catalog = self.device.catalog
        self.state = State.ONLINE
        self._pending = [*self._fault_conditions(None), *catalog.problems]
        known = {condition[:2] for condition in (*self._pending, *catalog.conditions())}
        known |= {(None, code) for code in self.failover.codes} if self.failover else set()
        if not self.device.priorities:  # no scan will come to clear a fault
            known, self.problem = set(), None
        self._listener.declared(self.name, [point.name for point in catalog.points], known)
        for point, problem in catalog.misconfigured:
            log.warning("bad configuration", device=self.name, point=point, problem=problem)

        grids = [self.grids[priority] for priority in self.device.priorities]
        delay = self._phase * min([1.0, *(grid.interval for grid in grids)])
        origin = on_beat(time.monotonic() + delay + catalog.setup.settling)
        for grid in grids:
            grid.start(origin)
        if self.device.overrides("refresh"):
            self._after(self.device.profile.refresh_interval * (1 - self._phase / 2), self._refresh)
        if self.device.overrides("chore"):
            self._after(self.grids["low"].interval, self._housekeeping)
        self._rewind()

    def _refresh(self) -> None:
        def failed(job: Job, error: Exception) -> None:
            self.failed(job, Relearn() if isinstance(error, ModbusError) else error)

        def done(job: Job, _: None) -> None:
            self._after(self.device.profile.refresh_interval, self._refresh)

        self._submit(self.device.profile.refresh(), Rank.UPKEEP, done, failed)

    def _housekeeping(self) -> None:
        def done(job: Job, _: object) -> None:
            self._after(self.grids["low"].interval, self._housekeeping)

        def failed(job: Job, error: Exception) -> None:
            cause = self._explained(job, error)
            # Values do not depend on housekeeping, and the diagnostics count its failed requests.
            (done if isinstance(cause, ModbusError) else self.failed)(job, cause)

        self._submit(self.device.profile.chore(), Rank.LOW, done, failed)

    def _explained(self, job: Job, error: Exception) -> Exception:
        """What the profile makes of a refusal."""
        if isinstance(error, Refused) and job.request:
            try:
                self.device.profile.refused(job.request, error)
            except Exception as meaning:
                return meaning
        return error

    def relearn(self) -> None:
        """Drops what is under way, and learns the device again."""
        self._stop()
        if self.state is State.ONLINE:
            self.state = State.LEARNING
        self._after(0, self._learn)

    def probe_within(self, delay: float) -> None:
        due = self._timers.get(self._learn, 0.0)
        if self.state is State.OFFLINE and due > time.monotonic() + delay:
            self._after(delay, self._learn)

    def stand_by(self) -> None:
        self._stop()
        self.state = State.STANDBY

    def _stop(self) -> None:
        for job in list(self._jobs):
            self._queue.drop(job)
        for grid in self.grids.values():
            grid.hold()
        self._open = dict.fromkeys(PRIORITIES, 0)
        self._timers.clear()
        self.wake_at = math.inf

    def failed(self, job: Job, error: Exception) -> None:
        if self.state is State.STANDBY:
            return
        error = self._explained(job, error)
        self._relearns += isinstance(error, Relearn)
        if isinstance(error, Relearn) and self._relearns <= MAX_RELEARNS:
            self.relearn()
        elif isinstance(error, NoReply):
            if not (self.failover and self.failover.change_over(str(error))):
                self._go_offline(error)
        else:
            fault = self._as_fault(error)
            self._suspend(State.UNUSABLE, fault.code, str(fault), fault.quality)
            self._after(fault.retry_after, self._learn)

    def _as_fault(self, error: Exception) -> Unusable:
        if isinstance(error, Unusable):
            return error
        if isinstance(error, Relearn):
            self._relearns = 0
            return Unusable("unreadable", "its configuration keeps changing")
        if isinstance(error, Refused):
            return Unusable("unreadable", f"it refuses a request: {error}", Quality.REJECTED)
        if self.state is not State.UNUSABLE and not self.problem:
            log.error("a bug in this device's profile", device=self.name, exc_info=error)
        return Unusable("internal_error", f"its profile failed with {type(error).__name__}")

    def _go_offline(self, error: NoReply) -> None:
        reason = str(error)
        if self.diagnostics.counts["late_replies"] and not isinstance(error, LinkDown):
            reason += "; replies have come late, so try a longer 'timeout'"
        self.answers = False
        self._suspend(State.OFFLINE, "offline", reason, Quality.COMM_ERROR)
        self._after(self._queue.probe_delay(self._failures), self._learn)
        self._failures += 1

    def _suspend(self, state: State, code: str, reason: str, quality: Quality) -> None:
        self._stop()
        if not self.problem or (state is not self.state and self.state is not State.ONLINE):
            log.warning(f"the device is {state}", device=self.name, reason=reason)
        self.state, self.problem = state, reason
        raised = Condition(None, code, True, f"{self.name} is {state}: {reason}", "critical")
        outcome = self.device.blank(quality)
        # Silence says nothing about the other faults.
        others = [] if state is State.OFFLINE else self._fault_conditions(code)
        self._report(outcome._replace(conditions=[*others, raised]))

    def _fault_conditions(self, but: str | None) -> list[Condition]:
        return [
            Condition(None, code, False, f"{self.name} is back", "critical")
            for code in self._faults
            if code != but
        ]
