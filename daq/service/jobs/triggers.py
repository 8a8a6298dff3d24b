"""Watches for what triggers a job. Only what happens in this process does: never a stored event."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterator, Sequence

from daq import clock
from daq.alarms.ledger import SERVICE, alarm_name
from daq.batches.model import Batch
from daq.config import Config
from daq.config.document import KeyPath
from daq.config.job_checks import alarm_named
from daq.config.temperatures import keys_behind
from daq.jobs import wording
from daq.jobs.config import Trigger
from daq.jobs.edges import WatchedAlarm
from daq.jobs.loops import acting
from daq.jobs.timetable import Timetable
from daq.model import Event, Latest
from daq.service.jobs.actions import Cause
from daq.service.jobs.runner import Runner
from daq.service.parts import Parts
from daq.service.tasks import Supervisor, cancel
from daq.text_inputs.config import matches
from daq.timezones import local_time
from daq.writes.writer import Writer

TICK = 0.2
TIMES, RAISED = "job/times/", "job/raised/"


class Triggers:
    def __init__(self, parts: Parts, writer: Writer, supervisor: Supervisor) -> None:
        self.runner = Runner(parts, writer, supervisor)
        self._parts = parts
        self._triggers: dict[str, list[tuple[str, Trigger]]] = {}  # by kind, with the job's name
        self._timetables: dict[str, tuple[str, Timetable]] = {}  # by the key of its state
        self._alarms: dict[str, WatchedAlarm] = {}
        self._zone = ""
        parts.recorder.event_followers.append(self._follow_events)
        parts.recorder.followers.append(lambda scan, _: self._settle_soon(scan.layout.device))
        parts.batches.keeper.listeners.append(self._follow_batch)
        self._ticking = supervisor.start("timed jobs", self._keep_time())

    def apply(self, config: Config, *, is_start: bool) -> None:
        self.runner.apply(config)
        self._triggers = {}
        for name, job in config.jobs.items():
            for trigger in job.triggers.values() if job.enabled else ():
                self._triggers.setdefault(trigger.kind, []).append((name, trigger))
        self._watch_alarms(config)
        self._set_times(config)
        store = self._parts.store
        for key in {*store.state(TIMES), *store.state(RAISED)} - self._timetables.keys():
            if key.removeprefix(RAISED) not in self._alarms and not _is_kept(config, key):
                store.put_state(key, None)
        for name, _ in self._of("startup") if is_start else ():
            self.runner.trigger(name, Cause("daq started", clock.now_ms()))
        self._look_at_the_clock()

    def resume(self) -> None:
        for alarm in self._alarms.values():
            alarm.come_into_force(time.monotonic())
        self.runner.resume()

    async def stop(self) -> None:
        self._triggers = {}
        await asyncio.gather(cancel([self._ticking]), self.runner.stop())

    def text_arrived(self, source: str, text: str) -> None:
        fitting = [n for n, own in self._of("text", source) if matches(text, own.match)]
        for name in dict.fromkeys(fitting):
            self.runner.trigger(name, Cause(f"{source} read '{text}'", clock.now_ms(), text=text))

    def _of(self, kind: str, subject: str | None = None) -> Iterator[tuple[str, Trigger]]:
        return (each for each in self._triggers.get(kind, ()) if subject in (None, each[1].subject))

    def _follow_batch(self, entry: Event, batch: Batch | None) -> None:
        if batch and not batch.marking:  # one that is marked out afterwards is long past
            for name, _ in self._of(entry.code, batch.group):
                words = f"batch {batch.id} {entry.code.removeprefix('batch_')}"
                formula = ("groups", batch.group)
                cause = Cause(words, entry.time, "", batch.id, batch.group, (formula,))
                self.runner.trigger(name, cause, acting.get())

    def _watch_alarms(self, config: Config) -> None:
        before, self._alarms = self._alarms, {}
        stored = self._parts.store.state(RAISED)
        for _, trigger in (*self._of("raised"), *self._of("cleared")):
            name = trigger.subject
            device, point, code = alarm_named(config, name)
            owner = config.devices.get(device or "")
            own = owner.points.get(point or "") if owner else None
            limit = own.alarms.get(code) if own else None
            way = owner and (owner.enabled, owner.ways, owner.profile)
            rules = config.temperature_unit, way, own
            if name in before and before[name].rules == rules:
                self._alarms[name] = before[name]
            else:
                delay = max(limit.delay, limit.off_delay) if limit else None
                self._alarms[name] = WatchedAlarm(
                    device, point, code, rules, delay, RAISED + name in stored
                )

    def _follow_events(self, events: Sequence[Event]) -> None:
        edges = [e for e in events if e.kind == "alarm" and e.state in ("raised", "cleared")]
        names = [alarm_name(each.device, (each.point, each.code)) for each in edges]
        for event, name in zip(edges, names, strict=True):
            # An alarm of daq's own that changes its severity is cleared and raised in one go.
            if not (alarm := self._alarms.get(name)) or names.count(name) > 1:
                continue
            state = str(event.state)
            why_no_write = alarm.edge(state)
            self._store(name, alarm)
            device, point = event.device or "", event.point or ""
            chain = self.runner.loops.behind_alarm(device, point, event.code, time.monotonic())
            keys: tuple[KeyPath, ...] = ()
            if point and device in (config := self._parts.config).devices:
                limit = ("devices", device, "points", point, "alarms", event.code)
                keys = (limit, *keys_behind(config, (device, point)))
            cause = Cause(f"alarm {name} was {state}", event.time, depends_on=keys)
            for job, _ in self._of(state, name):
                if why_no_write and self._parts.config.jobs[job].writes:
                    self.runner.miss(job, cause, why_no_write)
                else:
                    self.runner.trigger(job, cause, chain)

    def _settle_soon(self, device: str) -> None:
        if any(each.device == device and not each.is_settled for each in self._alarms.values()):
            asyncio.get_running_loop().call_soon(self._settle)  # when the alarms have seen the scan

    def _settle(self) -> None:
        for name, alarm in self._alarms.items():
            if not alarm.is_settled:
                active = self._parts.recorder.alarms.active(alarm.device or SERVICE)
                keys = [(each["point"], each["code"]) for each in active]
                alarm.follow(self._latest(alarm), (alarm.point, alarm.code) in keys)
                self._store(name, alarm)

    def _latest(self, alarm: WatchedAlarm) -> Latest | None:
        recorder = self._parts.recorder
        if alarm.device and alarm.point:
            return recorder.last_reading(alarm.device, alarm.point)
        readings = recorder.latest(alarm.device or SERVICE).values()
        return min(readings, key=lambda each: each.arrived, default=None)

    def _store(self, name: str, alarm: WatchedAlarm) -> None:
        self._parts.store.put_state(RAISED + name, alarm.is_raised or None)

    def _set_times(self, config: Config) -> None:
        before = self._timetables if self._zone == str(config.zone) else {}
        self._timetables, self._zone = {}, str(config.zone)
        stored, moment = self._parts.store.state(TIMES), (clock.now_ms(), time.monotonic())
        for name, trigger in (*self._of("at"), *self._of("every")):
            key = f"{TIMES}{name}/{wording.when(trigger)}"
            own = name, Timetable(trigger, config.zone, stored.get(key), *moment)
            self._timetables[key] = before.get(key, own)

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(TICK)
            self._look_at_the_clock()
            self._settle()

    def _look_at_the_clock(self) -> None:
        started = set()  # two triggers of one job may name the same time
        for key, (name, timetable) in self._timetables.items():
            due = timetable.due(clock.now_ms(), time.monotonic())
            # No write is sent before this has been committed, so a kill cannot repeat one.
            self._parts.store.put_state(key, timetable.saved())
            if due and (name, due.time) not in started:
                started.add((name, due.time))
                config = self._parts.config
                words = f"its time, {local_time(due.time, config.zone):%Y-%m-%d %H:%M:%S}"
                if due.why_missed and not config.jobs[name].only_reports:
                    self.runner.miss(name, Cause(words, due.time), due.why_missed)
                else:
                    self.runner.trigger(name, Cause(words, due.time))


def _is_kept(config: Config, key: str) -> bool:
    """A job that is switched off and on again must not meet the same excursion as a new one."""
    triggers = (each for job in config.jobs.values() for each in job.triggers.values())
    return any(key == f"{RAISED}{each.raised or each.cleared}" for each in triggers)
