"""Tasks that the service cannot do without."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any

import structlog

from daq.errors import DaqError

log = structlog.get_logger()


class Supervisor:
    """If a task fails, the service stops: it must never idle while it looks healthy."""

    def __init__(self) -> None:
        self.stopping = asyncio.Event()
        self.failure: str | None = None

    def start(self, name: str, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work, name=name)
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            log.critical("a part of the service failed", part=task.get_name(), exc_info=error)
            why = str(error) if isinstance(error, DaqError) else type(error).__name__
            self.failure = self.failure or f"{task.get_name()} failed: {why}"
            self.stopping.set()


async def cancel(tasks: Iterable[asyncio.Task[Any]], patience: float = 0.5) -> None:
    if running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=patience)
