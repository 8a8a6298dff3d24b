"""Finds jobs that trigger each other. No I/O.

What a job does to a batch or an alarm of daq's own is seen at once, so each run knows the *chain*
of jobs that led to it. A write shows only in a later reading: the next edge of an alarm on the
written point continues the chain. A loop that goes further through the plant leaves no trace but
its rate.
"""

from __future__ import annotations

from collections import deque
from contextvars import ContextVar

Chain = tuple[str, ...]
WINDOW = 300.0  # seconds, in which alarms and batches may run a job `max_runs` times

# While a job acts: the jobs that led to it, and the job itself.
acting: ContextVar[Chain] = ContextVar("acting", default=())


class LoopGuard:
    def __init__(self) -> None:
        self._runs: dict[str, deque[float]] = {}
        self._changed: dict[tuple[str, str], tuple[Chain, float, set[str]]] = {}

    def changing(self, point: tuple[str, str], until: float) -> None:
        """The acting job is changing a point, which a reading will have shown by `until`."""
        self._changed[point] = acting.get(), until, set()

    def behind_alarm(self, device: str, point: str, code: str, now: float) -> Chain:
        chain, until, seen = self._changed.get((device, point), ((), now, set()))
        if now > until or code in seen:
            return acting.get()
        seen.add(code)
        return acting.get() or chain

    def why_stop(self, job: str, chain: Chain, max_runs: int, now: float) -> dict[str, str]:
        """The jobs to stop, in place of this run, each with the reason."""
        if job in chain:
            loop = chain[chain.index(job) :]
            if len(loop) == 1:
                return {job: "it triggers itself"}
            return dict.fromkeys(loop, f"jobs trigger each other: {' > '.join((*loop, job))}")
        runs = self._runs.setdefault(job, deque())
        while runs and now - runs[0] > WINDOW:
            runs.popleft()
        if len(runs) >= max_runs:
            often = f"it was triggered more than {max_runs} times in {WINDOW / 60:g} min"
            return {job: f"{often}, as when jobs trigger each other or an alarm chatters"}
        runs.append(now)
        return {}

    def forget(self, job: str) -> None:
        self._runs.pop(job, None)
