"""Commands from the broker: checked, queued, and carried out one at a time."""

from __future__ import annotations

import asyncio
import json
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

import orjson

from daq.clock import now_ms
from daq.config_types import is_short_text
from daq.sinks.ledger import Ledger
from daq.sinks.sink import Json
from daq.writes.command import MQTT_FORM

MAX_BYTES = 4096
MAX_QUEUED = 32
MAX_REPLIES = 256


class Refusal(Exception):
    pass


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    if len(mapping := dict(pairs)) < len(pairs):
        raise Refusal("a key is given twice")
    return mapping


def _parse(payload: bytes) -> Json:
    if len(payload) > MAX_BYTES:
        raise Refusal(f"a command is at most {MAX_BYTES} bytes")
    try:
        command = json.loads(payload, object_pairs_hook=_without_repeats)
        json.dumps(command, ensure_ascii=False).encode()  # half a surrogate pair is no text
    except (ValueError, RecursionError):
        raise Refusal("it is not JSON") from None
    if not isinstance(command, dict):
        raise Refusal("a command is a JSON object")
    return command


def _check_form(command: Json) -> None:
    if problem := MQTT_FORM.problem(command, now_ms()):
        raise Refusal(problem)


class Commands:
    def __init__(
        self,
        carry_out: Callable[[Json], Awaitable[Json]],
        on_reply: Callable[[], None],
        ledger: Ledger,
    ) -> None:
        self.replies: deque[bytes] = deque(maxlen=MAX_REPLIES)
        self._carry_out = carry_out
        self._on_reply = on_reply
        self._ledger = ledger
        self._queue: deque[Json] = deque()
        self._worker: asyncio.Task[None] | None = None
        self._is_stopping = False

    def receive(self, payload: bytes, is_retained: bool) -> None:
        if not payload:
            return  # someone cleared a retained command
        command: Json = {}
        try:
            command = _parse(payload)
            if is_retained:
                raise Refusal("a retained command is never carried out")
            _check_form(command)
            if self._is_stopping:
                raise Refusal("the service is stopping")
            if len(self._queue) >= MAX_QUEUED:
                raise Refusal(f"{MAX_QUEUED} commands are already waiting")
        except Refusal as refusal:
            self.refuse(command, str(refusal))
            return
        self._queue.append(command)
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._work())

    async def _work(self) -> None:
        while self._queue:
            command = self._queue.popleft()
            try:
                _check_form(command)  # it may have expired behind a slow one
                self._reply({**await self._carry_out(dict(command)), "id": command["id"]})
            except Refusal as refusal:
                self.refuse(command, str(refusal))
            except Exception:
                self._ledger.log.exception("a command failed", id=command["id"])
                message = "an internal error; the write may or may not have been made"
                self._reply({"id": command["id"], "outcome": "unknown", "message": message})

    def refuse(self, command: Json, why: str) -> None:
        command_id = command["id"] if is_short_text(command.get("id")) else None
        self._ledger.warn("a command was refused", id=command_id, reason=why)
        self._reply({"id": command_id, "outcome": "refused", "message": why})

    def _reply(self, reply: Json) -> None:
        if len(self.replies) == MAX_REPLIES:
            self._ledger.warn("replies to commands were dropped; too many were waiting")
        self.replies.append(orjson.dumps(reply))
        self._on_reply()

    def refuse_waiting(self, why: str) -> None:
        """A write that is under way is left to end: to cancel it would leave its outcome open."""
        while self._queue:
            self.refuse(self._queue.popleft(), why)

    async def stop(self) -> None:
        self._is_stopping = True
        self.refuse_waiting("the service is stopping")
        if self._worker is not None:
            await asyncio.wait([self._worker])
