"""One service for each data folder."""

from __future__ import annotations

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from daq.errors import DaqError

PID_FILE = "daq.pid"
PATIENCE = 0.5  # seconds; outlasts the glance of `store_is_locked`


class FolderLock:
    """Locks the folder itself, which works on a full or read-only disk too."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._descriptor: int | None = None

    def acquire(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise DaqError(f"cannot use {self._folder} as the data folder: {reason}") from None
        if self._descriptor is not None and os.path.sameopenfile(descriptor, self._descriptor):
            os.close(descriptor)
            return
        deadline = time.monotonic() + PATIENCE
        while not _try_lock(descriptor, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                os.close(descriptor)
                raise DaqError(
                    f"the data folder {self._folder} is in use by another daq{self._holder()}: "
                    "stop that one, or give this one its own data_dir"
                )
            time.sleep(0.01)
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = descriptor

    def is_held(self) -> bool:
        """False once the folder has been removed or replaced."""
        with suppress(OSError):
            if (descriptor := self._descriptor) is not None:
                return os.path.samestat(os.fstat(descriptor), self._folder.stat())
        return False

    def sign(self) -> None:
        with suppress(OSError):
            (self._folder / PID_FILE).write_text(f"{os.getpid()}\n")

    def release(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                os.unlink(PID_FILE, dir_fd=self._descriptor)
            os.close(self._descriptor)
            self._descriptor = None

    def _holder(self) -> str:
        try:
            return f" (pid {int((self._folder / PID_FILE).read_text())})"
        except (OSError, ValueError):
            return ""


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def store_is_locked(data_dir: Path) -> bool:
    """Whether a service is running on this folder."""
    try:
        descriptor = os.open(data_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        return not _try_lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)
