"""How each running batch stands, and the alarm for one that can no longer pass."""

from __future__ import annotations

import asyncio
import time
from dataclasses import dataclass, replace

from daq import clock
from daq.batches.keeper import Keeper
from daq.batches.model import Batch, Json, Judgement
from daq.history.reader import History
from daq.model import iso_time
from daq.service.recorder import Recorder

ALARM = "batch_cannot_pass:"  # and the group
SHARE_OF_CPU = 0.03  # for judging one batch whole, and again for judging its last moments
SHORTEST_PAUSE = 0.9
OVERLAP = 5000  # ms, for readings that were on their way at the last look


@dataclass
class _Standing:
    judgement: Judgement
    as_of: int
    looked_until: int
    whole_due: float = 0.0
    look_due: float = 0.0

    @property
    def obstacles(self) -> list[str]:
        return [each.text for each in self.judgement.reasons if each.is_final]


class Progress:
    def __init__(self, keeper: Keeper, recorder: Recorder) -> None:
        self._keeper, self._recorder = keeper, recorder
        self._standing: dict[str, _Standing] = {}

    def as_json(self, batch_id: str) -> Json | None:
        if not (standing := self._standing.get(batch_id)):
            return None
        found, soaks = standing.judgement.as_json(), standing.judgement.soaks
        return {key: found[key] for key in found.keys() - {"verdict", "reasons"}} | {
            "as_of": iso_time(standing.as_of),
            "is_soaking": bool(soaks) and soaks[-1].end == standing.as_of,
            "can_pass": None if found["verdict"] is None else not standing.obstacles,
            "would_be": found["verdict"],
            "obstacles": standing.obstacles,
        }

    async def update(self, batch: Batch) -> None:
        before = self._standing.get(batch.id)
        is_whole = before is None or time.monotonic() >= before.whole_due
        if before and not is_whole and (before.obstacles or time.monotonic() < before.look_due):
            return
        now, since = (
            clock.now_ms(),
            None if is_whole or not before else before.looked_until - OVERLAP,
        )
        await self._keeper.stored()
        found, cost = await asyncio.to_thread(_judge, self._keeper.history(), batch, since, now)
        if batch.end is not None:
            return
        pause = max(SHORTEST_PAUSE, self._keeper.save_every)
        due = time.monotonic() + max(cost / SHARE_OF_CPU, pause)
        if before and not is_whole:
            if any(reason.is_final for reason in found.reasons):
                before.whole_due = 0.0  # which then raises the alarm
            before.looked_until, before.look_due = now, due
        else:
            look_due = time.monotonic() + pause
            self._standing[batch.id] = _Standing(found, now, now, due, look_due)
        self._update_alarm(batch, self._standing[batch.id].obstacles)

    def _update_alarm(self, batch: Batch, obstacles: list[str]) -> None:
        if obstacles:
            message = f"Batch {batch.id} can no longer pass. {' '.join(obstacles)}"
            self._recorder.raise_alarm(ALARM + batch.group, message, "critical")
        else:
            self._recorder.clear_alarm(ALARM + batch.group)

    def forget(self, batch: Batch) -> None:
        if not batch.marking:
            self._standing.pop(batch.id, None)
            self._recorder.clear_alarm(ALARM + batch.group, "the batch has ended")

    def clear_stale_alarms(self) -> None:
        """Of batches that were stopped while the service was not running."""
        for code in [alarm["code"] for alarm in self._recorder.alarms.listing()]:
            if code.startswith(ALARM) and not self._keeper.running(code.removeprefix(ALARM)):
                self._recorder.clear_alarm(code, "the batch has ended")


def _judge(history: History, batch: Batch, since: int | None, now: int) -> tuple[Judgement, float]:
    from daq.batches import evidence

    batch, started = replace(batch, end=None), time.thread_time()  # it may be stopped meanwhile
    if since is None:
        found = evidence.so_far(history, batch, now)
    else:
        found = evidence.lately(history, batch, since, now)
    return found, time.thread_time() - started
