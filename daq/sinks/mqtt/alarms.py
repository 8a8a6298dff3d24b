"""Keeps each device's retained alarm topic at the present, whatever backlog is being sent."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable

from daq.model import Event, json_to_keep
from daq.sinks.ledger import Ledger
from daq.sinks.sink import Source

# The topics are also compared with the present this often, in case no event told of a change.
CHECK_INTERVAL = 10.0


class AlarmTopics:
    """The service may answer only at its next commit, so it is asked beside the readings."""

    def __init__(
        self, source: Source, timeout: float, on_answer: Callable[[], None], ledger: Ledger
    ) -> None:
        self._source = source
        self._timeout = timeout
        self._on_answer = on_answer
        self._ledger = ledger
        self._due = 0.0
        self._asking: asyncio.Task[dict[str, bytes] | None] | None = None
        self._shown: dict[str, bytes] = {}  # by device, on this connection
        self._devices: set[str] = set()  # also those that have left the config
        self._must_wait = True

    @property
    def seconds_to_next_check(self) -> float:
        return CHECK_INTERVAL if self._asking else self._due - time.monotonic()

    def notice(self, event: Event) -> None:
        if event.kind in ("alarm", "system"):  # shelving and chatter are `system`
            self._due = 0.0
            if event.device and event.device not in self._devices:
                # Once this event is acknowledged, nothing else remembers a device that has left.
                self._devices.add(event.device)
                self.check_now()

    def check_now(self) -> None:
        """Makes the next `update` ask afresh, and wait for the answer."""
        if self._asking is not None:
            self._asking.cancel()
        self._asking, self._due, self._must_wait = None, 0.0, True

    def forget(self) -> None:
        """A broker may lose its retained messages between two connections."""
        self._shown = {}
        self.check_now()

    async def update(self, publish: Callable[[dict[str, bytes]], Awaitable[None]]) -> None:
        """Publishes the payloads that have changed, by device."""
        if self._asking is None:
            if time.monotonic() < self._due:
                return
            self._due = time.monotonic() + CHECK_INTERVAL
            self._asking = asyncio.create_task(self._ask())
            self._asking.add_done_callback(lambda _: self._on_answer())
        if self._must_wait:
            await asyncio.wait([self._asking])
        if not self._asking.done():
            return
        present, self._asking, self._must_wait = self._asking.result(), None, False
        if present is None:
            return
        self._devices.update(present)
        payloads = dict.fromkeys(self._devices, b"[]") | present
        shown = self._shown
        try:
            await publish({key: each for key, each in payloads.items() if each != shown.get(key)})
        except BaseException:
            self.forget()
            raise
        self._shown = payloads

    async def _ask(self) -> dict[str, bytes] | None:
        try:
            async with asyncio.timeout(self._timeout):
                present = await self._source.alarms()
            return {device: json_to_keep(alarms) for device, alarms in present.items()}
        except TimeoutError:  # as on a full disk
            self._ledger.warn("the active alarms wait until the history can be written")
        except Exception as bug:
            self._ledger.warn("the active alarms could not be gathered", exc_info=bug)
        return None  # it is asked again; meanwhile the readings go on
