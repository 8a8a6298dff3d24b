"""Runs the jobs that are triggered, each one's runs in turn, and says what came of them."""

from __future__ import annotations

import asyncio
import contextvars
import time
from collections import deque
from typing import Any

import structlog

from daq import clock
from daq.config import Config
from daq.errors import DaqError, UsageError
from daq.jobs import wording
from daq.jobs.loops import Chain, LoopGuard, acting
from daq.model import Severity, iso_time, without_controls
from daq.service.jobs.actions import Actions, Cause, Run
from daq.service.parts import Parts
from daq.service.tasks import Supervisor, cancel
from daq.writes.writer import Writer

log = structlog.get_logger()

Json = dict[str, Any]
FAILED, STOPPED = "job_failed.", "job_stopped."
UNFINISHED, LAST = "job/unfinished/", "job/last/"
MAX_WAITING = 20  # runs of one job
BUTTON_PATIENCE = 12.0
TICK = 0.5


class Runner:
    def __init__(self, parts: Parts, writer: Writer, supervisor: Supervisor) -> None:
        self.loops = LoopGuard()
        self._parts, self._supervisor, self._recorder = parts, supervisor, parts.recorder
        self._ready = asyncio.Event()
        self._actions = Actions(parts, writer, self.loops)
        self._waiting: dict[str, deque[Run]] = {}  # the first is under way
        self._workers: dict[str, asyncio.Task[None]] = {}
        self._interrupted = parts.store.state(UNFINISHED)
        self._last: Json = {k.removeprefix(LAST): v for k, v in parts.store.state(LAST).items()}
        self._tending = supervisor.start("the jobs' alarms", self._tend_alarms())

    def apply(self, config: Config) -> None:
        self._ready.clear()
        for name in self._last.keys() - config.jobs.keys():
            del self._last[name]
            self._parts.store.put_state(LAST + name, None)
        interrupted, self._interrupted = self._interrupted, {}
        for key, (name, only_reports, stored) in interrupted.items():
            self._parts.store.put_state(key, None)
            job, cause = config.jobs.get(name), Cause(*stored)._replace(depends_on=())
            if job and job.enabled and job.only_reports and only_reports:
                self.trigger(name, cause)
            else:
                self._report(name, cause, "failed", "daq stopped before it was finished")

    def resume(self) -> None:
        self._ready.set()

    async def stop(self) -> None:
        self._actions.stopping.set()
        # A write that is under way ends with the writer. The next start reports these runs.
        await cancel([self._tending, *self._workers.values()])

    def trigger(self, name: str, cause: Cause, chain: Chain | None = None) -> Run | None:
        """`chain` is given for alarms and batches, which a job may have caused."""
        config = self._parts.config
        job, now = config.jobs[name], time.monotonic()
        if self._is_stopped(name):
            self.miss(name, cause, "it is stopped")
            return None
        if chain is not None and (job.can_trigger_others or name in chain):
            stops = self.loops.why_stop(name, chain, job.max_runs, now)
            for each, why in stops.items():
                message = f"Job {each} is stopped until this is acknowledged: {why}"
                self._recorder.raise_alarm(STOPPED + each, message, "critical")
            if stops:
                return None
        run = Run(name, job, cause, (*(chain or ()), name), config.temperature_unit, now)
        waiting = self._waiting.setdefault(name, deque())
        if len(waiting) >= MAX_WAITING:
            self._conclude(run, "failed", f"{MAX_WAITING} runs are already waiting")
            return None
        # In the commit that holds its cause, so that no kill can hide a run that never ended.
        self._parts.store.put_state(UNFINISHED + run.id, [name, job.only_reports, list(cause)])
        waiting.append(run)
        if len(waiting) == 1:
            start = self._supervisor.start
            self._workers[name] = contextvars.Context().run(start, f"job {name}", self._work(name))
        return run

    def miss(self, name: str, cause: Cause, why: str) -> None:
        self._record(name, "missed", f"Job {name} ({cause.words}) was not run: {why}")

    async def press(self, name: str, by: str) -> Json:
        if self._is_stopped(name):
            raise UsageError(f"job {name} is stopped until its alarm is acknowledged")
        if self._waiting.get(name):
            raise UsageError(f"job {name} is running already")
        if run := self.trigger(name, Cause(f"pressed by {by}", clock.now_ms())):
            await asyncio.wait([run.outcome], timeout=BUTTON_PATIENCE)
            if run.outcome.done():
                return run.outcome.result()
        return {"outcome": "running", "message": f"Job {name} is still running"}

    def listing(self) -> list[Json]:
        rows = []
        for name, job in self._parts.config.jobs.items():
            words = job.button.button if job.button else None
            state = "running" if self._waiting.get(name) else "ready"
            state = "stopped" if self._is_stopped(name) else state
            rows.append(
                {
                    "job": name,
                    "label": job.label or name,
                    "when": [wording.when(each) for each in job.triggers.values()],
                    "does": wording.all_it_does(job),
                    "writes": job.writes,
                    "button": job.label or name if str(words).lower() == "true" else words,
                    "role": job.role if words else None,
                    "state": state if job.enabled else "disabled",
                    "last": self._last.get(name),
                }
            )
        return rows

    def _is_stopped(self, name: str) -> bool:
        """The alarm is the state, so a stopped job stays stopped across a restart."""
        if self._recorder.is_acknowledged(STOPPED + name):
            self.loops.forget(name)
            self._recorder.clear_alarm(STOPPED + name, "it runs again from now on")
        return self._recorder.is_raised(STOPPED + name)

    async def _tend_alarms(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            for name in self._parts.config.jobs:
                self._is_stopped(name)
                if self._recorder.is_acknowledged(FAILED + name):
                    self._recorder.clear_alarm(FAILED + name)

    async def _work(self, name: str) -> None:
        waiting = self._waiting[name]
        while waiting:
            run = waiting[0]
            acting.set(run.chain)
            outcome, words = await self._carry_out(run)
            self._conclude(run, outcome, words)
            waiting.popleft()
        del self._waiting[name], self._workers[name]

    async def _carry_out(self, run: Run) -> tuple[str, str]:
        """It ends at the first action that fails: the next may depend on it."""
        done: list[str] = []
        try:
            for action in run.job.actions.values():
                await self._ready.wait()
                done.append(await self._actions.carry_out(run, action))
        except Exception as error:  # the recording must go on
            if not isinstance(error, DaqError | ValueError):
                log.exception("a job failed", job=run.name)
            left = len(run.job.actions) - len(done) - 1
            rest = ["the rest was left undone"] if left else []
            return "failed", "; ".join([*done, f"could not {wording.does(action)}: {error}", *rest])
        return "done", "; ".join(done)

    def _conclude(self, run: Run, outcome: str, words: str) -> None:
        self._parts.store.put_state(UNFINISHED + run.id, None)
        run.outcome.set_result(self._report(run.name, run.cause, outcome, words))

    def _report(self, name: str, cause: Cause, outcome: str, words: str) -> Json:
        verb = " failed" * (outcome == "failed")
        last = self._record(name, outcome, f"Job {name} ({cause.words}){verb}: {words}")
        if outcome == "done":
            self._recorder.clear_alarm(FAILED + name, "it has since succeeded")
        elif job := self._parts.config.jobs.get(name):
            severity: Severity = "critical" if job.writes else "warning"
            self._recorder.raise_alarm(FAILED + name, last["message"], severity)
        return last

    def _record(self, name: str, outcome: str, message: str) -> Json:
        message, is_fine = without_controls(message), outcome == "done"
        (log.info if is_fine else log.warning)("job", outcome=outcome, message=message)
        self._recorder.system_event(
            f"job_{outcome}", message, "info" if is_fine else "warning", name
        )
        last = {"time": iso_time(clock.now_ms()), "outcome": outcome, "message": message}
        self._last[name] = last
        self._parts.store.put_state(LAST + name, last)
        return last
