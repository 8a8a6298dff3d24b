"""The disk's room for the history, and the reserve that lets a full disk be pruned.

SQLite has to write in order to delete. So commits stop a little before the disk is full, and a
reserve file holds some room against other programs.
"""

from __future__ import annotations

import os
import resource
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from daq.store.format.database import DiskTrouble, file_size, wal_path

RESERVE_FILE = "reserve"
SMALLEST_STEP, LARGEST_STEP = 65_536, 8_000_000
AMPLE = 1_000_000_000  # a disk with this much beyond max_size needs no reserve
SMALLEST_RESERVE = 500_000  # enough to open the file, and remove a segment through its log


class Space(NamedTuple):
    free: int  # for any program
    room: int  # by which the history's file could grow
    file: int
    disk: int

    @property
    def capacity(self) -> int:
        return self.room + self.file


def step_for(max_size: float, space: Space | None = None) -> int:
    """The working size of the log and of the journal, which must suit a small disk too."""
    by_disk = max(SMALLEST_STEP, space.capacity // 32) if space else LARGEST_STEP
    return int(min(LARGEST_STEP, max_size / 8, by_disk))


def reserve_for(step: int, space: Space | None) -> int:
    return max(step, min(SMALLEST_RESERVE, space.capacity // 8 if space else 0))


def floor_for(step: int, space: Space | None) -> int:
    """The room at which commits stop: the reserve, and a step each for the log and a checkpoint."""
    return reserve_for(step, space) + 2 * step


def space_for(path: Path) -> Space | None:
    """Of the disk that has, or will have, this history file. None if the system cannot tell."""
    with suppress(OSError, StopIteration):
        disk = os.statvfs(next(folder for folder in path.absolute().parents if folder.exists()))
        if disk.f_blocks:
            free, file = disk.f_bavail * disk.f_frsize, file_size(path)
            log = min(file_size(wal_path(path)), LARGEST_STEP)
            room = free + log + file_size(path.with_name(RESERVE_FILE))
            if (limit := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
                room = max(0, min(room, limit - file))
            return Space(free, room, file, disk.f_blocks * disk.f_frsize)
    return None


class Room:
    """Used on the writer's thread."""

    def __init__(self, path: Path) -> None:
        self.max_size: float = AMPLE
        self.space: Space | None = None
        self.is_full = False  # commits are stopped
        self._path = path
        self._reserve = path.with_name(RESERVE_FILE)

    @property
    def step(self) -> int:
        return step_for(self.max_size, self.space)

    @property
    def is_low(self) -> bool:
        return self.is_full or not self._has(self.step)

    @property
    def is_exhausted(self) -> bool:
        """Something else has taken what was left, so that only the reserve could be written to."""
        return self.space is not None and self.space.free < self.step

    def _has(self, size: int) -> bool:
        return self.space is None or self.space.room >= floor_for(self.step, self.space) + size

    def measure(self) -> None:
        self.space = space_for(self._path)

    def require(self, size: int) -> None:
        """Raises DiskTrouble unless a commit of this size leaves what pruning needs."""
        self.measure()
        margin = self.step if self.is_full else 0  # against flapping
        self.is_full = not self._has(margin + size)
        if not self.is_full and self.is_exhausted:
            self.keep_reserve()  # it may be larger than it need be, on a disk that has shrunk
            self.measure()
            self.is_full = self.is_exhausted
        if self.is_full:
            raise DiskTrouble("the disk is full")

    def keep_reserve(self, share: float | None = None) -> None:
        """With `share`, gives back all but that much of it."""
        if (space := self.space) is None:
            return
        with suppress(OSError):
            size, wanted = file_size(self._reserve), reserve_for(self.step, space)
            if share is not None:
                os.truncate(self._reserve, int(size * share))
            elif space.free > min(self.max_size, 100 * AMPLE) + AMPLE:
                self.release_reserve()
            elif size > 2 * wanted:
                os.truncate(self._reserve, wanted)
            elif size < wanted * 0.9 and not self.is_low:
                with self._reserve.open("ab") as file:
                    os.posix_fallocate(file.fileno(), 0, wanted)

    def release_reserve(self) -> bool:
        """True if there was one."""
        with suppress(OSError):
            self._reserve.unlink()
            return True
        return False
