"""What a job can do. Each action gives the words for the record, or raises why it failed."""

from __future__ import annotations

import asyncio
import secrets
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from daq import clock, gaps
from daq.batches.model import Batch
from daq.batches.records import Records
from daq.config.job_checks import group_of
from daq.config.temperatures import keys_behind
from daq.errors import DaqError
from daq.history.reader import History
from daq.jobs import printer, wording
from daq.jobs.config import Action, JobSettings
from daq.jobs.loops import Chain, LoopGuard
from daq.model import Latest, Quality
from daq.reports.subject import Period, Site, file_name
from daq.service.linkless.sources import Sources
from daq.service.parts import Parts
from daq.store.pacer import Pacer
from daq.timezones import local_time
from daq.writes.audit import Entry, Result
from daq.writes.command import Command
from daq.writes.values import shown
from daq.writes.writer import Writer

WRITE_WITHIN = 30.0  # seconds from the trigger
FIRST_READING_PATIENCE = 10.0
ROUTE = "job"


class Cause(NamedTuple):
    words: str
    time: int
    text: str = ""
    batch: str | None = None
    group: str | None = None  # the batch's
    depends_on: tuple[tuple[str, ...], ...] = ()  # keys of the config whose numbers led to it


@dataclass
class Run:
    name: str
    job: JobSettings  # as it was at the trigger, like `unit`
    cause: Cause
    chain: Chain
    unit: str
    triggered: float
    id: str = field(default_factory=partial(secrets.token_hex, 8))
    batch: Batch | None = None  # the last that it started or stopped
    outcome: asyncio.Future[dict[str, Any]] = field(default_factory=asyncio.Future)

    @property
    def by(self) -> str:
        return f"job {self.name} ({self.cause.words})"


class Actions:
    def __init__(self, parts: Parts, writer: Writer, loops: LoopGuard) -> None:
        self.stopping = threading.Event()
        self._parts, self._writer, self._loops = parts, writer, loops
        self._sources = Sources(parts)
        self._reporting = asyncio.Lock()
        self._printing: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def carry_out(self, run: Run, action: Action) -> str:
        if action.write:
            return await self._write(run, action, *self._writer.split(action.write))
        self._check_unchanged(run)
        batches, config = self._parts.batches, self._parts.config
        if action.report:
            return await self._report(run, action, action.report)
        if action.reset:
            for name in action.reset:
                self._changing(*self._writer.split(name))
            self._parts.linkless.reset(action.reset, f"by {run.by}")
            return wording.does(action)
        if action.stop_batch:
            if not batches.keeper.running(action.stop_batch):
                return f"{action.stop_batch} had no running batch"
            run.batch = batches.stop(action.stop_batch, run.by)
            return f"stopped batch {run.batch.id}"
        group = group_of(config, run.job, action)
        texts = await self._filled(run, action, group)
        if action.start_batch:
            fields = {name: text for name, text in zip(action.fields, texts, strict=True) if text}
            run.batch = batches.start(action.start_batch, fields, run.by)
            return f"started batch {run.batch.id}"
        if action.note:
            batches.keeper.note(str(group), texts[0], f"job {run.name}")
            return f"added a note on {group}"
        return await self._print(str(action.print), texts)

    def _check_unchanged(self, run: Run) -> None:
        config = self._parts.config
        if config.jobs.get(run.name) != run.job or (
            run.job.writes and config.temperature_unit != run.unit
        ):
            raise ValueError("a reload has changed the job since it was triggered")

    def _check_may_write(self, run: Run) -> None:
        self._check_unchanged(run)
        if self.stopping.is_set():
            raise ValueError("daq is stopping")
        if (age := time.monotonic() - run.triggered) > WRITE_WITHIN:
            raise ValueError(f"it is too late: the job was triggered {age:.0f} s ago")
        for keys in (("jobs", run.name), *run.cause.depends_on):
            self._writer.check_not_held(*keys)

    async def _write(self, run: Run, action: Action, device: str, point: str) -> str:
        value: Any = action.value
        unit, remark = None, ""
        if action.from_:
            try:
                latest = await self._good_reading(run, *self._writer.split(action.from_))
                value, unit = latest.value, latest.point.unit
            except ValueError as problem:
                if action.default is None:
                    entry = Entry(device, point, f"{action.write} = {action.from_}", run.by, ROUTE)
                    await self._writer.conclude(entry, Result("refused", str(problem)))
                    raise
                value, remark = action.default, f" (the default: {problem})"
            self._check_unchanged(run)  # or the source may be gone from the config
            behind = keys_behind(self._parts.config, self._writer.split(action.from_))
            run.cause = run.cause._replace(depends_on=(*run.cause.depends_on, *behind))
        check = partial(self._check_may_write, run)
        command = Command(device, point, value, run.by, ROUTE, unit=unit, check=check)
        self._changing(device, point)
        # Shielded: a write that has begun must end, and be recorded.
        result = await asyncio.shield(self._writer.write(command))
        if result.outcome != "written":
            raise DaqError(f"{result.outcome}: {result.message}")
        return f"set {action.write} to {shown(result.value, result.unit)}{remark}"

    def _changing(self, device: str, point: str) -> None:
        if latest := self._parts.recorder.last_reading(device, point):
            until = time.monotonic() + gaps.longest_wait(latest.point.interval) / 1000
            self._loops.changing((device, point), until)

    def _fresh(self, device: str, point: str) -> Latest | None:
        latest = self._parts.recorder.last_reading(device, point)
        if latest and gaps.is_stale(
            1000 * (time.monotonic() - latest.arrived), latest.point.interval
        ):
            return None
        return latest

    async def _awaited(self, run: Run, device: str, point: str) -> Latest | None:
        """Just after a start or a reload, a point has not been read yet."""
        while time.monotonic() < run.triggered + FIRST_READING_PATIENCE:
            if self._sources.last_reading(device, point):
                break
            await asyncio.sleep(0.05)
        return self._fresh(device, point)

    async def _good_reading(self, run: Run, device: str, point: str) -> Latest:
        latest = await self._awaited(run, device, point)
        # A register has no quality, so an uncertain value would pass for a good one.
        if not (latest and latest.quality is Quality.GOOD):
            raise ValueError(f"{device}.{point} has no good value: {wording.reading(latest)}")
        return latest

    async def _filled(self, run: Run, action: Action, group: str | None) -> list[str]:
        config, templates = self._parts.config, [text for _, text in action.templates()]
        blanks = {each.strip() for text in templates for each in wording.BLANK.findall(text)}
        values = {"cause": run.cause.words, "text": run.cause.text}
        values["time"] = f"{local_time(clock.now_ms(), config.zone):%Y-%m-%d %H:%M:%S}"
        for blank in blanks - values.keys():
            if blank == "batch" or blank.startswith(wording.FIELD):
                batch = await self._batch(run, str(group))
                fields = {k.casefold(): v for k, v in batch.fields.items()} if batch else {}
                name = blank.removeprefix(wording.FIELD).strip().casefold()
                values[blank] = batch.id if batch and blank == "batch" else fields.get(name, "")
            else:
                latest = await self._awaited(run, *self._writer.split(blank))
                values[blank] = wording.reading(latest)
        return [wording.filled(text, values.__getitem__) for text in templates]

    async def _batch(self, run: Run, group: str) -> Batch | None:
        """The one that this run is about, or else the group's running one, or else its last."""
        keeper = self._parts.batches.keeper
        if run.batch and run.batch.group == group:
            return run.batch
        if run.cause.batch and run.cause.group == group:
            return await keeper.get(run.cause.batch)
        if running := keeper.running(group):
            return running
        await keeper.stored()
        found = await asyncio.to_thread(Records(keeper.history()).find, group)
        return found[-1] if found else None

    async def _report(self, run: Run, action: Action, group: str) -> str:
        from daq.reports.make import report_lines
        from daq.sinks.notify.notice import message_event

        config, batches = self._parts.config, self._parts.batches
        site, end = Site.of(config), run.cause.time
        subject: Batch | Period
        if action.period:
            subject = Period.of(config, group, end - round(action.period * 1000), end)
            start, stop = (local_time(each, site.zone) for each in (subject.start, end))
            title = f"Report of {subject.label}, {start:%Y-%m-%d %H:%M} to {stop:%Y-%m-%d %H:%M}"
            await self._await_readings(subject)
        elif batch := await self._batch(run, group):
            while batch.end is not None and batch.id in batches.keeper.unfinished:
                await batches.judged(batches.keeper.unfinished[batch.id])
            await batches.keeper.stored()
            subject = await asyncio.to_thread(Records(self._history(site)).get, batch.id)
            verdict = f": {subject.verdict.replace('_', ' ')}" if subject.verdict else ""
            title = f"Report of batch {subject.id}{verdict}"
        else:
            raise DaqError(f"{group} has had no batch; for a report of a time, give a 'period'")
        done = []
        async with self._reporting:
            if action.send or not action.print:
                path = await asyncio.to_thread(self._save, site, subject)
                now = clock.now_ms()
                self._parts.recorder.record(
                    [message_event(now, sink, title, file=path) for sink in action.send]
                )
                done = [f"made {path.name}", *(f"gave it to {sink}" for sink in action.send)]
            if action.print:
                width, history = config.printers[action.print].width, self._history(site)
                lines = await asyncio.to_thread(report_lines, site, subject, width, history)
        if action.print:
            done.append(await self._print(action.print, lines))
        return ", ".join(done)

    async def _await_readings(self, period: Period) -> None:
        """A reading counts only once its next one has come, or the period would end in a gap."""
        deadline = time.monotonic() + FIRST_READING_PATIENCE
        while time.monotonic() < deadline and any(
            (latest := self._fresh(*name)) and latest.time < period.end for name in period.points
        ):
            await asyncio.sleep(0.1)
        await self._parts.batches.keeper.stored()

    def _history(self, site: Site) -> History:
        pacer = Pacer()

        def rest() -> None:
            if self.stopping.is_set():
                raise DaqError("daq is stopping")
            pacer()

        return History(site.data_dir, rest=rest)

    def _save(self, site: Site, subject: Batch | Period) -> Path:
        """A finished batch has one report, which is never replaced."""
        from daq.reports.make import write_report

        path = None
        if isinstance(subject, Batch) and subject.judgement:
            if (path := site.folder / file_name(subject, site.zone)).exists():
                return path
            site.folder.mkdir(parents=True, exist_ok=True)
        return write_report(site, subject, path, self._history(site))

    async def _print(self, name: str, lines: list[str]) -> str:
        settings = self._parts.config.printers[name]
        async with self._printing[name]:
            data = printer.page(settings, lines)
            await asyncio.to_thread(printer.send, settings, data, self.stopping)
        return f"sent {len(lines)} line{'s' * (len(lines) != 1)} to printer {name}"
