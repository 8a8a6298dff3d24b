"""Makes every entry in a batch's record, whoever asks for it. Call it on the event loop."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any, Protocol

import structlog

from daq import clock
from daq.batches import entries, freezing, typed
from daq.batches.model import (
    MEANINGS,
    Amount,
    Batch,
    FieldChange,
    Judgement,
    Marking,
    Meaning,
    Signature,
    Trigger,
)
from daq.batches.records import Note, Records
from daq.errors import DaqError, UsageError
from daq.history.reader import History
from daq.model import Event, iso_time
from daq.store.store import Store

log = structlog.get_logger()

STATE_PREFIX = "batch/"
UNFINISHED = f"{STATE_PREFIX}unfinished/"  # the entries of each batch that has no verdict yet
NEXT_FIELDS = f"{STATE_PREFIX}next/"
COUNT = f"{STATE_PREFIX}count"
COMMIT_PATIENCE = 10.0
LONGEST_MARKED = 366 * 86_400_000


class Conflict(UsageError):
    """The request is sound, but does not fit what the batch is doing."""


class Settings(freezing.Settings, Protocol):
    @property
    def zone(self) -> tzinfo: ...

    @property
    def data_dir(self) -> Path: ...


class Keeper:
    """Every method raises UsageError for what it refuses, and then has changed nothing.

    `by` is the name to record. An entry is durable once `stored` has returned.
    """

    def __init__(self, store: Store, config: Callable[[], Settings], *, paced: bool = True) -> None:
        # Each is told of every entry, with the batch as it then is. A note has no batch.
        self.listeners: list[Callable[[Event, Batch | None], None]] = []
        self._store, self._config, self._paced = store, config, paced
        saved = store.state(UNFINISHED).values()
        self.unfinished = entries.fold(Event(**entry) for own in saved for entry in own)
        self._amending = asyncio.Lock()

    def history(self) -> History:
        return History(self._config().data_dir, paced=self._paced)

    def running(self, group: str) -> Batch | None:
        return next(
            (b for b in self.unfinished.values() if b.group == group and b.end is None), None
        )

    @property
    def save_every(self) -> float:
        """Whoever calls `stored` more often than this wears the disk more than was asked for."""
        return self._store.save_every

    async def stored(self) -> None:
        try:
            await asyncio.wait_for(self._store.committed(), COMMIT_PATIENCE)
        except TimeoutError:
            raise DaqError("the history cannot be written just now; this waits in memory") from None

    async def get(self, batch_id: str) -> Batch:
        if batch := self.unfinished.get(batch_id):
            return batch
        await self.stored()
        return await asyncio.to_thread(Records(self.history()).get, batch_id)

    def next_fields(self, group: str) -> dict[str, str]:
        return dict(self._store.state(NEXT_FIELDS + group).get(NEXT_FIELDS + group, {}))

    def set_next_fields(self, group: str, fields: Mapping[str, Any]) -> dict[str, str]:
        """For the group's next batch, across restarts too. An empty value takes one back."""
        kept = self._with_next(group, fields)
        self._store.put_state(NEXT_FIELDS + group, kept or None)
        return kept

    def _with_next(self, group: str, fields: Mapping[str, Any]) -> dict[str, str]:
        known = freezing.batch_settings(self._config(), group).fields
        return typed.filled(self.next_fields(group) | typed.fields(fields, known), known)

    def start(
        self,
        group: str,
        fields: Mapping[str, Any],
        by: str,
        describe: freezing.Describe,
        time: int | None = None,
        trigger: Trigger = "request",
    ) -> Batch:
        filled = self._with_next(group, fields)
        if other := self.running(group):
            raise Conflict(f"{group} has a running batch, {other.id}; stop it first")
        setup = freezing.freeze(self._config(), group, describe)
        time = clock.now_ms() if time is None else time
        batch = Batch(self._new_id(group, time), group, time, by, setup, filled, trigger=trigger)
        self._store.put_state(NEXT_FIELDS + group, None)
        return self._add(batch, entries.started(batch))

    def stop(
        self,
        group: str,
        by: str,
        totals: Sequence[Amount] = (),
        time: int | None = None,
        earliest: int | None = None,
    ) -> Batch:
        """It stays in `unfinished` until `conclude`. Its real end may be from `earliest` on."""
        if not (batch := self.running(group)):
            freezing.batch_settings(self._config(), group)
            raise Conflict(f"{group} has no running batch")
        time = clock.now_ms() if time is None else time
        return self._add(batch, entries.stopped(batch, time, by, totals, earliest))

    async def conclude(self, batch: Batch, *, may_wait: bool) -> bool:
        """Gives a stopped batch its verdict. False if that has to wait for one more reading."""
        now = clock.now_ms() if may_wait else None
        await self.stored()
        if not (judgement := await asyncio.to_thread(_concluded, self.history(), batch, now)):
            return False
        if batch.judgement is None:
            self._add(batch, entries.judged(batch, clock.now_ms(), judgement))
        return True

    async def mark(
        self, group: str, start: int, end: int, fields: Mapping[str, Any], by: str, why: str
    ) -> Batch:
        """A batch over past readings, judged by today's spec. It is unfinished, as after `stop`."""
        config, now = self._config(), clock.now_ms()
        known = freezing.batch_settings(config, group).fields
        filled = typed.filled(typed.fields(fields, known), known)
        marking = Marking(now, by, typed.reason(why))
        if not 0 <= start < end <= now:
            raise UsageError("a batch that is marked out starts before its end, which is past")
        if end - start > LONGEST_MARKED:
            raise UsageError("a batch that is marked out lasts at most a year")
        await self.stored()
        history, names = self.history(), freezing.point_names(config, group)
        describe = await asyncio.to_thread(freezing.as_recorded, history, names, start, end)
        if not any(describe(*name) for name in names):
            period = f"from {iso_time(start)} to {iso_time(end)}"
            raise UsageError(f"the history has no readings of {group} {period}")
        setup = freezing.freeze(config, group, describe)
        batch = Batch(self._new_id(group, start), group, start, by, setup, filled, marking)
        self._add(batch, entries.started(batch))
        return self._add(batch, entries.stopped(batch, end, by))

    async def correct(self, batch_id: str, fields: Mapping[str, Any], by: str, why: str) -> Batch:
        """An empty value clears a field. Signatures that were given before no longer hold."""
        async with self._amending:
            batch, why = await self.get(batch_id), typed.reason(why)
            group = self._config().groups.get(batch.group)
            known = group.batch.fields if group and group.batch else ()
            given = typed.fields(fields, known and (*known, *batch.fields))
            changes = {k: v for k, v in given.items() if v != batch.fields.get(k, "")}
            if not changes:
                raise UsageError(f"no field of {batch.id} would change")
            typed.filled(batch.fields | changes, known)
            for name, new in changes.items():
                old = batch.fields.get(name)
                change = FieldChange(clock.now_ms(), by, why, name, old, new or None)
                self._add(batch, entries.corrected(batch, change))
            return batch

    async def add_signature(
        self, batch_id: str, by: str, meaning: Meaning, digest: str | None = None
    ) -> Batch:
        """The caller has verified who signs. `digest` is that of the batch as they saw it."""
        if meaning not in MEANINGS:
            raise UsageError(f"a signature's meaning is one of {', '.join(MEANINGS)}")
        async with self._amending:
            batch = await self.get(batch_id)
            if batch.judgement is None:
                raise Conflict(f"{batch.id} has not ended, so it cannot be signed yet")
            if digest not in (None, batch.digest):
                raise Conflict(f"{batch.id} has changed since it was shown; look at it again")
            signature = Signature(clock.now_ms(), by, meaning, batch.digest)
            return self._add(batch, entries.signed(batch, signature))

    def note(self, group: str, text: str, by: str, time: int | None = None) -> Note:
        freezing.batch_settings(self._config(), group)
        now = clock.now_ms()
        note = Note(now if time is None else time, group, typed.note(text), by, now)
        if not 0 <= note.time <= now:
            raise UsageError("a note's time cannot be in the future, or before 1970")
        self._publish(entries.note(group, note.text, note.time, by, now), None)
        return note

    def _new_id(self, group: str, time: int) -> str:
        """The date keeps ids apart if the history is ever started afresh."""
        count = self._store.state(COUNT).get(COUNT, 0) + 1
        self._store.put_state(COUNT, count)
        day = datetime.fromtimestamp(time / 1000, self._config().zone)
        return f"{typed.slug(group)}-{day:%Y%m%d}-{count}"

    def _add(self, batch: Batch, entry: Event) -> Batch:
        entries.apply(batch, entry)
        if batch.judgement is None:
            self.unfinished[batch.id] = batch
            self._store.put_state(UNFINISHED + batch.id, [asdict(each) for each in batch.entries])
        elif self.unfinished.pop(batch.id, None):
            self._store.put_state(UNFINISHED + batch.id, None)
        self._publish(entry, batch)
        return batch

    def _publish(self, entry: Event, batch: Batch | None) -> None:
        self._store.append(entry)
        for listener in self.listeners:
            try:
                listener(entry, batch)
            except Exception:  # the record must stay whole, whatever follows it
                log.exception("following a batch failed", code=entry.code)


def _concluded(history: History, batch: Batch, now: int | None) -> Judgement | None:
    from daq.batches import evidence

    try:
        return evidence.conclude(history, batch, now)
    except evidence.NotYet:
        return None
