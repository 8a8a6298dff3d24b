"""Publishes scans and events, and keeps the status and alarm topics true."""

from __future__ import annotations

import asyncio
import contextlib
import time

import orjson

from daq.model import Event, Scan
from daq.sinks.config import MqttSettings
from daq.sinks.ledger import Ledger
from daq.sinks.mqtt import reasons
from daq.sinks.mqtt.alarms import AlarmTopics
from daq.sinks.mqtt.commands import Commands
from daq.sinks.mqtt.connection import Connection, Message, connect
from daq.sinks.mqtt.pace import Pace
from daq.sinks.mqtt.payloads import level, scan_payload
from daq.sinks.mqtt.retained import RetainedPoints
from daq.sinks.sink import SinkError, Source


class _Refused(SinkError):
    """The connection is sound, but the broker does not allow this publish."""


def _go_back_to_first_too_fast(messages: list[Message]) -> bool:
    """Whatever overtook it is sent again behind it, so that the newest message is the last."""
    for at, message in enumerate(messages):
        if message.verdict in reasons.SLOW_DOWN:
            for later in messages[at + 1 :]:
                later.verdict = None
            return True
    return False


class MqttSink:
    def __init__(self, settings: MqttSettings, source: Source, ledger: Ledger) -> None:
        self._settings = settings
        self._source = source
        self._ledger = ledger
        self._prefix = settings.topic_prefix or f"daq/{level(source.collector)}"
        self._connection: Connection | None = None
        self._outbox: list[Message] = []
        self._added_records = 0
        self._pace = Pace(settings.max_rate, ledger)
        self._retained = RetainedPoints(source, ledger.name, self._prefix, settings.points)
        self._stirred = asyncio.Event()
        self._is_announced = False
        self._alarms = AlarmTopics(source, settings.timeout, self._stirred.set, ledger)
        self._commands = None
        if settings.commands and source.command is not None:
            self._commands = Commands(source.command, self._stirred.set, ledger)
        self._discovery = None
        key = f"home_assistant/{ledger.name}"
        if settings.home_assistant or source.recall(key):  # what it announced is to be cleared
            from daq.sinks.home_assistant.discovery import Discovery

            self._discovery = Discovery(source, key, self._prefix, settings.home_assistant)

    @property
    def batch_values(self) -> int:
        return self._pace.batch_values(1000 if self._settings.points else 20_000)

    async def connect(self) -> None:
        if self._connection is not None and self._connection.lost is None:
            return  # a publish was refused: the status need not flap for that
        settings = self._settings
        self._is_announced = False
        self._alarms.forget()
        will, collector = self._status(b"offline"), self._source.collector
        connection = self._connection = await connect(
            settings, collector, self._ledger, will, settings.qos, self._stirred.set
        )
        if (commands := self._commands) is not None:
            topic = f"{self._prefix}/commands"
            verdict = await connection.listen(
                topic, lambda got: commands.receive(got.payload, got.is_retained)
            )
            if verdict >= reasons.FIRST_FAILURE:
                why = reasons.explain(verdict)
                self._ledger.warn("the broker refused the command topic", topic=topic, reason=why)
        if self._discovery is not None:
            await self._discovery.begin(connection)

    def _status(self, status: bytes) -> Message:
        return Message(f"{self._prefix}/status", status, retain=True)

    def add_scan(self, scan: Scan, columns: list[int] | None) -> None:
        device = f"{self._prefix}/{level(scan.layout.device)}"
        self._added_records += 1
        weight = len(scan.values if columns is None else columns)
        self._outbox.append(
            Message(f"{device}/readings", scan_payload(scan, columns), False, weight)
        )
        if self._settings.points:
            readings = scan.readings()
            for reading in readings if columns is None else [readings[at] for at in columns]:
                topic, retain = self._retained.topic(scan.layout.device, reading["point"])
                self._outbox.append(Message(topic, orjson.dumps(reading), retain))

    def add_event(self, event: Event, sequence: int) -> None:
        self._added_records += 1
        self._alarms.notice(event)
        if event.kind == "system":  # such as a reload
            self._retained.check_now()
        under = self._topic_of(event.device)
        self._outbox.append(Message(f"{under}/events", orjson.dumps(event.as_json()), weight=1))

    async def flush(self) -> None:
        self._retained.save()
        if outbox := self._outbox:
            self._pace.begin(self._added_records, sum(each.weight for each in outbox), len(outbox))
            self._added_records = 0
            await self._send(outbox, is_paced=True)
        await self._clear_outdated()

    async def _clear_outdated(self) -> None:
        """Only behind the outbox, which could retain them again. A refusal holds nothing up."""
        if topics := self._retained.outdated():
            messages = [Message(topic, b"", retain=True) for topic in topics]
            try:
                await self._send(messages, is_paced=True)
            except _Refused as refusal:
                self._ledger.warn("a retained topic could not be cleared", reason=str(refusal))
            self._retained.cleared(topics)

    async def _send(self, messages: list[Message], is_paced: bool = False) -> None:
        """Takes what is settled out of `messages`, so that a retry repeats as little as it can."""
        assert self._connection is not None
        pace, progress_at = self._pace, time.monotonic()
        while messages:
            if (wait := pace.wait()) > 0:
                await asyncio.sleep(wait)
            started = time.monotonic()
            size = pace.slice_size(len(messages)) if is_paced else len(messages)
            some = messages[:size]
            try:
                await self._connection.send(some, pace.window)
            finally:
                is_too_fast = _go_back_to_first_too_fast(some)
                refusal = self._take_verdicts(some)
                messages[:size] = some
            if has_taken_some := len(some) < size:
                progress_at = time.monotonic()
            if is_too_fast and time.monotonic() - progress_at < self._settings.timeout:
                pace.slow_down(has_taken_some)
                self._ledger.warn("the broker asks for a lower rate", reason=refusal)
            elif refusal:
                raise (SinkError if is_too_fast else _Refused)(refusal)
            elif is_paced:
                pace.taken(size, started)

    def _take_verdicts(self, messages: list[Message]) -> str | None:
        """Returns the first refusal that is worth a retry."""
        refusal, left = None, []
        for message in messages:
            verdict = message.verdict
            if verdict is None:
                left.append(message)
            elif verdict < reasons.FIRST_FAILURE:
                self._ledger.delivered += message.weight
            else:
                why = f"the broker refused a publish to {message.topic}: {reasons.explain(verdict)}"
                if verdict in reasons.NEVER_ACCEPTABLE:
                    self._ledger.set_aside(f"{message.topic} {message.payload.decode()}", why)
                else:
                    message.verdict = None
                    left.append(message)
                    refusal = refusal or why
        messages[:] = left
        return refusal

    async def tend(self) -> None:
        assert self._connection is not None
        self._stirred.clear()
        self._connection.check()
        if self._discovery is not None:  # first, or `online` would vouch for the last run's values
            await self._discovery.update(self._send_if_allowed)
        if not self._is_announced:
            await self._send([self._status(b"online")])
            self._is_announced = True
        await self._send_replies()
        await self._alarms.update(self._send_alarms)

    async def _send_if_allowed(self, messages: list[Message]) -> bool:
        """Access rules that leave Home Assistant's topics out do not hold up the readings."""
        try:
            await self._send(messages)
        except _Refused as refusal:
            self._ledger.warn("a message for Home Assistant was refused", reason=str(refusal))
            return False
        return True

    async def _send_replies(self) -> None:
        """A reply outlives a lost connection. One that is refused does not hold up the readings."""
        assert self._connection is not None
        if self._commands is None or not (replies := self._commands.replies):
            return
        messages = [Message(f"{self._prefix}/replies", reply) for reply in replies]
        replies.clear()
        try:
            await self._send(messages)
        except _Refused as refusal:
            self._ledger.warn("a reply to a command was refused", reason=str(refusal))
        except SinkError:
            replies.extendleft(each.payload for each in reversed(messages))
            raise

    def _topic_of(self, device: str | None) -> str:
        """What belongs to no device is about daq itself."""
        return f"{self._prefix}/{level(device)}" if device else self._prefix

    async def _send_alarms(self, payloads: dict[str, bytes]) -> None:
        await self._send(
            [
                Message(f"{self._topic_of(device)}/alarms", payload, retain=True)
                for device, payload in payloads.items()
            ]
        )

    async def idle(self) -> None:
        seconds = self._alarms.seconds_to_next_check
        if self._discovery is not None:
            seconds = min(seconds, self._discovery.seconds_to_next_check)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(seconds, 0.01)):
                await self._stirred.wait()

    async def say_goodbye(self) -> None:
        assert self._connection is not None
        if self._commands is not None:
            await self._commands.stop()
        self._alarms.check_now()  # a backlog may still hold alarm events
        await self.tend()
        await self._send([self._status(b"offline")])
        await self._connection.leave()

    async def close(self) -> None:
        self._alarms.forget()
        if self._commands is not None:
            self._commands.refuse_waiting("the connection was closed")
        if self._connection is not None:
            self._connection.abort()
            self._connection = None
