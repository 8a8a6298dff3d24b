"""What is set aside beside the history, for a person to look at."""

from __future__ import annotations

import os
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from daq.store.format.database import classified_errors, file_size

REFUSED_FILE = "set-aside.jsonl"
REFUSED_BYTES = 10_000_000


def move_damaged_file(path: Path) -> Path | None:
    """Returns the new folder that holds it, or None if there was nothing to move."""
    # The log goes first: it must never meet the fresh file.
    files = [path.with_name(path.name + end) for end in ("-wal", "-shm", "")]
    with classified_errors():
        if not (files := [file for file in files if file.exists()]):
            return None
        stamp = time.strftime("damaged-%Y%m%dT%H%M%SZ", time.gmtime())
        names = (f"{stamp}-{n}" if n > 1 else stamp for n in count(1))
        folder = next(f for f in map(path.with_name, names) if not f.exists())
        folder.mkdir()
        try:
            for file in files:
                file.rename(folder / file.name)
        except OSError:
            with suppress(OSError):  # or each new try would leave an empty folder
                folder.rmdir()
            raise
    return folder


def keep_damaged_row(folder: Path, sequence: int, data: bytes) -> None:
    with (folder / f"damaged-row-{sequence}.bin").open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def keep_refused(folder: Path, lines: list[bytes]) -> None:
    """Appends what a sink's server will never take. One older file is kept."""
    path = folder / REFUSED_FILE
    with classified_errors():
        if file_size(path) > REFUSED_BYTES:
            path.replace(path.with_suffix(".old.jsonl"))
        with path.open("ab") as file:
            file.writelines(lines)
