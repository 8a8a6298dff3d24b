"""Saves a file whole or not at all, so that a failure never spoils the one that was there."""

import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path


def save_whole(path: Path, chunks: Iterable[bytes]) -> None:
    """Raises OSError."""
    if path.exists() and not path.is_file():  # such as a pipe
        with path.open("wb") as file:
            file.writelines(chunks)
        return
    path = path.resolve()
    draft = path.with_name(f".daq-{secrets.token_hex(4)}.part")
    try:
        with draft.open("wb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # a network share may not know how
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
