"""Puts each batch's report into the folder, at its verdict and after each later entry."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import structlog

from daq.batches.keeper import Keeper
from daq.batches.model import Batch
from daq.batches.records import NoSuchBatch, Records
from daq.errors import DaqError
from daq.history.reader import History
from daq.model import Event
from daq.reports.subject import Settings, Site, file_name
from daq.store.pacer import Pacer
from daq.store.store import Store

log = structlog.get_logger()

DUE = "report/due/"  # and a batch's id
ALARM = "report_failed"
RETRY_INTERVAL = 30.0


class Alarms(Protocol):
    def raise_alarm(self, code: str, message: str) -> None: ...

    def clear_alarm(self, code: str) -> None: ...


class _Stopping(Exception):
    pass


class ReportFolder:
    """A report is marked as due in the commit that holds its cause, so no kill can lose it."""

    def __init__(self, store: Store, keeper: Keeper, config: Callable[[], Settings]) -> None:
        # Each is told of a batch's id and its new file.
        self.listeners: list[Callable[[str, Path], None]] = []
        self._store, self._keeper, self._config = store, keeper, config
        self._stirred, self._is_stopping = asyncio.Event(), False
        keeper.listeners.append(self._notice)

    def _notice(self, entry: Event, batch: Batch | None) -> None:
        if batch and batch.judgement and self._config().reports.at_batch_end:
            self._store.put_state(DUE + batch.id, len(batch.entries))
            self._stirred.set()

    def try_again(self) -> None:
        self._stirred.set()

    async def run(self, alarms: Alarms) -> None:
        try:
            while True:
                self._stirred.clear()
                if trouble := await self.catch_up():
                    alarms.raise_alarm(ALARM, trouble)
                else:
                    alarms.clear_alarm(ALARM)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(RETRY_INTERVAL if trouble else None):
                        await self._stirred.wait()
        finally:
            self._is_stopping = True

    async def catch_up(self) -> str | None:
        """What went wrong, if any report is still due."""
        trouble = None
        for key, mark in self._store.state(DUE).items():
            batch_id, site = key.removeprefix(DUE), Site.of(self._config())
            try:
                if site.settings.at_batch_end:
                    await self._keeper.stored()
                    path = await asyncio.to_thread(self._write, site, batch_id)
                    log.info("wrote a report", batch=batch_id, file=str(path))
                    for listener in self.listeners:
                        listener(batch_id, path)
            except NoSuchBatch as error:  # its record is lost, so no later try could do better
                log.error("cannot make a report", why=str(error))
            except Exception as error:  # the recording must go on
                if not isinstance(error, DaqError):
                    log.exception("a report failed", batch=batch_id)
                trouble = f"The report of batch {batch_id} is not in its folder yet: {error}"
                continue
            if self._store.state(key).get(key) == mark:
                self._store.put_state(key, None)
        return trouble

    def _write(self, site: Site, batch_id: str) -> Path:
        """A file that is there is never replaced: its readings may be gone by now."""
        from daq.reports.make import write_report

        pacer = Pacer()

        def rest() -> None:
            if self._is_stopping:
                raise _Stopping
            pacer()

        history = History(site.data_dir, rest=rest)
        batch = Records(history).get(batch_id)
        path = site.folder / file_name(batch, site.zone)
        return path if path.exists() else write_report(site, batch, None, history)
