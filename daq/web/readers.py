"""Reads the history on a bounded number of threads."""

from __future__ import annotations

import asyncio
import contextlib
import queue
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from daq.web.messages import Refusal

Result = TypeVar("Result")


class Reader:
    """One thread, since an SQLite connection stays on the thread that opened it.

    It is a daemon, unlike an executor's, so that a long read cannot hold up the service's exit.
    """

    def __init__(self, on_end: Callable[[], None]) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        threading.Thread(target=self._work, args=[on_end], name="web reader", daemon=True).start()

    def call(self, job: Callable[[], Result]) -> asyncio.Future[Result]:
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        return asyncio.wrap_future(future)

    def end(self) -> None:
        self._jobs.put(None)

    def _work(self, on_end: Callable[[], None]) -> None:
        for job, future in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
        on_end()


class Readers:
    def __init__(self, at_once: int, waiting: int, what: str) -> None:
        self._turns = asyncio.Semaphore(at_once)
        self._places, self._what = at_once + waiting, what

    @contextlib.asynccontextmanager
    async def take(self) -> AsyncIterator[Reader]:
        """A turn ends when its thread does, which may be after its request was given up."""
        if not self._places:
            raise Refusal(503, f"too many {self._what} at once; try again", {"Retry-After": "5"})
        loop = asyncio.get_running_loop()

        def on_end() -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._turns.release)

        self._places -= 1
        try:
            await self._turns.acquire()
            reader = Reader(on_end)
            try:
                yield reader
            finally:
                reader.end()
        finally:
            self._places += 1
