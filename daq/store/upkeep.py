"""Packs and prunes, in steps that are short enough for commits to go between them."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

import structlog

from daq.store import retention
from daq.store.backlog.feeds import Feeds
from daq.store.disk import Disk, Report
from daq.store.format.database import DamagedFile, DiskTrouble, NoHistory, file_size, wal_path
from daq.store.pacer import Pacer
from daq.store.packer import SEGMENT_READINGS, pack_segment
from daq.store.seals import removals
from daq.store.space.room import Room, step_for
from daq.store.space.shortening import STATE_KEY, Retention, Shortening, Threat, threat_of

log = structlog.get_logger()

INTERVAL = 0.5
RETRY_INTERVAL = 5.0
FINISH_SECONDS = 0.3


class Upkeep:
    def __init__(
        self,
        disk: Disk,
        feeds: Feeds,
        report: Report,
        put_state: Callable[[str, Any], None],
        commit_losses: Callable[[], Awaitable[None]],
    ) -> None:
        self.wanted = Retention()
        self.shortening = Shortening()
        self.room = Room(disk.writer.path)
        self.held_log = 0  # bytes of a log that a reader keeps past its bound
        self._disk = disk
        self._feeds = feeds
        self._report, self._put_state, self._commit_losses = report, put_state, commit_losses
        self._has_unsaved_loss = self._is_shrinking = False
        self._busy = asyncio.Lock()

    @property
    def limits(self) -> retention.Limits:
        """Those in force, which are not the wanted ones while a shortening waits."""
        limits = retention.Limits.of(*self.shortening.in_force, self.room.step)
        # Only packed history has a size by which to say what a smaller max_size would remove.
        return limits._replace(segment_bytes=step_for(self.wanted.max_size, self.room.space))

    def apply_sizes(self) -> None:
        self.room.max_size = self.shortening.in_force.max_size
        self._disk.writer.log_limit = self.room.step
        self._disk.writer.retention = self.shortening.in_force

    async def confirm(self, by: str) -> Threat | None:
        """Puts the wanted retention in force. Returns what that lets go."""
        async with self._busy:
            self._require_loaded()
            wanted = self.wanted
            shorter = wanted.shorter_than(self.shortening.in_force)
            threat = await self._disk.query(threat_of, shorter, self._disk.running())
            self.shortening.adopt(wanted)
            self._record_retention((threat, f"{by} confirmed it") if threat else None)
            return threat

    def _require_loaded(self) -> None:
        """Until then, neither the history's age nor the last run's limits are known."""
        if not self.shortening.is_loaded:
            raise DiskTrouble("the history cannot be opened")

    def _record_retention(self, applied: tuple[Threat, str] | None) -> None:
        self.apply_sizes()
        self._put_state(STATE_KEY, self.shortening.stored())
        if applied:
            threat, why = applied
            message = f"The shorter {threat.limits} applies, as {why}. It lets go {threat.what}."
            self._report("retention_shortened", "warning", message, threat.loss.total)
            self._has_unsaved_loss = True

    async def _review_retention(self) -> None:
        self._require_loaded()
        disk = self._disk
        await disk.call(self.room.measure)
        review = self.shortening.review
        self._record_retention(
            await disk.query(review, self.wanted, disk.running(), self.room.is_low)
        )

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
            try:
                await self._step(everything)
            except DiskTrouble:
                room = self.room
                if not (room.is_exhausted and await self._disk.call(room.release_reserve)):
                    raise
                await self._step(everything)

    async def _step(self, everything: bool) -> None:
        await self._review_retention()
        await self._prune()  # first, because on a full disk it makes the room for packing
        last = self._feeds.tail.last if everything else 0
        packed = 0
        while self._disk.writer.journal.oldest is not None and (
            packed < last or (self._packing_is_due() and not self.room.is_exhausted)
        ):
            if not (packed := await self._pack()):
                break
            await self._prune()
        await self._disk.call(self.room.keep_reserve)
        await self._watch_log()
        await self.refresh()

    async def _watch_log(self) -> None:
        bound, path = self.room.step, self._disk.writer.path
        held = 0
        with suppress(OSError):
            if await self._disk.call(file_size, wal_path(path)) > bound:
                held = await self._disk.query(retention.checkpoint)
        self.held_log = held if held > bound else 0

    async def refresh(self) -> None:
        """Updates the figures that are asked for without waiting."""
        for cursor in self._feeds.active():
            if cursor.passed < self._feeds.tail.start:
                stored_at = await self._disk.query(retention.stored_at, cursor.passed + 1)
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
        await self._save_losses()
        expired = await disk.query(retention.expired, disk.running() - limits.max_age)
        await self._remove(expired)
        if forced := await disk.query(
            lambda db: retention.oversize(db, limits, disk.writer.journal.bytes)
        ):
            await self._remove(forced)
            if self._feeds.removed < forced:
                self._has_unsaved_loss = True
                await self._feeds.force_past(forced)
                await self._save_losses()
                await self._remove(forced)
        if self.room.is_exhausted and not self._is_shrinking:
            return  # the reserve is for pruning, not for tidying
        self._is_shrinking = True
        while await disk.query(retention.shrink, limits, keep_spare=not self.room.is_low):
            pass
        if self.room.is_low:
            await disk.query(retention.checkpoint)  # only that cuts the file
        self._is_shrinking = False

    async def _save_losses(self) -> None:
        """The event about a loss is durable before the loss happens."""
        if self._has_unsaved_loss:
            await self._commit_losses()
            self._has_unsaved_loss = False

    async def _remove(self, up_to: int) -> None:
        """Removes whole segments, and only those that every sink is past."""
        while up_to > self._feeds.removed and (
            last := await self._disk.query(
                retention.remove_oldest,
                min(up_to, self._feeds.delivered()),
                [cursor.row() for cursor in self._feeds.active()],
                partial(removals.record_removal, limits=self.shortening.in_force),
            )
        ):
            self._feeds.removed, self._is_shrinking = last, True
