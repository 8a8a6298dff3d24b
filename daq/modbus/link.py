"""One socket or serial port: sends a request, and accepts only its own answer.

It never retries after silence. It asks again only to tell an answer from a copy of an old one.
"""

from __future__ import annotations

import asyncio
import errno
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import structlog

from daq.modbus.config import LinkSettings
from daq.modbus.framing import COUNTED_FUNCTIONS, FRAMINGS, Frame, Sent, fits, is_read
from daq.modbus.late_replies import LateReplies
from daq.modbus.replays import Replays
from daq.modbus.requests import LinkDown, NoReply, Refused, Request
from daq.modbus.transports import Transport, open_transport, reason_of

log = structlog.get_logger()

FIRST_BACKOFF, LONGEST_BACKOFF = 0.25, 5.0
SETTLE_TIME = 0.1  # after opening an RTU line, for a reply to whoever had it before
MAX_BUFFER = 1024  # an echo and the longest ASCII frame fit
MAX_PDU = 253
MAX_MARKERS = 4
REPEAT_WINDOW = 0.1  # how soon after a reply a modem or a repeater may send it again
GATEWAY_CODES = (b"\x0a", b"\x0b")
LONGEST_GATEWAY_WAIT = 6.0
MAX_REPLAYS = 4  # in a row, for one read
ADAPTER_LATENCY = 0.02  # a USB adapter may hold received bytes for 16 ms
HANG_UP_TIME = 0.05  # how soon after its reply a device may close the connection
SINGLE_USES = 100  # connections that daq closes itself, before it tries to keep one again
JOIN_DIALOUT = "; add this user to the port's group, usually dialout, and log in again"

# Told of each frame: "sent", "received" or "dropped", and its bytes in hex.
Tracer = Callable[[str, str], None]


class _Accepted(NamedTuple):
    frame: bytes
    time: float
    took: float


class HungUp(LinkDown):
    """A connection that had worked was closed. The request is a read, or was not sent."""


class _Replayed(NoReply):
    """Only a copy of an earlier reply came."""


class Link:
    def __init__(self, name: str, settings: LinkSettings) -> None:
        self.name, self.settings = name, settings
        self.framing = FRAMINGS[settings.framing]()
        self.session = 0  # counts the connections
        self.visit = 0  # the same, but those that each carry only one request count as one
        self.problem: str | None = None  # why it cannot be opened
        self.last_heard = 0.0
        self.garbled = 0  # counts what was dropped as noise, but may have been a reply
        self.counts: defaultdict[int, Counter[str]] = defaultdict(Counter)  # by unit
        self.tracer: Tracer | None = None
        self.on_late_reply: Callable[[int], None] = lambda unit: None
        self._transport: Transport | None = None
        self._backoff = self._next_attempt = self._last_active = 0.0
        self._outstanding: defaultdict[int, LateReplies] = defaultdict(LateReplies)
        self._replays = Replays(outlives_daq=settings.host is not None)
        self._copy_seen = self._timed_out = False
        self._slowest = 0.0  # of the recent RTU or ASCII replies
        self._patience = math.inf
        self.answer_due = 0.0  # the end of the latest request's timeout, if it had no answer
        self._header_fault: str | None = None
        self._is_stream = settings.host is not None and settings.transport == "tcp"
        self._whole_frames = settings.transport == "udp" and not self.framing.has_checksum
        self._replies = 0  # on this connection
        self._hang_ups = 0  # connections in a row that the other side closed after one read
        self._single_uses = 0
        self._began_with_read = self._continues_visit = False
        self._buffer = b""
        self._sent: Sent | None = None  # the latest request
        self._answer: asyncio.Future[bytes] | None = None
        self._echoes: bool | None = None  # whether the adapter repeats what is sent
        self._echo_seen = self._sent_secret = self._in_pieces = False
        self._last_drop: str | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._sent_at = self._heard_before = 0.0
        self._gateway_wait = 0.0  # how long a gateway takes to give up on a dead unit
        self._accepted = _Accepted(b"", 0.0, 0.0)
        self._maybe_repeat: bytes | None = None
        self._gap = max(settings.silence, settings.request_delay)
        self._character_time = settings.character_time
        self._longest_wire_time = 2 * self.framing.size(MAX_PDU) * self._character_time

    def succeed(self, old: Link) -> None:
        """Takes over from the link that this one replaces, whose replies may yet come."""
        self.counts, self._outstanding = old.counts, old._outstanding
        self._replays = old._replays

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    @property
    def is_visiting(self) -> bool:
        """It is open, or was closed as a gateway does after every reply. A login still holds."""
        is_usual_end = self._replies == 1 and (self._began_with_read or self._continues_visit)
        return self.is_open or (self._is_stream and is_usual_end and not self.problem)

    @property
    def peer(self) -> str | None:
        return self._transport.peer if self._transport else None

    async def open(self) -> None:
        """Raises LinkDown: at once, while it is backing off."""
        if self._transport:
            return
        self._loop = asyncio.get_running_loop()  # each look-up is a system call
        self._continues_visit = self.is_visiting
        if time.monotonic() >= self._next_attempt:
            try:
                self._transport = await open_transport(self.settings, self)
            except OSError as error:
                is_barred = error.errno == errno.EACCES
                cure = JOIN_DIALOUT if is_barred and self.settings.serial else ""
                self._could_not_open(reason_of(error) + cure)
        if not self._transport:
            raise LinkDown(f"cannot open {self.settings.endpoint}: {self.problem}")
        if self.problem:
            log.info("the link is open again", link=self.name)
        self.session += 1
        self.visit += not self._continues_visit
        self._replies = 0
        self.problem, self._backoff, self.last_heard = None, 0.0, time.monotonic()
        settle = SETTLE_TIME if self.session == 1 and not self.framing.numbers_replies else 0.0
        await _sleep_until(time.monotonic() + max(settle, self.settings.connect_delay))

    def hurry(self) -> None:
        """Lets the next attempt to open it go ahead, though it is backing off."""
        self._next_attempt = 0.0

    def _could_not_open(self, reason: str) -> None:
        if reason != self.problem:
            endpoint = self.settings.endpoint
            log.warning("cannot open the link", link=self.name, endpoint=endpoint, reason=reason)
        self.problem = reason
        self._backoff = min(2 * self._backoff or FIRST_BACKOFF, LONGEST_BACKOFF)
        self._next_attempt = time.monotonic() + self._backoff

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.close()

    def lost(self, error: BaseException) -> None:
        self.close()
        if self._answer and self._sent and self._maybe_repeat and not self._buffer:
            self._accept_if_alone(self._sent, 0.0)
        if self._is_stream:
            after_one = self._replies == 1 and self._began_with_read  # not with a failed login
            self._hang_ups = self._hang_ups + 1 if after_one else 0
            if self._hang_ups > 1:
                self._single_uses = SINGLE_USES
        harmless = self._sent is not None and is_read(self._sent.request)
        kind = HungUp if self._is_stream and self._replies and harmless else LinkDown
        self._settle(kind(f"lost {self.settings.endpoint}: {reason_of(error)}"))

    def wire_time(self, request: Request) -> float:
        """Seconds that a request, its reply and their silences take on a serial line."""
        size = self.framing.size(len(request.pdu)) + self.framing.size(
            request.reply_size or MAX_PDU
        )
        return size * self._character_time + 2 * self.settings.silence

    def longest_exchange(self, timeout: float) -> float:
        one = self._gap + 2 * timeout + self._longest_wire_time
        if self.framing.numbers_replies:
            return 3 * one + 2 * LONGEST_GATEWAY_WAIT
        return (MAX_MARKERS + 4 + 6 * MAX_REPLAYS) * one

    async def exchange(
        self, unit: int, request: Request, timeout: float, patience: float = math.inf
    ) -> bytes:
        """The reply's data. Raises Refused, NoReply or LinkDown.

        With a `patience` below the timeout it leaves the link sooner, and a later reply is late.
        """
        self._patience = patience
        if self.framing.numbers_replies:
            pdu = await self._transact(unit, request, timeout)
        else:
            pdu = await self._ask_unnumbered(unit, request, timeout)
        if pdu[0] & 0x80:
            raise Refused(pdu[1])
        return pdu[2:] if pdu[0] in COUNTED_FUNCTIONS else pdu[1:]

    async def _ask_unnumbered(self, unit: int, request: Request, timeout: float) -> bytes:
        outstanding, replays = self._outstanding[unit], self._replays
        if outstanding:
            await self._collect(unit, outstanding, request, timeout)
        asked = 0
        while True:
            unanswered = None
            if marker := replays.marker_before(unit, request, outstanding.harmless(request)):
                try:
                    await self._ask(unit, marker, timeout)
                except (LinkDown, _Replayed):
                    raise
                except NoReply:
                    unanswered = marker, self._last_drop is None
            pdu = await self._ask(unit, request, timeout)
            if unanswered:
                replays.ignores(unit, *unanswered)
            asked = 1 if unanswered else asked + 1
            if not (is_read(request) and replays.doubts(unit, request, pdu, asked)):
                break
        if is_read(request):
            replays.answered(unit, request, pdu)
        return pdu

    async def _ask(self, unit: int, request: Request, timeout: float) -> bytes:
        for _ in range(MAX_REPLAYS - 1 if is_read(request) else 0):
            try:
                return await self._transact(unit, request, timeout)
            except _Replayed:
                self._outstanding[unit].withdraw()
        return await self._transact(unit, request, timeout)

    async def _collect(
        self, unit: int, outstanding: LateReplies, request: Request, timeout: float
    ) -> None:
        """Makes sure that no earlier reply can pass for this request's."""
        self._drain()
        for _ in range(MAX_MARKERS):
            if not (marker := outstanding.marker_before(request, time.monotonic())):
                break
            await self._ask(unit, marker, timeout)
        else:
            raise NoReply("an earlier reply is still outstanding")
        if outstanding.has_given_up:
            await self._ask(unit, outstanding.harmless(request), timeout)
            if not await self._await_silence(timeout, timeout + self.wire_time(request)):
                raise NoReply("earlier replies are still coming")
            outstanding.settle()

    async def _transact(self, unit: int, request: Request, timeout: float) -> bytes:
        if self._gap:
            await self._await_silence(self._gap, timeout)
        if self._character_time and (self._timed_out or (self._buffer and self._awaits_replies())):
            await self._await_silence(self._gap + ADAPTER_LATENCY, timeout)
        if self._replies == 1 and self._is_stream and not is_read(request):
            await _sleep_until(self.last_heard + HANG_UP_TIME)  # a write cannot be sent again
        if self._buffer:
            self._drain()
        if not self._transport:
            self.answer_due = 0.0
            kind = HungUp if self._is_stream and self._replies else LinkDown
            raise kind(f"lost {self.settings.endpoint}")
        wait = min(timeout, self._patience)
        if self._character_time:
            wire_time = self.wire_time(request)
            timeout, wait = timeout + wire_time, wait + wire_time
        elif wait < self._gateway_wait:
            timeout, wait = max(timeout, self._gateway_wait), self._gateway_wait
        elif self.answer_due and wait == timeout:
            wait += max(self.answer_due - time.monotonic(), 0.0)
        sent = self._sent = self.framing.encode(unit, request)
        answer: asyncio.Future[bytes] = self._loop.create_future()
        self._answer = answer
        self._echo_seen, self._last_drop, self._maybe_repeat = False, None, None
        self._copy_seen, self._timed_out, self._header_fault = False, False, None
        self._sent_at = time.monotonic()
        self._sent_secret |= request.secret
        if not self._replies:
            self._began_with_read = is_read(request)
        if not self.framing.numbers_replies:
            self._outstanding[unit].sent(request, self._sent_at, timeout)
        self._timer = self._loop.call_later(wait, self._time_out, sent, timeout)
        try:
            self._trace("sent", sent.frame)
            try:
                self._transport.write(sent.frame)
            except OSError as error:
                self.lost(error)
            pdu = await answer
        finally:
            self._timer.cancel()
            self._answer = None
            self._last_active = time.monotonic()
            self.answer_due = self._sent_at + timeout if self._timed_out else 0.0
        if self._single_uses:
            self._single_uses -= 1
            self.close()
        return pdu

    def _awaits_replies(self) -> bool:
        return any(self._outstanding.values())

    async def _await_silence(self, length: float, patience: float) -> bool:
        give_up = time.monotonic() + length + patience  # a babbling line never falls silent
        while (quiet := max(self._last_active, self.last_heard) + length) > time.monotonic():
            if time.monotonic() >= give_up:
                return False
            await _sleep_until(min(quiet, give_up))
        return True

    def _wait_for(self, seconds: float, then: Callable[[Sent, float], None], sent: Sent) -> None:
        """In place of the present timeout."""
        if self._timer:
            self._timer.cancel()
        waited = time.monotonic() + seconds - self._sent_at
        self._timer = self._loop.call_later(seconds, then, sent, waited)

    def _time_out(self, sent: Sent, timeout: float) -> None:
        if self._answer and not self._answer.done():
            self._drain()
            self._timed_out = True
            if self._copy_seen:
                self._replayed(sent)
                return
            self.framing.unanswered.append(sent._replace(time=self._sent_at))
            if not self._last_drop:
                self.counts[sent.unit]["timeouts"] += 1
            dropped = f" (dropped: {self._last_drop.replace('_', ' ')})" if self._last_drop else ""
            self._settle(NoReply(self._header_fault or f"no reply within {timeout:.2g} s{dropped}"))

    def _replayed(self, sent: Sent) -> None:
        if not self._replays.have_happened:
            log.warning("the link replays old replies, so each is now checked", link=self.name)
        self._replays.happened()
        self.counts[sent.unit]["replays"] += 1
        self._settle(_Replayed("the gateway answers with a copy of an earlier reply"))

    def _settle(self, result: bytes | NoReply) -> None:
        answer, self._answer = self._answer, None
        if answer and not answer.done():
            if isinstance(result, bytes):
                self._replies += 1
                answer.set_result(result)
            else:
                answer.set_exception(result)

    def received(self, data: bytes) -> None:
        self._heard_before, self.last_heard = self.last_heard, time.monotonic()
        self._in_pieces = bool(self._buffer) and not self._character_time
        self._buffer += data
        self._take_frames()
        if self._whole_frames:
            self._drain()  # or another datagram would fill up one that was cut off
        elif len(self._buffer) > MAX_BUFFER:
            self._drop_noise(len(self._buffer) - MAX_BUFFER // 2)

    def received_late(self, data: bytes) -> None:
        if frame := self.framing.find(data, None):
            self._drop("late_replies", frame.unit, data)

    def _take_frames(self) -> None:
        while self._buffer:
            sent = self._sent if self._answer else None
            if sent and not self._echo_seen and self._strip_echo(sent):
                return
            if not (frame := self.framing.find(self._buffer, sent)):
                return
            if frame.start:
                self._drop_noise(frame.start)
            size = frame.end - frame.start
            data, self._buffer = self._buffer[:size], self._buffer[size:]
            self._judge(frame, data, sent)

    def _strip_echo(self, sent: Sent) -> bool:
        """True while what has come may be the start of an echo."""
        # The answer to a single write or a loop-back is the request itself.
        ambiguous = sent.request.function in (5, 6, 8)
        if ambiguous and not self._echoes:
            return False
        start = self._buffer.find(sent.frame)
        if start < 0 or (start and self._buffer.startswith(self.framing.reply_start(sent))):
            return self._echoes is not False and sent.frame.startswith(self._buffer)
        if start:
            self._drop_noise(start)
        self._buffer = self._buffer[len(sent.frame) :]
        self._echo_seen = self._echoes = True
        self.counts[sent.unit]["echoes"] += 1
        return False

    def _judge(self, frame: Frame, data: bytes, sent: Sent | None) -> None:
        numbered = self.framing.numbers_replies
        expected = not numbered and frame.unit in self._outstanding
        expected = expected and self._outstanding[frame.unit].received(frame.pdu)
        if sent and frame.transaction == sent.transaction:
            ours = frame.unit == sent.unit
            if ours and fits(sent.request, frame.pdu):
                self._trace("received", data)
                self._echoes = self._echo_seen
                if self._in_pieces:
                    self.counts[sent.unit]["fragmented"] += 1
                if numbered:
                    self._settle(frame.pdu)
                else:
                    self._accept_unless_repeated(frame.pdu, data, sent)
                return
            if not (expected or numbered) and self._replays.is_copy(frame.unit, frame.pdu):
                self._drop("stray_bytes", sent.unit, data)
                self._await_true_reply(sent)
                return
            if not expected:
                self._drop("wrong_unit" if not ours else _misfit(sent, frame), sent.unit, data)
                return
        if expected:
            self._replays.heard(frame.unit, frame.pdu)
        unit = frame.unit if expected or numbered or not self._sent else self._sent.unit
        self._drop("late_replies" if expected or numbered else "stray_bytes", unit, data)
        if numbered and frame.pdu[0] & 0x80 and frame.pdu[1:] in GATEWAY_CODES:
            self._bear_with_gateway(frame, sent)

    def _await_true_reply(self, sent: Sent) -> None:
        """It may follow a copy. Behind a gateway that is known to replay, it seldom does."""
        if self._replays.have_happened and is_read(sent.request) and not self._copy_seen:
            wait = 2 * self._slowest + self.wire_time(sent.request) + ADAPTER_LATENCY
            self._wait_for(wait, self._time_out, sent)
        self._copy_seen = True

    def _accept_unless_repeated(self, pdu: bytes, data: bytes, sent: Sent) -> None:
        """A reply just like the last may be a copy of it, with the true one close behind."""
        last, now = self._accepted, self.last_heard
        if self._maybe_repeat is not None:
            self.counts[sent.unit]["stray_bytes"] += 1
        elif data == last.frame and self._sent_at - last.time < REPEAT_WINDOW:
            self._maybe_repeat = pdu
            self._wait_for(1.5 * last.took + 0.01, self._accept_if_alone, sent)
            return
        self._accepted = _Accepted(data, now, now - self._sent_at)
        self._slowest = max(now - self._sent_at, 0.95 * self._slowest)
        self._replays.heard(sent.unit, pdu)
        self._settle(pdu)

    def _accept_if_alone(self, sent: Sent, waited: float) -> None:
        if self._maybe_repeat is None or self._buffer[:1] == sent.frame[:1] or self._last_drop:
            self._time_out(sent, waited)  # another reply has begun, or came damaged
        else:
            self._accepted = self._accepted._replace(time=self.last_heard)
            self._replays.heard(sent.unit, self._maybe_repeat)
            self._settle(self._maybe_repeat)

    def _bear_with_gateway(self, late: Frame, waiting: Sent | None) -> None:
        """It takes one request at a time: one sent while it waits for a dead unit only queues."""
        for old in self.framing.unanswered:
            if old.transaction == late.transaction:
                took = self.last_heard - max(old.time, self._heard_before)
                wait = min(1.25 * took + 0.1, LONGEST_GATEWAY_WAIT)
                self._gateway_wait = max(self._gateway_wait, wait)
        if waiting and self._timer and self.last_heard - self._sent_at < LONGEST_GATEWAY_WAIT:
            left = self._timer.when() - self._loop.time()
            self._wait_for(max(self._gateway_wait, left), self._time_out, waiting)

    def _drain(self) -> None:
        self._drop_noise(len(self._buffer))

    def _drop_noise(self, size: int) -> None:
        noise, self._buffer = self._buffer[:size], self._buffer[size:]
        if not noise or not (sent := self._sent):
            return
        self.garbled += len(noise) > self.framing.head_size
        kind = "stray_bytes"
        if self._answer:
            whole = len(noise) >= self.framing.size(sent.request.reply_size or 2)
            if whole and self.framing.has_checksum:
                kind = "crc_errors"
            elif self.framing.reply_start(sent) in noise:
                kind = "wrong_length"
        self._drop(kind, sent.unit, noise)

    def _drop(self, kind: str, unit: int, data: bytes) -> None:
        self.counts[unit][kind] += 1
        if kind == "late_replies":
            self.on_late_reply(unit)
        if self._sent and unit == self._sent.unit and kind not in ("stray_bytes", "late_replies"):
            self._last_drop = kind
            whole = data + self._buffer
            self._header_fault = self._header_fault or self.framing.header_fault(whole, self._sent)
        self._trace("dropped", data)

    def _trace(self, what: str, data: bytes) -> None:
        if self.tracer:
            # An echo or a late answer can carry a secret after its own request has ended.
            secret = self._sent_secret if what == "dropped" else self._is_secret()
            shown = data[: self.framing.head_size].hex(" ") + " (masked)"
            self.tracer(what, shown if secret else data.hex(" "))

    def _is_secret(self) -> bool:
        return self._sent is not None and self._sent.request.secret


def _misfit(sent: Sent, frame: Frame) -> str:
    same_function = frame.pdu[0] & 0x7F == sent.request.function
    return "wrong_length" if same_function else "wrong_function"


async def _sleep_until(moment: float) -> None:
    # Timers may be a millisecond early, and silence may never be short.
    while (wait := moment - time.monotonic()) > 0:
        await asyncio.sleep(math.ceil(wait * 1000) / 1000)
