"""Packs and prunes, in steps that are short enough for commits to go between them."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

import structlog

from daq.store import retention
from daq.store.backlog.feeds import Feeds
from daq.store.config import HistorySettings
from daq.store.disk import Disk
from daq.store.format.database import DamagedFile, DiskTrouble, NoHistory
from daq.store.pacer import Pacer
from daq.store.packer import SEGMENT_READINGS, pack_segment

log = structlog.get_logger()

INTERVAL = 0.5
RETRY_INTERVAL = 5.0
FINISH_SECONDS = 0.3


class Upkeep:
    def __init__(self, disk: Disk, feeds: Feeds, committed: Callable[[], Awaitable[None]]) -> None:
        self.limits = retention.Limits.of(HistorySettings())
        self._disk = disk
        self._feeds = feeds
        self._committed = committed
        self._busy = asyncio.Lock()

    async def run(self) -> None:
        failing = False
        while True:
            await asyncio.sleep(RETRY_INTERVAL if failing else INTERVAL)
            try:
                await self.step()
            except (DamagedFile, NoHistory):
                pass  # the next commit sets the file aside
            except DiskTrouble as error:
                if not failing:
                    log.warning("cannot pack or prune the history", reason=str(error))
                failing = True
            else:
                if failing:
                    log.info("the history is packed and pruned again")
                failing = False

    async def step(self, *, everything: bool = False) -> None:
        async with self._busy:
            await self._prune()  # first, because on a full disk it makes the room for packing
            last = self._feeds.tail.last if everything else 0
            packed = 0
            while self._disk.writer.journal.oldest is not None and (
                packed < last or self._packing_is_due()
            ):
                if not (packed := await self._pack()):
                    break
                await self._prune()
            await self.refresh()

    async def refresh(self) -> None:
        """Updates the figures that are asked for without waiting."""
        for cursor in self._feeds.active():
            if cursor.position < self._feeds.tail.start:
                stored_at = await self._disk.query(retention.stored_at, cursor.position + 1)
                if stored_at is not None:
                    cursor.oldest_stored_at = stored_at
        await self._disk.call(self._disk.writer.measure)

    async def finish(self) -> None:
        """Leaves no spare pages in a file that is closed, as far as a moment allows."""
        deadline = time.monotonic() + FINISH_SECONDS
        with suppress(DiskTrouble, DamagedFile):
            while await self._disk.query(retention.shrink, self.limits, keep_spare=False):
                if time.monotonic() > deadline:
                    break

    def _packing_is_due(self) -> bool:
        journal, limits = self._disk.writer.journal, self.limits
        return (
            journal.bytes >= limits.segment_bytes
            or journal.readings >= SEGMENT_READINGS
            or self._disk.running() - (journal.oldest or 0) >= limits.segment_seconds
        )

    async def _pack(self) -> int:
        path, limits = self._disk.writer.path, self.limits
        up_to = self._feeds.tail.last
        segment = await self._disk.read(
            lambda: pack_segment(path, up_to, limits.segment_bytes, limits.segment_seconds, Pacer())
        )
        if segment is None:
            return 0
        self._disk.report_skipped(damage for damage, _ in segment.damaged)
        await self._disk.call(self._disk.writer.store_segment, segment)
        return segment.row.last_seq

    async def _prune(self) -> None:
        disk, limits = self._disk, self.limits
        expired = await disk.query(retention.expired, disk.running() - limits.max_age)
        await self._remove(expired)
        if forced := await disk.query(
            lambda db: retention.oversize(db, limits, disk.writer.journal.bytes)
        ):
            await self._remove(forced)
            if self._feeds.removed < forced:
                # The event about a loss is durable before the loss happens.
                await self._feeds.force_past(forced)
                await self._committed()
                await self._remove(forced)
        while await disk.query(retention.shrink, limits):
            pass

    async def _remove(self, up_to: int) -> None:
        """Removes whole segments, and only those that every sink is past."""
        while up_to > self._feeds.removed and (
            last := await self._disk.query(
                retention.remove_oldest,
                min(up_to, self._feeds.delivered()),
                [cursor.row() for cursor in self._feeds.active()],
            )
        ):
            self._feeds.removed = last
