"""Empties one address's outbox, at that address's own pace."""

from __future__ import annotations

import asyncio
import mimetypes
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from daq import clock
from daq.errors import DaqError
from daq.model import without_controls
from daq.sinks.config import NotifySettings
from daq.sinks.ledger import Ledger
from daq.sinks.notify.address import Address, Attachment, FileRefused, Message, NotSent
from daq.sinks.notify.notice import Notice
from daq.sinks.notify.outbox import FloodGate, Outbox
from daq.sinks.notify.pager import by_name, needs_somebody
from daq.sinks.notify.wording import Wording
from daq.sinks.sink import Source

FIRST_PAUSE = 0.5
LONGEST_PAUSE = 5.0
LONGEST_PAUSE_IF_REFUSED = 60.0
COMMIT_PATIENCE = 1.0
MAX_FILE_BYTES = 20_000_000

# By outbox. A reload lets a send end, since to cut it short and start again could double it.
_under_way: dict[str, asyncio.Task[None]] = {}


@dataclass
class _Retry:
    pause: float = 0.0
    at: float = 0.0
    problem: str | None = None


class Courier:
    def __init__(
        self,
        name: str,
        address: Address,
        outbox: Outbox,
        settings: NotifySettings,
        source: Source,
        ledger: Ledger,
        wording: Wording,
    ) -> None:
        self.name, self.outbox = name, outbox
        self._address, self._settings, self._source = address, settings, source
        self._ledger, self._wording = ledger, wording
        self._gate = FloodGate()
        # Apart, so that a file that will not go holds up no alarm.
        self._alarms, self._messages = _Retry(), _Retry()
        self._started = clock.now_ms()
        self._woken = asyncio.Event()
        self._is_finishing = False

    @property
    def problem(self) -> str | None:
        problem = self._alarms.problem or self._messages.problem
        return problem and f"{self.name}: {problem}"

    def add(self, notices: Sequence[Notice]) -> None:
        for notice in self.outbox.add(notices):
            self._ledger.set_aside(notice.text, f"too many notices wait for {self.name}")
        self._woken.set()

    def finish(self) -> None:
        """`run` sends what waits for the flood gate, unless the address is down, and returns."""
        self._is_finishing = True
        self._woken.set()

    async def run(self) -> None:
        while True:
            if sending := _under_way.get(self.outbox.key):
                await asyncio.wait([sending])
            self._woken.clear()
            pause = self._start_next()
            if pause != 0:
                if self._is_finishing:
                    return
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._woken.wait(), pause)

    def _start_next(self) -> float | None:
        """Returns 0 if it has begun a send, or else how long to wait: None for news."""
        notices, unlisted = self.outbox.read()
        listing = by_name(self._source.listed_alarms()) if notices else {}
        if answered := {
            each.id
            for each in notices
            if each.reason == "reminder" and not needs_somebody(listing.get(each.alarm))
        }:
            self.outbox.remove(answered)
        alarms = [each for each in notices if each.reason != "message" and each.id not in answered]
        messages = [each for each in notices if each.reason == "message"][:1]
        now, pauses = time.monotonic(), []
        for group, retry, more in ((alarms, self._alarms, unlisted), (messages, self._messages, 0)):
            if not group:
                retry.problem = None
                continue
            if self._is_finishing and retry.problem:
                continue
            held = 0.0 if self._is_finishing else self._gate.wait(group, now)
            if (pause := max(retry.at - now, held)) > 0:
                pauses.append(pause)
                continue
            key = self.outbox.key
            _under_way[key] = asyncio.create_task(self._attempt(group, more, retry))
            _under_way[key].add_done_callback(lambda _: _under_way.pop(self.outbox.key))
            return 0
        return min(pauses, default=None)

    async def _attempt(self, notices: list[Notice], unlisted: int, retry: _Retry) -> None:
        try:
            message = self._wording.message(
                notices,
                by_name(self._source.listed_alarms()),
                clock.now_ms(),
                unlisted=unlisted,
                was_held_up=bool(retry.problem) or notices[0].due < self._started - 1000,
            )
            await self._send(message, notices[0].file)
        except NotSent as failure:
            self._failed(failure, retry)
        except Exception as bug:  # its text may quote the URL
            self._failed(NotSent(f"an internal error ({type(bug).__name__})", lasting=True), retry)
        else:
            self.outbox.remove({each.id for each in notices}, unlisted)
            self._gate.passed(notices, time.monotonic())
            self._ledger.delivered += len(notices)
            if retry.problem:
                self._ledger.log.info("an address is back", address=self.name)
            retry.pause, retry.problem = 0.0, None
            with suppress(TimeoutError, DaqError):  # until it is stored, a kill would repeat it
                await asyncio.wait_for(self._source.committed(), COMMIT_PATIENCE)

    async def _send(self, message: Message, file: str | None) -> None:
        try:
            attachment = await asyncio.to_thread(_read, Path(file)) if file else None
            await self._address.send(message._replace(attachment=attachment), self._settings)
        except FileRefused as refusal:
            note = without_controls(f"The file {file} is not attached: {refusal}.")
            message = message._replace(body=f"{message.body}\n{note}")
            await self._address.send(message, self._settings)
            self._ledger.set_aside(str(file), f"not attached for {self.name}: {refusal}")

    def _failed(self, failure: NotSent, retry: _Retry) -> None:
        longest = LONGEST_PAUSE_IF_REFUSED if failure.lasting else LONGEST_PAUSE
        retry.pause = min(retry.pause * 2 or FIRST_PAUSE, longest)
        retry.at = time.monotonic() + max(retry.pause, failure.retry_after)
        self._ledger.failures += 1
        if retry.problem != str(failure):
            retry.problem = str(failure)
            self._ledger.log.error(
                "an address is down; its messages are kept", address=self.name, problem=str(failure)
            )


def _read(path: Path) -> Attachment:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise FileRefused(f"it cannot be read ({error.strerror})") from None
    if len(data) > MAX_FILE_BYTES:
        raise FileRefused(f"it is larger than {MAX_FILE_BYTES // 1_000_000} MB")
    kind = mimetypes.guess_type(path.name)[0] or "application/octet-stream"
    return Attachment(without_controls(path.name), kind, data)
