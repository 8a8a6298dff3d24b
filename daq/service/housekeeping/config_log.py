"""Records what changed in the config since it was last in force, also while daq was stopped."""

from __future__ import annotations

import asyncio
import base64
import contextlib
import json
import secrets
import zlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

from daq.config import Config
from daq.config.changes import changes, messages, snapshot
from daq.service.recorder import Recorder
from daq.store.store import Store

STATE_KEY = "config/last"
# Outside the history, or whoever has a copy of that could try guesses against its digests.
KEY_FILE = "config.key"
KEY_BYTES = 32


class Comparison(NamedTuple):
    packed: str  # the new snapshot
    summary: str
    messages: list[str]


class ConfigLog:
    def __init__(self, store: Store, recorder: Recorder, data_dir: Path) -> None:
        self._store, self._recorder = store, recorder
        self._key = cache(lambda: _key_in(data_dir / KEY_FILE))

    async def compare(self, config: Config) -> Comparison:
        last = self._store.state(STATE_KEY).get(STATE_KEY)
        return await asyncio.to_thread(self._compare, last, config)

    def record(self, code: str, message: str, comparison: Comparison) -> None:
        """The event of a start or a reload, and then the changes, all in one transaction."""
        self._recorder.system_event(code, f"{message}; {comparison.summary}")
        for text in comparison.messages:
            self._recorder.system_event("config_changed", text)
        self._store.put_state(STATE_KEY, comparison.packed)

    def _compare(self, last: str | None, config: Config) -> Comparison:
        new = snapshot(config, self._key)
        packed = base64.b64encode(zlib.compress(json.dumps(new).encode())).decode()
        try:
            old = json.loads(zlib.decompress(base64.b64decode(last or "")))
        except (ValueError, zlib.error):
            return Comparison(packed, "there is no earlier config to compare with", [])
        found = list(changes(old, new))
        summary = f"{len(found) or 'no'} change{'s' * (len(found) != 1)} in the config"
        return Comparison(packed, summary, messages(found))


def _key_in(path: Path) -> bytes:
    with contextlib.suppress(OSError):
        if len(key := path.read_bytes()) == KEY_BYTES:
            return key
    key = secrets.token_bytes(KEY_BYTES)
    with contextlib.suppress(OSError):  # the next start then says that it cannot compare
        path.touch(0o600)
        path.write_bytes(key)
    return key
