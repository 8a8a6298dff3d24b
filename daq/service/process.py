"""The service as a process: its event loop, its signals, and an end that comes in time."""

from __future__ import annotations

import asyncio
import contextlib
import ctypes
import importlib
import os
import signal
import sys
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

import structlog

from daq.service.service import Service

log = structlog.get_logger()

LAST_MOMENT = 4.7  # seconds after the stop was asked for
M_ARENA_MAX = -8  # glibc's
Result = TypeVar("Result")


def import_aiohttp_lightly() -> None:
    """As it is imported, it loads every CA of the system for a context that we never use.

    Each HTTPS request of daq's brings its own. Call this before any thread has started.
    """
    before, os.environ["SSL_CERT_FILE"] = os.environ.get("SSL_CERT_FILE"), os.devnull
    try:
        importlib.import_module("aiohttp")
    finally:
        del os.environ["SSL_CERT_FILE"]
        if before is not None:
            os.environ["SSL_CERT_FILE"] = before


def run_loop(work: Coroutine[Any, Any, Result]) -> Result:
    """Unlike `asyncio.run`, it does not wait for a thread that hangs in a name lookup."""
    sys.setswitchinterval(0.001)  # the store's thread must not make a poll late
    with contextlib.suppress(AttributeError):  # or each thread keeps what its largest job took
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop().run_until_complete(work)
    return uvloop.new_event_loop().run_until_complete(work)


async def serve(service: Service, duration: float | None) -> None:
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, service.reload)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, service.stop)
    timer = threading.Timer(LAST_MOMENT, _give_up)
    timer.daemon = True

    async def start_timer() -> None:
        await service.supervisor.stopping.wait()
        timer.start()

    waiting = asyncio.create_task(start_timer())
    try:
        await service.run(duration)
    finally:
        waiting.cancel()
        timer.cancel()


def _give_up() -> None:
    log.error("the stop takes too long; what was committed is safe")
    os._exit(1)
