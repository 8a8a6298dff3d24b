"""The file that holds an instrument's configuration."""

from __future__ import annotations

import json
import os
import zlib
from pathlib import Path
from typing import Any

from daq import clock
from daq.errors import DaqError, UsageError
from daq.modbus.requests import pack_words
from daq.model import iso_time
from daq.profiles.registry import backups_offered
from daq.textfile import read_text

MAX_BYTES = 100_000


def save(path: Path, device: str, configuration: dict[str, Any]) -> None:
    """Whole or not at all, so that a failure never costs the backup that was there."""
    checksum = _checksum(configuration["holding"])
    saved = {"device": device, "time": iso_time(clock.now_ms()), "crc32": checksum, **configuration}
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(saved, indent=1) + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if os.path.lexists(draft):
            draft.unlink()
        raise DaqError(f"{path}: cannot be written: {error.strerror}") from None


def load(path: Path) -> dict[str, Any]:
    """Raises UsageError if the file is not fit to be restored."""
    text = read_text(path, MAX_BYTES)
    try:
        saved: dict[str, Any] = json.loads(text)
        checksum = _checksum(_registers(saved))
    except json.JSONDecodeError as error:
        raise UsageError(f"{path}:{error.lineno}: is not a whole backup: {error.msg}") from None
    except (ValueError, RecursionError):
        raise UsageError(f"{path}: is not a backup") from None
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    if saved.get("crc32", checksum) != checksum:
        raise UsageError(
            f"{path}: its registers have changed since it was saved; "
            "if you changed them on purpose, delete the line with 'crc32'"
        )
    return saved


def _registers(saved: Any) -> list[int]:
    offered = backups_offered()
    for profile, backup in offered.items():
        if isinstance(saved, dict) and saved.get("profile") == profile:
            return backup.registers(saved)
    raise UsageError(f"this is not a backup of an {' or '.join(offered).upper()}")


def _checksum(holding: list[int]) -> str:
    return f"{zlib.crc32(pack_words(holding)):08x}"
