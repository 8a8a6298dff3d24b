"""The store as the service uses it. Call it on the event loop; its disk work runs on threads."""

from __future__ import annotations

import asyncio
import secrets
import time
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import structlog

from daq.clock import now_ms
from daq.errors import DaqError
from daq.model import Event, Scan, Severity
from daq.store import buffer, retention, set_aside
from daq.store.backlog.feed import Feed
from daq.store.backlog.feeds import Feeds
from daq.store.buffer import Buffer, Commit, Loss
from daq.store.config import HistorySettings
from daq.store.contents import Contents, inspect
from daq.store.disk import Disk
from daq.store.format import journal
from daq.store.format.damage import period
from daq.store.format.database import DamagedFile, DiskTrouble
from daq.store.lock import FolderLock, store_is_locked
from daq.store.upkeep import Upkeep

__all__ = ["Store", "StoreStatus", "store_is_locked"]

log = structlog.get_logger()

COMMIT_INTERVAL = 0.2
IDLE_COMMIT_INTERVAL = 30.0  # keeps the running time when there is nothing else to store
STALLED_AFTER = 5.0
CLOSE_TIMEOUT = 10.0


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
        self._upkeep = Upkeep(self._disk, self._feeds, self.committed)
        self._state: dict[str, bytes] = {}
        # Random, because no counter survives a replaced or restored folder.
        self._id_prefix = f"{collector}-{secrets.token_hex(8)}-"
        self._event_numbers = count(1)
        self._committing = asyncio.Lock()
        self._is_open = self._is_loaded = False
        self._problem: str | None = None
        self._problem_since = 0.0
        self._progress_at = self._written_at = time.monotonic()
        self._refusing: set[str] = set()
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
                await asyncio.shield(self._flush())
                pause = started + COMMIT_INTERVAL - time.monotonic()
                await asyncio.wait([upkeep], timeout=max(pause, 0.01))
            upkeep.result()
        finally:
            upkeep.cancel()

    async def close(self) -> None:
        """Commits what is left. Cancel `run` first."""
        if not self._is_open:
            return
        try:
            await asyncio.wait_for(asyncio.shield(self._flush()), CLOSE_TIMEOUT)
            await self._upkeep.finish()
        except TimeoutError:
            log.error("the disk does not answer", folder=str(self._folder))
        else:
            await self._disk.call(self._disk.writer.close)
        finally:
            self._is_open = False
            if (waiting := self._buffer.waiting()) or self._buffer.unreported.total:
                log.error(
                    "stopping with records that could not be stored",
                    scans_and_events=waiting,
                    dropped_before=str(self._buffer.unreported),
                    problem=self._problem,
                )
            self._disk.shut_down()
            self._lock.release()

    def configure(self, history: HistorySettings) -> None:
        self._upkeep.limits = retention.Limits.of(history)
        self._disk.writer.log_limit = self._upkeep.limits.log_bytes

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

    def put_state(self, key: str, value: Any) -> None:
        """Stores anything that JSON can hold, with the next commit. None deletes the key."""
        if value is None:
            if self._state.pop(key, None) is not None or not self._is_loaded:
                self._buffer.open.state[key] = None
        elif (data := orjson.dumps(value)) != self._state.get(key):
            self._state[key] = self._buffer.open.state[key] = data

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

    def feed(self, name: str, *, backfill: bool = False) -> Feed:
        """A sink's cursor. A new one starts from now or, with `backfill`, at the oldest history."""
        return self._feeds.open(name, backfill)

    def keep_feeds(self, names: Iterable[str]) -> None:
        """All other feeds stop holding history back. They keep their cursors."""
        self._feeds.keep(set(names))

    def report_damage(self, error: DamagedFile) -> None:
        """For a reader that found the file damaged: it is set aside with the next commit."""
        self._disk.damage = self._disk.damage or str(error.__cause__ or error)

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
        try:
            contents = await self._disk.call(inspect, self._disk.writer.path)
            self._adopt(contents)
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
        self._feeds.adopt(contents)
        self._is_loaded = True

    async def _replace_file(self) -> None:
        try:  # the folder may be gone, or be a new one that another service holds
            await self._disk.call(self._lock.acquire)
        except DaqError as error:
            raise DiskTrouble(str(error)) from error
        folder, state = await self._disk.call(self._disk.writer.replace_damaged_file)
        reason = self._disk.forget_damage()
        if not self._is_loaded:
            self._adopt(Contents(state=state))
        message = f"The history file is damaged ({reason}), and a new one was started."
        if folder:
            message += f" The old one is kept in {folder}."
        for name, records in self._feeds.start_afresh().items():
            message += f" Sink {name} had not received {records} of its scans and events."
        self._buffer.sealed.appendleft(Commit(state=dict(self._state)))
        self._report("store_damaged", "critical", message, None)

    async def _flush(self) -> bool:
        """True if everything that was given before the call is durable."""
        async with self._committing:
            if not self._is_open:
                return False
            self._progress_at = time.monotonic()
            try:
                try:
                    await self._write_all()
                except DamagedFile as error:
                    self._disk.damage = str(error)
                    await self._write_all()
            except (DiskTrouble, DamagedFile) as error:
                self._fail(error)
                return False
            finally:
                self._progress_at = time.monotonic()
            return True

    async def _write_all(self) -> None:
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
        cursors = self._feeds.changes()
        idle = time.monotonic() - self._written_at
        if cursors or self._buffer.open or idle > IDLE_COMMIT_INTERVAL:
            self._buffer.seal(cursors)
            await self._write_sealed()

    async def _write_sealed(self) -> None:
        while self._buffer.sealed:
            commit, running = self._buffer.sealed[0], self._disk.running()
            stored, refused = await self._disk.call(
                self._disk.writer.commit, commit, self._feeds.tail.last, running
            )
            self._buffer.release_oldest()
            self._feeds.publish(stored, running, commit.weight + commit.events * 20)
            self._progress_at = self._written_at = time.monotonic()
            for scan in refused:
                self._refuse(scan)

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
