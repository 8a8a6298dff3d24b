"""Runs the text inputs, and records what they read."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from functools import partial

from daq.config import Config
from daq.errors import UsageError
from daq.model import Event
from daq.service.parts import Parts
from daq.service.tasks import Supervisor, cancel
from daq.text_inputs.config import TextInputSettings
from daq.text_inputs.framing import Message
from daq.text_inputs.reader import Reader

# A change of these alone leaves the port open, so that a reload loses no scan.
_NOT_OF_THE_PORT = {"label", "groups", "field", "fields"}


class TextInputs:
    def __init__(self, parts: Parts, supervisor: Supervisor, tell: Callable[[str, str], None]):
        """`tell` gets an input's name and each whole text, after its field has been filled."""
        self._parts, self._supervisor, self._tell = parts, supervisor, tell
        self._running: dict[str, tuple[TextInputSettings, asyncio.Task[None]]] = {}

    async def close_changed(self, config: Config | None) -> None:
        """Before the links are opened, since one of them may be taking the port over."""
        wanted = {name: _port(own) for name, own in (config.text_inputs if config else {}).items()}
        old = [name for name, (own, _) in self._running.items() if wanted.get(name) != _port(own)]
        await cancel([self._running.pop(name)[1] for name in old])

    def open(self, config: Config) -> None:
        for name, settings in config.text_inputs.items():
            if settings.enabled and name not in self._running:
                reader = Reader(name, settings, partial(self._record, name), self._parts.recorder)
                task = self._supervisor.start(f"text input {name}", reader.run())
                self._running[name] = settings, task

    def _record(self, name: str, message: Message) -> None:
        if not (settings := self._parts.config.text_inputs.get(name)):
            return
        text = message.text
        field = None if message.is_cut else settings.field_for(text)
        for group in dict.fromkeys(settings.groups) or [None]:
            words = f"{settings.label or name}: {text}"
            if message.is_cut:
                words += f" (cut at {settings.max_length} characters, and not acted on)"
            elif field and group:
                try:
                    self._parts.batches.keeper.set_next_fields(group, {field: text})
                except UsageError as error:
                    words += f" (not taken for the next batch: {error})"
            event = Event(
                message.time, "message", "text", words, severity="info", value=text, group=group
            )
            self._parts.recorder.record([event])
        if not message.is_cut:
            self._tell(name, text)


def _port(settings: TextInputSettings) -> object:
    return settings.model_dump(exclude=_NOT_OF_THE_PORT)
