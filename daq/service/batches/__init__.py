"""Batches in the running service, for the command line, HTTP and whatever else runs them."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import structlog

from daq import gaps
from daq.batches.freezing import batch_settings
from daq.batches.keeper import Keeper
from daq.batches.model import Amount, Batch, Json, Trigger
from daq.config import Config
from daq.errors import DaqError, UsageError
from daq.model import Event, PointInfo, Scan
from daq.reports.folder import ReportFolder
from daq.service.batches.progress import Progress
from daq.service.linkless import Linkless
from daq.service.recorder import Recorder
from daq.store.store import Store

log = structlog.get_logger()

CHECK_INTERVAL = 0.5
VERDICT_PATIENCE = 20.0
BY_FORMULA = "the group's 'while'"
MAYBE_LATE = ", which already held when it could first be read"
WAS_TRUE = "batch/while/"
LOST_AT = "batch/while_lost/"  # when a formula last had a value, while it has none


class _Moment(NamedTuple):
    monotonic: float
    time: int


class Batches:
    """`start` and `stop` are here. Notes, corrections, signatures and listeners are `keeper`'s."""

    def __init__(
        self, store: Store, recorder: Recorder, linkless: Linkless, config: Callable[[], Config]
    ) -> None:
        self.keeper = Keeper(store, config)
        self._store, self._recorder, self._linkless, self._config = (
            store,
            recorder,
            linkless,
            config,
        )
        self.reports = ReportFolder(store, self.keeper, config)
        self._progress = Progress(self.keeper, recorder)
        self._formulas: dict[
            str, list[tuple[str, Any]]
        ] = {}  # by device: each group, and its Truth
        self._was_true = {key.removeprefix(WAS_TRUE) for key in store.state(WAS_TRUE)}
        self._last_known: dict[str, _Moment] = {}  # of each formula that still has a value
        self._stirred = asyncio.Event()
        self._troubled: set[str] = set()
        self.keeper.listeners.append(self._notice)

    def apply(self, config: Config) -> None:
        """At the start and at each reload. A running batch keeps what it froze."""
        self.reports.try_again()
        self._formulas = {}
        texts = {n: g.batch.while_ for n, g in config.groups.items() if g.batch and g.batch.while_}
        for group, text in texts.items():
            from daq.computed.truth import Truth

            truth = Truth(text, config)
            for device in dict(truth.points):
                self._formulas.setdefault(device, []).append((group, truth))
        for group in self._was_true - texts.keys():
            self._remember(group, False)
        self._last_known = {g: at for g, at in self._last_known.items() if g in texts}
        if texts and self._follow not in self._recorder.followers:
            self._recorder.followers.append(self._follow)

    def start(
        self,
        group: str,
        fields: Mapping[str, Any],
        by: str,
        time: int | None = None,
        trigger: Trigger = "request",
    ) -> Batch:
        batch = self.keeper.start(group, fields, by, self._describe, time, trigger)
        for total in batch_settings(self._config(), group).reset:
            with contextlib.suppress(UsageError):  # it is not enabled
                self._linkless.reset([total], f"batch {batch.id} started")
        return batch

    def stop(
        self, group: str, by: str, time: int | None = None, earliest: int | None = None
    ) -> Batch:
        """The verdict follows in a moment: see `judged`."""
        batch = self.keeper.running(group)
        return self.keeper.stop(group, by, self._totals(batch) if batch else (), time, earliest)

    async def judged(self, batch: Batch) -> Batch:
        """Waits for a stopped batch's verdict, unless that takes long, and until all is stored."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(VERDICT_PATIENCE):
                while batch.judgement is None:
                    await asyncio.sleep(0.05)
        await self.keeper.stored()
        return batch

    def progress(self, batch_id: str) -> Json | None:
        """Of a running batch: its soak time so far, and whether it can still pass."""
        return self._progress.as_json(batch_id)

    def status(self) -> list[Json]:
        """Each group, with its running batch."""
        config = self._config()
        running = {b.group: b for b in self.keeper.unfinished.values() if b.end is None}
        rows = []
        for group in dict.fromkeys([*config.groups, *running]):
            own, batch = config.groups.get(group), running.get(group)
            settings = own and own.batch
            rows.append(
                {
                    "group": group,
                    "label": (own and own.label) or group,
                    "fields": list(settings.fields) if settings else [],
                    "spec": settings and settings.spec,
                    "while": settings and settings.while_,
                    "next_fields": self.keeper.next_fields(group),
                    "running": batch and batch.as_row() | {"progress": self.progress(batch.id)},
                }
            )
        return rows

    async def run(self) -> None:
        await asyncio.gather(self._tend_all(), self.reports.run(self._recorder))

    async def _tend_all(self) -> None:
        self._progress.clear_stale_alarms()
        while True:
            self._stirred.clear()
            for batch in list(self.keeper.unfinished.values()):
                await self._tend(batch)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(CHECK_INTERVAL if self.keeper.unfinished else None):
                    await self._stirred.wait()

    async def _tend(self, batch: Batch) -> None:
        """A batch that cannot be judged just now must not stop the recording."""
        try:
            if batch.end is None:
                await self._progress.update(batch)
            else:
                await self.keeper.conclude(batch, may_wait=True)
        except Exception as error:
            if batch.id not in self._troubled:
                self._troubled.add(batch.id)
                is_bug = not isinstance(error, DaqError)
                log.error("cannot judge a batch", batch=batch.id, why=str(error), exc_info=is_bug)
        else:
            self._troubled.discard(batch.id)

    def _notice(self, entry: Event, batch: Batch | None) -> None:
        if batch:
            log.info(entry.message)
            self._stirred.set()
            if entry.code == "batch_stopped":
                self._progress.forget(batch)

    def _describe(self, device: str, point: str) -> PointInfo | None:
        last = self._recorder.last_reading(device, point)
        return last.point if last else None

    def _totals(self, batch: Batch) -> list[Amount]:
        config, found = self._config(), []
        settings = own.batch if (own := config.groups.get(batch.group)) else None
        for name in settings.reset if settings else ():
            split = config.split_name(name)
            if split and (last := self._recorder.last_reading(*split)) and last.time > batch.start:
                value = None if isinstance(last.value, str) else last.value
                quality = last.quality.name.lower()
                found.append(Amount(name, last.point.label, value, last.point.unit, quality))
            else:
                found.append(Amount(name, name, None, None, "no_data"))
        return found

    def _follow(self, scan: Scan, now: float) -> None:
        """Only a change acts, so a batch that was stopped by hand does not start again at once.

        While the formula has no value, as with a dead device, a batch neither starts nor stops.
        """
        for group, truth in self._formulas.get(scan.layout.device, ()):
            if group not in self._config().groups:  # a reload is taking it away
                continue
            holds = truth.holds(self._recorder.latest, now)
            known, lost_at = self._last_known.pop(group, None), None
            if holds is None:
                if known:
                    self._store.put_state(LOST_AT + group, known.time)
                continue
            self._last_known[group] = _Moment(now, scan.time)
            if not known and (lost_at := self._store.state(LOST_AT + group).get(LOST_AT + group)):
                self._store.put_state(LOST_AT + group, None)
            if holds == (group in self._was_true):
                continue
            self._remember(group, holds)
            interval = max((point.interval for point in scan.layout.points), default=0)
            if known and gaps.is_stale((now - known.monotonic) * 1000, interval):
                lost_at, known = known.time, None
            if holds and not self.keeper.running(group):
                if known:
                    self.start(group, {}, BY_FORMULA, scan.time, "formula")
                else:
                    self.start(group, {}, BY_FORMULA + MAYBE_LATE, scan.time, "found_running")
            elif not holds and self.keeper.running(group):
                self.stop(group, BY_FORMULA, scan.time, lost_at)

    def _remember(self, group: str, is_true: bool) -> None:
        (self._was_true.add if is_true else self._was_true.discard)(group)
        self._store.put_state(WAS_TRUE + group, is_true or None)
