"""One connection to a broker: aiomqtt's client, with a sliding window and the brokers' verdicts.

aiomqtt's own `publish` costs a task and a timer for each message, ignores a refusal, and is not
woken by a lost connection. So messages are framed and tracked here, and the paho client beneath it
does the rest. All that depends on the insides of either library is in this file.
"""

from __future__ import annotations

import asyncio
import contextlib
import ssl
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import aiomqtt
from paho.mqtt.client import topic_matches_sub
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from daq.sinks.config import BrokerSettings
from daq.sinks.ledger import Ledger
from daq.sinks.mqtt import packets, reasons
from daq.sinks.mqtt.stream import Stream
from daq.sinks.network import describe, tls_context
from daq.sinks.sink import SinkError

T = TypeVar("T")

WINDOW = 100
# In 3.1.1 a broker cannot announce its limit, and Mosquitto's default for QoS 2 is this.
CAUTIOUS_WINDOW = 20
MAX_INCOMING_PACKET = 65_536
LARGEST_PACKET = 268_435_455
_PUBACK, _PUBREC, _PUBCOMP = 0x40, 0x50, 0x70
_WRONG_PORT = "; check 'port', 'tls' and 'protocol'"


@dataclass(slots=True)
class Message:
    topic: str
    payload: bytes
    retain: bool = False
    weight: int = 0  # the values or events that count as delivered with it
    verdict: int | None = None  # the broker's reason code, once it has answered
    qos: int | None = None  # None for the connection's own


class Received(NamedTuple):
    topic: str
    payload: bytes
    is_retained: bool  # with MQTT 5, as its publisher sent it


class UnsupportedProtocol(SinkError):
    pass


class Connection(aiomqtt.Client):
    """Serves once. Every session is clean, so the broker keeps no command for it."""

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        will: Message,
        qos: int,
        is_version_5: bool,
        on_lost: Callable[[], None],
    ) -> None:
        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = MAX_INCOMING_PACKET
        super().__init__(
            settings.host,
            settings.port,
            username=settings.username,
            password=settings.password.get_secret_value() if settings.password else None,
            identifier=client_id,
            protocol=aiomqtt.ProtocolVersion.V5 if is_version_5 else aiomqtt.ProtocolVersion.V311,
            will=aiomqtt.Will(
                will.topic, will.payload, qos if will.qos is None else will.qos, will.retain
            ),
            timeout=settings.timeout,
            keepalive=round(settings.keepalive),
            properties=limits if is_version_5 else None,
        )
        self.lost: SinkError | None = None
        self._qos = qos
        self._is_version_5 = is_version_5
        self._window = CAUTIOUS_WINDOW if qos == 2 and not is_version_5 else WINDOW
        self._asked_window = WINDOW
        self._largest_packet = LARGEST_PACKET
        self._on_lost = on_lost
        self._listeners: dict[str, Callable[[Received], None]] = {}
        self._is_accepted = False
        self._waiting: deque[Message] = deque()
        self._in_flight: dict[int, Message] = {}
        self._progress = 0
        self._settled = asyncio.Event()
        self._stream = Stream(self._on_ready, self._on_stream_lost)

        paho: Any = self._client
        paho.disable_logger()
        paho.on_publish = paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        paho._create_socket = lambda: self._stream
        self._handle_in_paho, paho._packet_handle = paho._packet_handle, self._handle_packet

    async def open(self, tls: ssl.SSLContext | None) -> None:
        try:
            async with asyncio.timeout(self.timeout):
                await self._loop.create_connection(
                    lambda: self._stream, self._hostname, self._port, ssl=tls
                )
                self._client_connect()
                await self._settled.wait()
        except (OSError, UnicodeError) as error:  # the second for a host name with an empty label
            hint = _WRONG_PORT if self._stream.is_open else ""
            self._lose(SinkError(f"cannot reach the broker: {describe(error)}{hint}"))
        self.check()
        self._misc_task = self._loop.create_task(self._misc_loop())  # aiomqtt's keep-alive

    def check(self) -> None:
        if self.lost is not None:
            raise self.lost

    async def listen(self, topic: str, on_received: Callable[[Received], None]) -> int:
        """Subscribes at QoS 1, and returns the reason code."""
        self.check()
        self._listeners[topic] = on_received
        granted: Any
        try:
            if self._is_version_5:
                options = SubscribeOptions(qos=1, retainAsPublished=True)
                granted = await self.subscribe(topic, options=options)
            else:
                granted = await self.subscribe(topic, qos=1)
        except aiomqtt.MqttError:
            self._lose(SinkError(f"the broker did not answer the subscription to {topic}"))
        self.check()
        return int(granted[0].value)

    async def round_trip(self, unused_topic: str) -> None:
        """Returns once the broker has read all that was sent, which QoS 0 does not tell."""
        self.check()
        try:
            await self.unsubscribe(unused_topic)
        except aiomqtt.MqttError:
            self._lose(SinkError("the broker did not answer within 'timeout'"))
        self.check()

    async def send(self, messages: Iterable[Message], window: int = WINDOW) -> None:
        """Publishes in order, and fills in the verdicts. It stops early at a passing refusal."""
        self.check()
        self._asked_window = window
        self._waiting.extend(messages)
        self._settled.clear()
        try:
            self._fill_window()
            while not self._settled.is_set():
                before = self._progress
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self.timeout):
                        await self._settled.wait()
                if self._progress == before and not self._settled.is_set():
                    self._lose(SinkError("the broker did not acknowledge within 'timeout'"))
        finally:
            self._waiting.clear()
        self.check()

    async def leave(self) -> None:
        """Disconnects cleanly, which discards the will."""
        self._settled.clear()
        self._client.disconnect()
        if self.lost is None:
            await self._settled.wait()

    def abort(self) -> None:
        self._lose(SinkError("the connection was closed"))

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:
        """aiomqtt's own loses a cancellation that comes with the answer, on Python 3.11."""
        try:
            async with asyncio.timeout(timeout or self.timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("no answer") from None

    def _fill_window(self) -> None:
        waiting, in_flight = self._waiting, self._in_flight
        if self.lost is not None or self._stream.is_full:
            return
        # Refilling half a window at a time keeps the writes few, and the line busy.
        window = min(self._window, self._asked_window)
        if waiting and len(in_flight) <= window // 2:
            for _ in range(min(len(waiting), window - len(in_flight))):
                self._publish(waiting.popleft())
            self._stream.flush()
        elif in_flight:
            self._stream.hurry_peer()
        if waiting and not in_flight:  # no acknowledgement will bring us back here
            self._loop.call_soon(self._fill_window)
        elif not waiting and not in_flight and self._is_accepted:
            self._settled.set()

    def _publish(self, message: Message) -> None:
        if self._largest_packet < LARGEST_PACKET and self._size(message) > self._largest_packet:
            message.verdict = reasons.TOO_LARGE
            return
        qos = self._qos if message.qos is None else message.qos
        packet_id = self._client._mid_generate()  # subscriptions draw on the same numbers
        self._stream.send(
            packets.publish(
                message.topic, message.payload, qos, message.retain, packet_id, self._is_version_5
            )
        )
        if qos:
            self._in_flight[packet_id] = message
        else:
            message.verdict = 0
            self._progress += 1

    def _size(self, message: Message) -> int:
        """Of the MQTT 5 packet: type, length, topic, packet id, no properties, and payload."""
        rest = 2 + len(message.topic.encode()) + (2 if self._qos else 0) + 1 + len(message.payload)
        return 1 + (rest.bit_length() + 6) // 7 + rest

    def _on_ready(self) -> None:
        try:
            while self._stream.has_unread and self.lost is None:
                if self._client.loop_read():
                    self._lose(
                        SinkError("what answered does not speak MQTT; check 'port' and 'tls'")
                    )
            if self._client.want_write():
                self._client.loop_write()
            self._fill_window()
        except Exception as error:
            self._lose(SinkError(f"the broker's answer made no sense ({type(error).__name__})"))

    def _handle_packet(self) -> Any:
        """Takes the answers to publishes, of which paho knows nothing."""
        incoming: Any = self._client._in_packet
        kind, body = incoming["command"], incoming["packet"]
        if kind not in (_PUBACK, _PUBREC, _PUBCOMP):
            return self._handle_in_paho()
        if message := self._in_flight.get(packet_id := body[0] << 8 | body[1]):
            verdict = body[2] if len(body) > 2 and kind != _PUBCOMP else 0
            self._progress += 1
            if kind == _PUBREC and verdict < reasons.FIRST_FAILURE:
                self._stream.send(packets.release(packet_id))  # not delivered until PUBCOMP
                return 0
            message.verdict = verdict
            del self._in_flight[packet_id]
            if verdict >= reasons.FIRST_FAILURE and verdict not in reasons.NEVER_ACCEPTABLE:
                self._waiting.clear()
        return 0

    def _on_connect(self, client: Any, userdata: Any, flags: Any, *verdict: Any) -> None:
        reason, limits = verdict
        if reason.is_failure:
            error = UnsupportedProtocol if reason == reasons.UNSUPPORTED_PROTOCOL else SinkError
            self._lose(error(f"the broker refused to connect: {reasons.explain(reason.value)}"))
            return
        self._window = min(self._window, getattr(limits, "ReceiveMaximum", WINDOW))
        self._largest_packet = getattr(limits, "MaximumPacketSize", LARGEST_PACKET)
        self._is_accepted = True

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, *verdict: Any) -> None:
        code = verdict[0].value
        if flags.is_disconnect_packet_from_server:
            if code == reasons.TOO_LARGE and self._in_flight:
                max(self._in_flight.values(), key=self._size).verdict = code
            self._lose(SinkError(f"the broker hung up: {reasons.explain(code)}"))
        elif code == reasons.KEEPALIVE_RAN_OUT:
            self._lose(SinkError("the broker did not answer within 'keepalive'"))

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        for topic, on_received in self._listeners.items():
            if topic_matches_sub(topic, message.topic):
                on_received(Received(message.topic, message.payload, bool(message.retain)))

    def _on_stream_lost(self, error: Exception | None) -> None:
        problem = describe(error) if error else "it closed the connection"
        if not self._is_accepted:
            problem += _WRONG_PORT
        # Mosquitto gives no reason when it hands a session to another client.
        cause = f"probably {reasons.explain(reasons.TAKEN_OVER)}" if self._is_accepted else ""
        self._lose(SinkError(f"lost the broker: {problem}", if_flapping=cause))

    def _lose(self, error: SinkError) -> None:
        self._stream.abort()
        if self.lost is not None:
            return
        self.lost = error
        if self._misc_task is not None:
            self._misc_task.cancel()
        for subscribing in self._pending_subscribes.values():
            if not subscribing.done():
                subscribing.set_exception(aiomqtt.MqttError(str(error)))
        for unsubscribing in self._pending_unsubscribes.values():
            unsubscribing.set()
        self._settled.set()
        self._on_lost()


async def connect(
    settings: BrokerSettings,
    collector: str,
    ledger: Ledger,
    will: Message,
    qos: int,
    on_lost: Callable[[], None],
) -> Connection:
    """In the newest version of MQTT that the settings allow and the broker speaks."""
    tls = await tls_context(settings.tls) if settings.tls else None
    # With a steady id, the broker ends a half-open session, and sends its will, before ours.
    client_id = settings.client_id or f"daq-{collector}-{ledger.name}"

    async def attempt(is_version_5: bool) -> Connection:
        connection = Connection(settings, client_id, will, qos, is_version_5, on_lost)
        try:
            await connection.open(tls)
        except BaseException:
            connection.abort()
            raise
        return connection

    try:
        return await attempt(is_version_5=settings.protocol != "3.1.1")
    except UnsupportedProtocol:
        if settings.protocol != "auto" or settings.commands:
            raise
    connection = await attempt(is_version_5=False)
    ledger.warn("the broker speaks only MQTT 3.1.1, which hides a refused publish")
    return connection
