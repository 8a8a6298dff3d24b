"""The loop that carries one sink's feed to the server."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Mapping

from daq.model import Event, HealthRow, Scan
from daq.sinks.config import (
    InfluxSettings,
    MqttSettings,
    NotifySettings,
    SinkSettings,
    SparkplugSettings,
)
from daq.sinks.deadband import ExceptionFilter
from daq.sinks.ledger import Ledger
from daq.sinks.sink import Sink, SinkError, Source
from daq.store.backlog.feed import Batch, Feed

__all__ = ["Delivery", "Source"]

FIRST_PAUSE = 0.25
LONGEST_PAUSE = 5.0
GOODBYE_TIME = 0.5
# The longest that encoding holds the event loop, which the polls share.
TIME_SLICE = 0.002


def _make_sink(settings: SinkSettings, source: Source, ledger: Ledger) -> Sink:
    # The clients are slow to import, so only those in use are, and before polling starts.
    if isinstance(settings, InfluxSettings):
        from daq.sinks.influxdb.sink import InfluxSink

        return InfluxSink(settings, source, ledger)
    if isinstance(settings, MqttSettings):
        from daq.sinks.mqtt.sink import MqttSink

        return MqttSink(settings, source, ledger)
    if isinstance(settings, NotifySettings):
        from daq.sinks.notify.sink import NotifySink

        return NotifySink(settings, source, ledger)
    if isinstance(settings, SparkplugSettings):
        from daq.sinks.sparkplug.sink import SparkplugSink

        return SparkplugSink(settings, source, ledger)
    raise TypeError(f"no sink takes {type(settings).__name__}")


class Delivery:
    """Sends one batch at a time, and moves the feed's cursor when the server has all of it."""

    def __init__(self, name: str, settings: SinkSettings, feed: Feed, source: Source) -> None:
        self.name = name
        self._feed = feed
        self._ledger = Ledger(name, settings.endpoint, feed)
        self._sink = _make_sink(settings, source, self._ledger)
        self._filter = (
            ExceptionFilter(settings.deadband, settings.heartbeat) if settings.deadband else None
        )
        self._held_up_to = 0  # the last record that the sink was given
        self._set_aside_seen = 0
        self._finishing = asyncio.Event()
        self._finished = asyncio.Event()
        self._catch_up: asyncio.Timeout | None = None
        self._catch_up_until: float | None = None
        self._goodbye_until = 0.0

    @property
    def problem(self) -> str | None:
        """Why the sink is down, and what to mend. None while it is up, or not yet tried."""
        return self._ledger.problem or self._ledger.held().problem

    def health(self) -> HealthRow:
        return self._ledger.health()

    def reset_counters(self) -> None:
        self._ledger.set_counters({"dropped": 0})

    def restore_counters(self, fields: Mapping[str, float]) -> None:
        """Goes on counting from the fields of an earlier `health()`."""
        self._ledger.set_counters(fields)

    async def run(self) -> None:
        """Delivers until it is cancelled or finished."""
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(self._catch_up_until) as self._catch_up:
                    await self._keep_trying()
            self._catch_up = None
            if self._ledger.is_up:
                await self._say_goodbye()
        finally:
            self._catch_up = None
            await self._close()
            self._finished.set()

    async def finish(self, timeout: float) -> None:
        """Lets a reachable sink catch up, and ends `run`. Returns within `timeout` seconds."""
        if not self._finishing.is_set():
            now = asyncio.get_running_loop().time()
            self._goodbye_until = now + timeout * 0.95
            self._catch_up_until = self._goodbye_until - min(GOODBYE_TIME, timeout / 4)
            if self._ledger.problem is not None:
                self._catch_up_until = now
            if self._catch_up is not None:
                self._catch_up.reschedule(self._catch_up_until)
            self._finishing.set()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._finished.wait()

    async def _keep_trying(self) -> None:
        pause = FIRST_PAUSE
        while True:
            asked_for = 0.0
            try:
                await self._deliver()
                return
            except Exception as error:
                pause = FIRST_PAUSE if self._ledger.is_up else min(pause * 2, LONGEST_PAUSE)
                if isinstance(error, SinkError):
                    self._ledger.fails(str(error), if_flapping=error.if_flapping)
                    asked_for = error.retry_after
                else:
                    self._ledger.fails(f"an internal error ({type(error).__name__})", error)
                    await self._close()
            if self._finishing.is_set():
                return
            await asyncio.sleep(max(pause, asked_for))

    async def _deliver(self) -> None:
        """Returns only when finishing, with nothing left to send."""
        await self._sink.connect()
        await self._settle()
        if self._ledger.problem is None:  # after trouble, only a whole round shows that it is over
            self._ledger.works()
        was_woken, ahead = False, Batch([], [])
        while True:
            # Taken before the read: a last commit may come while the read is under way.
            is_last_look = self._finishing.is_set()
            position = max(self._feed.position, self._held_up_to)
            batch = ahead if ahead.records else await self._read(position)
            await self._hand_over(batch)
            ahead = await self._settle_reading_ahead(max(position, self._held_up_to))
            self._ledger.works()
            if batch.records:
                was_woken = False
                await asyncio.sleep(0)  # a deadband can leave a batch with nothing to wait for
            elif is_last_look:
                return
            else:
                if was_woken:  # by a record that has since been pruned: do not spin
                    await asyncio.sleep(0.05)
                was_woken = await self._wait_for_work(position)

    async def _read(self, after: int) -> Batch:
        return await self._feed.read(after, self._sink.batch_values)

    async def _settle_reading_ahead(self, after: int) -> Batch:
        """The next batch of a backlog comes off the disk while the server takes this one."""
        reading = asyncio.create_task(self._read(after))
        try:
            await self._settle()
            return await reading
        finally:
            reading.cancel()

    async def _settle(self) -> None:
        await self._sink.tend()
        await self._sink.flush()
        if self._held_up_to > self._feed.position:
            self._feed.acknowledge(self._held_up_to)
        if self._filter and self._set_aside_seen != self._ledger.set_aside_count:
            # The server lacks a value that the filter takes as sent.
            self._set_aside_seen = self._ledger.set_aside_count
            self._filter.forget()

    async def _hand_over(self, batch: Batch) -> None:
        """Each record passes the filter once: a retry sends what the sink still holds."""
        yield_at = time.perf_counter() + TIME_SLICE
        for record, sequence in zip(batch.records, batch.sequences, strict=True):
            try:
                self._add(record, sequence)
            except Exception as bug:  # it would fail again, and block all that follows
                self._ledger.warn("a record could not be encoded", exc_info=bug)
                self._ledger.set_aside(ascii(record), f"could not be encoded: {bug!a}")
            self._held_up_to = sequence
            if time.perf_counter() > yield_at:
                await asyncio.sleep(0)
                yield_at = time.perf_counter() + TIME_SLICE

    def _add(self, record: Scan | Event, sequence: int) -> None:
        if isinstance(record, Event):
            self._sink.add_event(record, sequence)
        elif self._filter is None:
            self._sink.add_scan(record, None)
        elif columns := self._filter.columns(record):
            self._sink.add_scan(record, None if len(columns) == len(record.values) else columns)

    async def _wait_for_work(self, position: int) -> bool:
        """True if the feed says that it has more."""
        more = asyncio.create_task(self._feed.wait(position))
        waits = [
            more,
            asyncio.create_task(self._sink.idle()),
            asyncio.create_task(self._finishing.wait()),
        ]
        try:
            done, _ = await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for wait in waits:
                wait.cancel()
        for wait in done:
            wait.result()
        return more in done

    async def _say_goodbye(self) -> None:
        try:
            async with asyncio.timeout_at(self._goodbye_until):
                await self._sink.say_goodbye()
        except (SinkError, TimeoutError):
            pass  # the data is safe either way, and a broker has the will
        except Exception:
            self._ledger.log.exception("the sink failed while it was stopping")

    async def _close(self) -> None:
        try:
            await self._sink.close()
        except Exception as bug:
            self._ledger.warn("the sink failed while it was closing", exc_info=bug)
