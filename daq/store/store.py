"""The store as the service uses it. Call it on the event loop; its disk work runs on threads."""

from __future__ import annotations

import asyncio
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import structlog

from daq.clock import now_ms
from daq.errors import DaqError
from daq.model import Event, Scan, Severity, json_to_keep
from daq.store import buffer, set_aside
from daq.store.backlog.feed import Feed
from daq.store.backlog.feeds import Feeds
from daq.store.buffer import Buffer, Commit, Loss
from daq.store.config import SHORTEST_SAVE, HistorySettings
from daq.store.contents import Contents, inspect
from daq.store.disk import Disk
from daq.store.format import carry_over, journal
from daq.store.format.carry_over import Carried
from daq.store.format.damage import period
from daq.store.format.database import DamagedFile, DiskTrouble
from daq.store.format.summaries import SummaryRow, store_summary
from daq.store.lock import FolderLock, store_is_locked
from daq.store.space.shortening import STATE_KEY, Retention, Threat
from daq.store.space.usage import Outlook, survey
from daq.store.upkeep import Upkeep

__all__ = ["Store", "StoreStatus", "store_is_locked"]

log = structlog.get_logger()

COMMIT_INTERVAL = SHORTEST_SAVE
CURSOR_INTERVAL = 5.0  # a crash makes a sink send this many seconds of readings again
TIMER_SLACK = 0.01
IDLE_COMMIT_INTERVAL = 30.0  # keeps the running time when there is nothing else to store
STALLED_AFTER = 5.0
CLOSE_TIMEOUT = 10.0
BYTES_A_VALUE = 16  # at most, in the journal
MAX_CARRY_OVERS = 3  # in one run; a disk that spoils each copy must not be filled with them
OWED_KEY = "owed_losses"


class StoreStatus(NamedTuple):
    healthy: bool
    problem: str | None
    since_progress: float  # seconds since the commit loop went round, if only to fail again
    size: int  # bytes of the history's files
    dropped: int  # readings and events that were never stored, since the start
    buffered: int  # scans and events that wait for their commit
    sequence: int  # of the last committed record


class Store:
    def __init__(self, data_dir: Path, history: HistorySettings, collector: str) -> None:
        self._folder = data_dir
        self._lock = FolderLock(data_dir)
        self._disk = Disk(data_dir, self._report)
        self._buffer = Buffer()
        self._feeds = Feeds(self._disk, self._report)
        self._upkeep = Upkeep(
            self._disk, self._feeds, self._report, self.put_state, self._commit_losses
        )
        self._state: dict[str, bytes] = {}
        # Random, because no counter survives a replaced or restored folder.
        self._id_prefix = f"{collector}-{secrets.token_hex(8)}-"
        self._event_numbers = count(1)
        self._committing = asyncio.Lock()
        self._is_open = self._is_loaded = False
        self._problem: str | None = None
        self._problem_since = 0.0
        self._progress_at = self._written_at = time.monotonic()
        self._cursors_at = time.monotonic()
        self._refusing: set[str] = set()
        self._carry_overs = 0
        self.abandoned = 0  # scans and events that could not be stored before the close
        self.last_time: int | None = None  # of the last record of the run before
        self.configure(history)

    async def open(self) -> None:
        """Raises DaqError for a folder that is in use or too new. A failing disk is no error."""
        await self._disk.call(self._lock.acquire)
        try:
            await self._load()
        except DiskTrouble as error:
            self._fail(error)
        except BaseException:
            self._lock.release()
            self._disk.shut_down()
            raise
        await self._disk.call(self._lock.sign)
        self._is_open = True
        self._progress_at = time.monotonic()

    async def run(self) -> None:
        """Commits, packs and prunes until it is cancelled."""
        upkeep = asyncio.create_task(self._upkeep.run())
        try:
            while not upkeep.done():
                started = time.monotonic()
                await asyncio.shield(self._flush(only_if_due=True))
                wake_at = min(started + COMMIT_INTERVAL, self._scans_due_at())
                pause = (started + COMMIT_INTERVAL if self._problem else wake_at) - time.monotonic()
                await asyncio.wait([upkeep], timeout=max(pause, 0.01))
            upkeep.result()
        finally:
            upkeep.cancel()

    async def close(self) -> None:
        """Commits what is left. Cancel `run` first."""
        if not self._is_open:
            return
        waiting, unreported = self._buffer.waiting(), replace(self._buffer.unreported)
        try:
            is_stored = await asyncio.wait_for(asyncio.shield(self._flush()), CLOSE_TIMEOUT)
            if is_stored:
                waiting, unreported = 0, Loss()
            else:
                await asyncio.wait_for(asyncio.shield(self._record_abandoned()), CLOSE_TIMEOUT)
            await self._upkeep.finish()
        except TimeoutError:
            log.error("the disk does not answer", folder=str(self._folder))
        else:
            await self._disk.call(self._disk.writer.close)
        finally:
            self._is_open = False
            self.abandoned = waiting
            if waiting or unreported.total:
                log.error(
                    "stopping with records that could not be stored",
                    scans_and_events=waiting,
                    dropped_before=str(unreported),
                    problem=self._problem,
                )
            self._disk.shut_down()
            self._lock.release()

    def configure(self, history: HistorySettings) -> None:
        """A retention that is shorter than the one in force waits, or needs `prune`."""
        self._upkeep.wanted = Retention.of(history)
        self.save_every = history.save_every

    async def prune(self, by: str) -> Threat | None:
        """Applies the configured retention now. Returns what a shortening of it has let go."""
        threat = await self._upkeep.confirm(by)
        await self._upkeep.step()  # first, in case the disk is full
        if await self._flush():
            await self._upkeep.step(everything=True)
        return threat

    async def outlook(self) -> Outlook:
        """What the alarms about the history go by. Raises nothing: a failing disk has no usage."""
        upkeep, running, usage = self._upkeep, self._disk.running(), None
        with suppress(DaqError):
            if upkeep.shortening.is_reviewed:
                usage = await self._disk.query(survey, upkeep.limits, upkeep.room.space, running)
        due = upkeep.shortening.due
        return Outlook(
            usage,
            upkeep.limits.max_size,
            upkeep.room.is_full,
            upkeep.held_log,
            upkeep.shortening.threat,
            None if due is None else max(0.0, due - running),
        )

    def append(self, record: Scan | Event) -> None:
        """The store keeps the record: do not change its values afterwards."""
        if isinstance(record, Scan):
            limit = buffer.MAX_WEIGHT_IN_TROUBLE
            if self._buffer.weight >= limit and not (self._problem or self._is_stalled()):
                limit = buffer.MAX_WEIGHT
            self._buffer.add_scan(record, limit)
        else:
            event_id = f"{self._id_prefix}{next(self._event_numbers)}"
            self._buffer.add_event(journal.storable(record, event_id))

    def put_state(self, key: str, value: Any, *, routine: bool = False) -> None:
        """Stores anything that JSON can hold, with the next commit. None deletes the key.

        What is `routine` changes all the time, like a total, and waits as long as the scans do.
        """
        data = None if value is None else json_to_keep(value)
        if data == self._state.get(key) and (data is not None or self._is_loaded):
            return
        if data is None:
            self._state.pop(key, None)
        else:
            self._state[key] = data
        self._buffer.open.state[key] = data
        self._buffer.open.has_urgent_state |= not routine

    def state(self, prefix: str = "") -> dict[str, Any]:
        """The keys that start with `prefix`, whole, and their values."""
        return {k: orjson.loads(data) for k, data in self._state.items() if k.startswith(prefix)}

    async def committed(self) -> None:
        """Returns once everything given so far is durable, however long the disk fails."""
        while not await asyncio.shield(self._flush()):
            if not self._is_open:
                raise DaqError("the store is closed")
            await asyncio.sleep(COMMIT_INTERVAL)

    async def pack(self) -> None:
        """Commits, packs the whole journal and applies the limits, without waiting until due."""
        await self.committed()
        await self._upkeep.step(everything=True)

    async def keep_summary(self, rows: list[SummaryRow], made_from: tuple[int, float]) -> bool:
        """False if its blocks have changed since it was made."""
        return await self._disk.query(store_summary, rows, made_from)

    def feed(self, name: str, *, backfill: bool = False) -> Feed:
        """A sink's cursor. A new one starts from now or, with `backfill`, at the oldest history."""
        return self._feeds.open(name, backfill)

    def keep_feeds(self, names: Iterable[str]) -> None:
        """All other feeds stop holding history back. They keep their cursors."""
        self._feeds.keep(set(names))

    def report_damage(self, error: DamagedFile) -> None:
        """For a reader that found the file damaged: it is set aside with the next commit."""
        self._disk.damage = self._disk.damage or str(error.__cause__ or error)

    def running(self) -> float:
        """The seconds that services have run on this store."""
        return self._disk.running()

    def holds_folder(self) -> bool:
        return self._lock.is_held()

    def status(self) -> StoreStatus:
        problem = self._problem or ("the disk does not answer" if self._is_stalled() else None)
        return StoreStatus(
            healthy=self._is_open and problem is None,
            problem=problem if self._is_open else "the store is not open",
            since_progress=time.monotonic() - self._progress_at,
            size=self._disk.writer.size,
            dropped=self._buffer.dropped,
            buffered=self._buffer.waiting(),
            sequence=self._feeds.tail.last,
        )

    def _is_stalled(self) -> bool:
        return self._committing.locked() and time.monotonic() - self._progress_at > STALLED_AFTER

    def _report(self, code: str, severity: Severity, message: str, value: int | None) -> None:
        {"info": log.info, "warning": log.warning, "critical": log.error}[severity](message)
        self.append(Event(now_ms(), "system", code, message, severity=severity, value=value))

    async def _load(self) -> None:
        path, room = self._disk.writer.path, self._upkeep.room
        try:
            await self._disk.call(room.measure)
            if room.is_exhausted:  # even opening the file takes a little room
                await self._disk.call(room.keep_reserve, 0.5)
            if await self._disk.call(carry_over.is_ready, path):
                raise DamagedFile("as the last run found")
            self._adopt(await self._disk.call(inspect, path))
            await self._disk.query(lambda db: None)
            await self._upkeep.refresh()
        except DamagedFile as error:
            self._disk.damage = str(error)
            await self._replace_file()

    def _adopt(self, contents: Contents) -> None:
        deleted = {
            key
            for commit in (*self._buffer.sealed, self._buffer.open)
            for key, data in commit.state.items()
            if data is None
        }
        self._state = {k: v for k, v in contents.state.items() if k not in deleted} | self._state
        self._disk.resume_running(contents.running)
        self._feeds.adopt(contents, self.state(OWED_KEY).get(OWED_KEY, {}))
        self.last_time = contents.last_time
        if contents.last_seq:
            self._upkeep.shortening.restore(self.state(STATE_KEY).get(STATE_KEY))
        else:
            self._upkeep.shortening.adopt(self._upkeep.wanted)
        self._upkeep.apply_sizes()
        self._is_loaded = True

    async def _replace_file(self) -> None:
        try:  # the folder may be gone, or be a new one that another service holds
            await self._disk.call(self._lock.acquire)
        except DaqError as error:
            raise DiskTrouble(str(error)) from error
        writer, feeds = self._disk.writer, self._feeds
        folder, state, carried = await self._disk.call(writer.replace_damaged_file, self._carry)
        reason = self._disk.forget_damage()
        message = f"The history file is damaged ({reason}), and a new one was started."
        if folder:
            message += f" The old one is kept in {folder}."
        if carried:
            message += f" {carried}"
            feeds.cursors_are_lost = "cursors" in carried.holes and not self._is_loaded
            if not self._is_loaded:
                self._adopt(await self._disk.call(inspect, writer.path))
            feeds.forget_saved()
        else:
            if not self._is_loaded:
                self._adopt(Contents(state=state))
            for name, records in feeds.start_afresh().items():
                message += f" Sink {name} had not received {records} of its scans and events."
        self._buffer.sealed.appendleft(Commit(state=dict(self._state)))
        self._report("store_damaged", "critical", message, None)

    def _carry(self) -> Carried | None:
        """On the writer's thread. It can take minutes, and the store is not stuck meanwhile."""

        def progress() -> None:
            self._progress_at = time.monotonic()

        if self._carry_overs >= MAX_CARRY_OVERS:
            return None
        self._carry_overs += 1
        running = self._disk.running() if self._is_loaded else 0.0
        try:
            path = self._disk.writer.path
            return carry_over.copy_readable(path, self._feeds.tail.last, running, progress)
        except DiskTrouble as error:
            log.error("cannot carry the damaged history into a new file", reason=str(error))
            return None

    async def _flush(self, *, only_if_due: bool = False) -> bool:
        """True if everything that was given before the call is durable, or is not yet due."""
        async with self._committing:
            if not self._is_open:
                return False
            self._progress_at = time.monotonic()
            try:
                try:
                    await self._write_all(only_if_due)
                except DamagedFile as error:
                    self._disk.damage = str(error)
                    await self._write_all(only_if_due)
            except (DiskTrouble, DamagedFile) as error:
                self._fail(error)
                return False
            finally:
                self._progress_at = time.monotonic()
            return True

    async def _write_all(self, only_if_due: bool) -> None:
        if self._problem and self._buffer.open.weight >= buffer.COMMIT_WEIGHT:
            self._buffer.seal([])
        if self._disk.damage:
            await self._replace_file()
        elif not self._is_loaded:
            await self._load()
        if self._problem and not self._buffer.sealed:
            self._buffer.seal([])
        await self._write_sealed()
        self._report_recovery()
        await self._feeds.report_leavers()
        if lines := self._feeds.refused.take():
            try:
                await self._disk.call(set_aside.keep_refused, self._folder, lines)
            except DiskTrouble as error:
                log.error("cannot keep what a sink set aside", lines=len(lines), reason=str(error))
        self.put_state(OWED_KEY, self._feeds.owed() or None)
        self._seal_if_due(at_once=not only_if_due)
        await self._write_sealed()

    def _scans_due_at(self) -> float:
        return self._buffer.open.first_scan_at + self.save_every

    def _seal_if_due(self, at_once: bool) -> None:
        """Each commit wears the disk, so readings, and the cursors' way through them, may wait."""
        now, waiting = time.monotonic(), self._buffer.open
        is_urgent = at_once or waiting.events or waiting.has_urgent_state
        is_urgent = is_urgent or self._feeds.have_urgent_changes()
        is_early = now < self._scans_due_at() - TIMER_SLACK
        if is_early and not is_urgent and 0 < waiting.weight < buffer.COMMIT_WEIGHT:
            return
        cursors = []
        if is_urgent or now - self._cursors_at >= CURSOR_INTERVAL:
            cursors, self._cursors_at = self._feeds.changes(), now
        if cursors or waiting or now - self._written_at > IDLE_COMMIT_INTERVAL:
            self._buffer.seal(cursors)

    async def _write_sealed(self) -> None:
        while self._buffer.sealed:
            await self._write_oldest()

    async def _write_oldest(self, *, into_reserve: bool = False) -> None:
        commit, running, room = self._buffer.sealed[0], self._disk.running(), self._upkeep.room

        def write(after: int) -> tuple[list[Scan | Event], list[Scan]]:
            if not into_reserve:
                room.require(commit.weight * BYTES_A_VALUE)
            return self._disk.writer.commit(commit, after, running)

        stored, refused = await self._disk.call(write, self._feeds.tail.last)
        self._buffer.release_oldest()
        self._feeds.publish(stored, running, commit)
        self._progress_at = self._written_at = time.monotonic()
        for scan in refused:
            self._refuse(scan)

    async def _commit_losses(self) -> None:
        """Stores the events about a loss, on a full disk too. Raises DiskTrouble if it cannot."""
        if not await asyncio.shield(self._flush()):
            await asyncio.shield(self._commit_losses_alone())

    async def _commit_losses_alone(self) -> None:
        async with self._committing:
            if not (self._is_open and self._is_loaded) or self._disk.damage:
                raise DiskTrouble("the history is not open")
            self.put_state(OWED_KEY, self._feeds.owed() or None)
            self._feeds.forget_saved()
            state = {key: self._state.get(key) for key in (OWED_KEY, STATE_KEY)}
            self._buffer.put_losses_first(state, self._feeds.changes())
            await self._write_oldest(into_reserve=True)

    async def _record_abandoned(self) -> None:
        """At a stop on a full disk, what was left for pruning holds the count of what is lost."""
        if (loss := self._buffer.abandon()).total:
            message = (
                f"daq stopped while the history could not be written ({self._problem}). "
                f"{loss}{period(loss.first, loss.last)} were dropped."
            )
            event = Event(now_ms(), "system", "store_dropped", message, severity="critical")
            self.append(replace(event, value=loss.total))
        with suppress(DiskTrouble, DamagedFile):
            await self._commit_losses_alone()

    def _refuse(self, scan: Scan) -> None:
        self._buffer.dropped += len(scan.layout.points)
        if (device := scan.layout.device) not in self._refusing:
            self._refusing.add(device)
            message = f"Scans of {device} are malformed and cannot be stored. This is a bug."
            self._report("scan_refused", "critical", message, None)

    def _fail(self, error: DaqError) -> None:
        if self._problem is None:
            self._problem_since = time.monotonic()
            log.error(
                "cannot write the history; readings wait in memory until that is full",
                folder=str(self._folder),
                reason=str(error),
            )
        self._problem = f"cannot write to {self._folder}: {error}"

    def _report_recovery(self) -> None:
        problem, self._problem = self._problem, None
        loss, self._buffer.unreported = self._buffer.unreported, Loss()
        if problem is None and not loss.total:
            return
        if problem is None:
            message = "The disk could not keep up."
        else:
            seconds = time.monotonic() - self._problem_since
            message = f"The history is being written again, after {seconds:.0f} s ({problem})."
        if loss.total:
            message += f" {loss}{period(loss.first, loss.last)} were dropped."
            self._report("store_dropped", "critical", message, loss.total)
        else:
            self._report("store_recovered", "warning", f"{message} Nothing was lost.", 0)
