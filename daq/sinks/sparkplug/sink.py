"""Carries the edge node's sessions over a broker: connection, primary host, pace and commands."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable

from daq.model import Event, Scan
from daq.sinks.config import SparkplugSettings
from daq.sinks.ledger import Ledger
from daq.sinks.mqtt import reasons
from daq.sinks.mqtt.commands import Commands
from daq.sinks.mqtt.connection import Connection, Message, Received, connect
from daq.sinks.mqtt.pace import Pace
from daq.sinks.mqtt.payloads import level
from daq.sinks.sink import SinkError, Source
from daq.sinks.sparkplug.incoming import HostState, asks_for_rebirth, queue_writes
from daq.sinks.sparkplug.node import NAMESPACE, Node, Record, Topics, death

CHECK_INTERVAL = 1.0
STEP = 20  # records or devices between two turns of the event loop, which the polls share
COMMIT_PATIENCE = 1.0
# A broker misses a host that has frozen only after one and a half of its keep-alive times.
REPEAT_TIME, REPEAT_VALUES = 90.0, 200_000


class _Recent:
    """What the broker has had lately, and the primary host may have missed."""

    def __init__(self) -> None:
        self._records: deque[tuple[float, Record]] = deque()
        self._values = 0

    def add(self, records: list[Record]) -> None:
        now, kept = time.monotonic(), self._records
        kept.extend((now, record) for record in records)
        self._values += sum(record.weight for record in records)
        while kept and (self._values > REPEAT_VALUES or now - kept[0][0] > REPEAT_TIME):
            self._values -= kept.popleft()[1].weight

    def take(self) -> list[Record]:
        records = [record for _, record in self._records]
        self._records, self._values = deque(), 0
        return records


class SparkplugSink:
    def __init__(self, settings: SparkplugSettings, source: Source, ledger: Ledger) -> None:
        assert source.plant is not None
        self._settings, self._source, self._ledger = settings, source, ledger
        self._plant = source.plant
        self._topics = Topics(settings.group, settings.node or level(source.collector))
        self._key = f"sparkplug/{ledger.name}"
        self._saved_bd_seq = source.recall(self._key)
        self._bd_seq: int = -1 if self._saved_bd_seq is None else self._saved_bd_seq
        self._connection: Connection | None = None
        self._node: Node | None = None  # once the host is there
        self._host = HostState()
        self._outbox: list[Record] = []
        self._recent = _Recent()
        self._repeats: list[Record] = []
        self._pace = Pace(settings.max_rate, ledger)
        self._stirred = asyncio.Event()
        self._check_at = 0.0
        self._echo_due: float | None = None
        self._commands = None
        if settings.commands and source.command is not None:
            self._commands = Commands(source.command, self._stirred.set, ledger)

    @property
    def batch_values(self) -> int:
        return self._pace.batch_values(5000)

    async def connect(self) -> None:
        """Returns once the primary host is online too."""
        await self.close()
        self._repeats = self._repeats + self._recent.take()
        connection = self._connection = await self._open()
        self._host = HostState()
        await self._listen(self._topics.of("NCMD"), self._on_node_command)
        if self._commands is not None:
            await self._listen(self._topics.of("DCMD", "+"), self._on_device_command)
        await connection.listen(self._topics.of("NBIRTH"), self._on_echo)
        if self._settings.primary_host:
            await self._wait_for_host(connection)
        settings = self._settings
        heartbeat = settings.heartbeat if settings.deadband else 0
        self._node = Node(
            self._topics, self._bd_seq, self._plant, settings.commands, heartbeat, self._on_misfit
        )
        self._echo_due = time.monotonic() + settings.timeout

    async def _open(self) -> Connection:
        bd_seq = (self._bd_seq + 1) % 256
        if bd_seq != self._saved_bd_seq:
            # Stored first: a late will of this session must not pass for the next run's death.
            self._source.remember(self._key, bd_seq)
            self._saved_bd_seq = bd_seq
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(COMMIT_PATIENCE):
                    await self._source.committed()
        will, collector = death(self._topics, bd_seq), self._source.collector
        connection = await connect(
            self._settings, collector, self._ledger, will, 0, self._stirred.set
        )
        self._bd_seq = bd_seq
        return connection

    async def _listen(self, topic: str, on_received: Callable[[Received], None]) -> None:
        assert self._connection is not None
        verdict = await self._connection.listen(topic, on_received)
        if verdict >= reasons.FIRST_FAILURE:
            why = reasons.explain(verdict)
            raise SinkError(f"the broker refused the subscription to {topic}: {why}")

    async def _wait_for_host(self, connection: Connection) -> None:
        name = self._settings.primary_host
        topic = f"{NAMESPACE}/STATE/{name}"
        await self._listen(topic, self._on_state)
        await self._confirm()  # a retained STATE has come by now
        said = None
        while not self._host.is_online:
            problem = f"the primary host {name} is not online on {topic}"
            if self._host.is_unreadable:
                problem += "; what is there is not a STATE message of Sparkplug 3.0"
            if problem != said:
                self._ledger.fails(said := problem)
            self._stirred.clear()
            connection.check()
            await self._stirred.wait()
        self._host.has_left = False

    def _on_state(self, received: Received) -> None:
        self._host.receive(received.payload)
        self._stirred.set()

    def _on_echo(self, received: Received) -> None:
        self._echo_due = None

    def _on_node_command(self, received: Received) -> None:
        if self._node is not None and asks_for_rebirth(received.payload):
            self._node.needs_birth = True
            self._stirred.set()

    def _on_device_command(self, received: Received) -> None:
        assert self._commands is not None
        node = self._node
        definition_of = node.definition if node else lambda *_: None
        queue_writes(received, self._commands, definition_of, "a Sparkplug host")

    def _on_misfit(self, reading: str) -> None:
        self._ledger.set_aside(reading, "it does not fit its metric's data type")

    def add_scan(self, scan: Scan, columns: list[int] | None) -> None:
        self._outbox.append(Record(scan, range(len(scan.values)) if columns is None else columns))

    def add_event(self, event: Event, sequence: int) -> None:
        self._outbox.append(Record(event))

    async def flush(self) -> None:
        repeats, outbox = self._repeats, self._outbox
        if not (repeats or outbox):
            return
        values = sum(record.weight for record in outbox)
        self._pace.begin(len(outbox), values, len(outbox))
        is_backlog = self._pace.rate is not None
        if repeats:
            self._pace.rate = self._pace.rate or self._settings.max_rate
            await self._publish(repeats, is_backlog=True)
        await self._publish(outbox, is_backlog)
        await self._confirm()
        await self._leave_if_host_has_left()
        self._ledger.delivered += values
        if self._settings.primary_host:
            self._recent.add(repeats + outbox)
        self._repeats, self._outbox = [], []

    async def _publish(self, records: list[Record], is_backlog: bool) -> None:
        assert self._node is not None
        done = 0
        while done < len(records):
            await asyncio.sleep(max(self._pace.wait(), 0))
            await self.tend()
            started = time.monotonic()
            size = min(self._pace.slice_size(len(records) - done), STEP)
            self._node.publish(records[done : done + size], is_backlog)
            await self._send()
            self._pace.taken(size, started)
            done += size

    async def _send(self) -> None:
        assert self._connection is not None and self._node is not None
        messages, self._node.messages = self._node.messages, []
        if messages:
            await self._connection.send(messages)
        for message in messages:
            if message.verdict:
                self._on_too_large(message)

    def _on_too_large(self, message: Message) -> None:
        why = f"the broker does not take {len(message.payload)} bytes on {message.topic}"
        if message.topic.split("/")[2].endswith("BIRTH"):
            raise SinkError(f"{why}; raise its limit on the size of a packet")
        self._ledger.set_aside(f"{message.topic} {message.payload.hex()}", why)

    async def _confirm(self) -> None:
        assert self._connection is not None
        await self._connection.round_trip(self._topics.of("NDATA"))

    async def tend(self) -> None:
        assert self._connection is not None and self._node is not None
        node = self._node
        self._stirred.clear()
        self._connection.check()
        await self._leave_if_host_has_left()
        node.birth_if_needed()
        while self._commands is not None and self._commands.replies:
            node.reply(self._commands.replies.popleft().decode())
        await self._send()
        if (now := time.monotonic()) < self._check_at:
            return
        self._check_at = now + CHECK_INTERVAL
        names, is_behind = node.device_names, bool(self._repeats) or self._pace.is_behind()
        for start in range(0, len(names), STEP):
            node.check(names[start : start + STEP], is_behind)
            await self._send()
            await asyncio.sleep(0)
        if self._echo_due is not None and now > self._echo_due:
            self._ledger.warn(
                "the broker did not pass the node's birth back, and may be discarding its data; "
                "check the broker's access rules",
                topic=self._topics.of("NBIRTH"),
            )

    async def _leave_if_host_has_left(self) -> None:
        if self._host.has_left:
            await self._die()
            what = "has started again" if self._host.is_online else "went offline"
            raise SinkError(f"the primary host {self._settings.primary_host} {what}")

    async def _die(self) -> None:
        """A clean exit discards the will."""
        assert self._connection is not None
        self._node = None
        await self._connection.send([death(self._topics, self._bd_seq)])
        async with asyncio.timeout(self._settings.timeout):
            await self._connection.leave()

    async def idle(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(self._check_at - time.monotonic(), 0.01)):
                await self._stirred.wait()

    async def say_goodbye(self) -> None:
        if self._node is None:
            return
        if self._commands is not None:
            await self._commands.stop()
        await self.tend()
        await self._die()

    async def close(self) -> None:
        self._node = None
        if self._commands is not None:
            self._commands.refuse_waiting("the connection was closed")
        if self._connection is not None:
            self._connection.abort()
            self._connection = None
