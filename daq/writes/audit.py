"""What is kept of writes: an event before and after each, its intent meanwhile, and ids."""

from __future__ import annotations

import asyncio
import contextlib
import secrets
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import structlog

from daq import clock
from daq.errors import DaqError
from daq.model import Event, Severity, Value, iso_time, without_controls
from daq.store.store import Store

log = structlog.get_logger()

Outcome = Literal["written", "pending", "dry_run", "refused", "failed", "mismatch", "unknown"]
COMMIT_PATIENCE = 3.0
MAX_IDS = 4096
MAX_SUBJECT_LENGTH = 1000
NO_AUDIT = "the history cannot be written, so there would be no record of it"
_INTENTS, _IDS = "write/intent/", "write/id/"


class Result(NamedTuple):
    outcome: Outcome
    message: str
    value: Value = None  # what was sent, or would be, in `unit`
    unit: str | None = None
    is_bad_usage: bool = False


class Entry(NamedTuple):
    """Who asked for what."""

    device: str | None
    point: str | None
    what: str
    by: str
    route: str

    def __str__(self) -> str:
        return f"{self.what[:MAX_SUBJECT_LENGTH]} by {self.by} via {self.route}"


class Audit:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._interrupted = store.state(_INTENTS)
        self._ids: dict[str, Any] | None = None

    def report_interrupted(self) -> None:
        """Gives an outcome to each write that an earlier run left without one."""
        for key, intent in self._interrupted.items():
            message = f"daq stopped while this was under way, at {iso_time(intent['time'])}"
            self.record(Entry(*intent["entry"]), Result("unknown", message, intent["value"]))
            self._store.put_state(key, None)
        self._interrupted = {}

    @contextlib.contextmanager
    def intent(self, entry: Entry, value: Value) -> Iterator[None]:
        """Record the outcome before the next `await`, so that one commit holds both changes."""
        key = _INTENTS + secrets.token_hex(8)
        self._store.put_state(key, {"time": clock.now_ms(), "entry": list(entry), "value": value})
        self.event(entry.device, entry.point, "sending", f"{entry}: about to be sent", value)
        yield
        self._store.put_state(key, None)  # not after an exception: the outcome is open then

    def record(self, entry: Entry, result: Result) -> None:
        message = f"{entry}: {result.outcome}: {result.message}"
        is_fine = result.outcome == "written"
        self.event(entry.device, entry.point, result.outcome, message, result.value, is_fine)

    def event(
        self,
        device: str | None,
        point: str | None,
        code: str,
        message: str,
        value: Value = None,
        is_fine: bool = True,
    ) -> None:
        message = without_controls(message)
        (log.info if is_fine else log.warning)("write", code=code, message=message)
        severity: Severity = "info" if is_fine else "warning"
        now = clock.now_ms()
        self._store.append(Event(now, "write", code, message, device, point, None, severity, value))

    async def committed(self) -> None:
        await self._store.committed()

    async def is_stored(self) -> bool:
        try:
            await asyncio.wait_for(self._store.committed(), COMMIT_PATIENCE)
        except (TimeoutError, DaqError):
            return False
        return True

    async def claim(self, command_id: str, expires: int) -> str | None:
        """Takes note of an id, with the next commit. If it may not be used, says why."""
        # A store whose disk failed at the start has not read the earlier ids yet.
        if self._ids is None and not await self.is_stored():
            return NO_AUDIT
        if self._ids is None:
            saved = self._store.state(_IDS)
            self._ids = dict(sorted(saved.items(), key=lambda item: item[1]["number"]))
        if seen := self._ids.get(_IDS + command_id):
            return f"this id has come before, and is not carried out again; then: {seen['outcome']}"
        if len(self._ids) >= MAX_IDS:
            oldest = next(iter(self._ids))
            if self._ids[oldest]["expires"] > clock.now_ms():
                return f"more than {MAX_IDS} commands have come that are not yet expired"
            del self._ids[oldest]
            self._store.put_state(oldest, None)
        number = next(reversed(self._ids.values()))["number"] + 1 if self._ids else 0
        self._ids[_IDS + command_id] = {"number": number, "expires": expires}
        self.settle(command_id, "unknown")
        return None

    def settle(self, command_id: str, outcome: Outcome) -> None:
        if self._ids and (seen := self._ids.get(_IDS + command_id)):
            seen["outcome"] = outcome
            self._store.put_state(_IDS + command_id, seen)
