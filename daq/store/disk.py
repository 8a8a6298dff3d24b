"""The event loop's way to the files."""

from __future__ import annotations

import asyncio
import sqlite3
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from daq.model import Severity
from daq.store.format.damage import Damage
from daq.store.format.database import DamagedFile
from daq.store.format.layouts import Layouts
from daq.store.writer import Writer

P = ParamSpec("P")
T = TypeVar("T")

# Logs, and stores a system event: code, severity, message, value
Report = Callable[[str, Severity, str, int | None], None]

MAX_DAMAGE_REPORTS = 1000


class Disk:
    def __init__(self, folder: Path, report: Report) -> None:
        self.layouts = Layouts()
        self.writer = Writer(folder, self.layouts)
        self.damage: str | None = None  # why the file must be set aside
        self._report = report
        self._generation = 0
        self._reported: set[int] = set()
        self._running_offset = -time.monotonic()
        # Not the loop's own pool, which slow name look-ups can fill.
        self._write_thread = ThreadPoolExecutor(1, "store-write")
        self._read_threads = ThreadPoolExecutor(3, "store-read")

    def running(self) -> float:
        """The seconds that services have run on this store."""
        return time.monotonic() + self._running_offset

    def resume_running(self, stored: float) -> None:
        self._running_offset = stored - time.monotonic()

    async def call(self, function: Callable[..., T], *args: Any) -> T:
        """Runs on the writer's thread. Keep it short: commits wait for it."""
        return await self._run(self._write_thread, function, *args)

    async def query(
        self,
        function: Callable[Concatenate[sqlite3.Connection, P], T],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> T:
        """Like `call`, with the writer's connection."""

        def job() -> T:
            with self.writer.connection() as db:
                return function(db, *args, **kwargs)

        return await self.call(job)

    async def read(self, function: Callable[..., T], *args: Any) -> T:
        """Runs beside the writer."""
        return await self._run(self._read_threads, function, *args)

    async def _run(self, pool: ThreadPoolExecutor, function: Callable[..., T], *args: Any) -> T:
        generation = self._generation
        try:
            return await asyncio.get_running_loop().run_in_executor(pool, function, *args)
        except DamagedFile as error:
            if generation == self._generation:  # or else that file is set aside already
                self.damage = self.damage or str(error)
            raise

    def forget_damage(self) -> str | None:
        reason, self.damage = self.damage, None
        self._generation += 1
        return reason

    def report_skipped(self, found: Iterable[Damage]) -> None:
        for damage in found:
            if damage.sequence not in self._reported and len(self._reported) < MAX_DAMAGE_REPORTS:
                self._reported.add(damage.sequence)
                self._report("block_damaged", "critical", f"Skipped: {damage}.", None)

    def shut_down(self) -> None:
        self._write_thread.shutdown(wait=False)
        self._read_threads.shutdown(wait=False, cancel_futures=True)
