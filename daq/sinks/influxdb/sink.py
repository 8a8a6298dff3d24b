"""Writes batches to InfluxDB, and finds the lines that it will never take."""

from __future__ import annotations

import asyncio
import ssl
import time

import aiohttp

from daq.clock import now_ms
from daq.model import Event, Scan
from daq.sinks.config import InfluxSettings, TlsSettings
from daq.sinks.influxdb.clients import CLIENTS, Client, credential
from daq.sinks.influxdb.lines import event_line, health_lines, scan_lines, standing_alarm_lines
from daq.sinks.influxdb.replies import Reply, advice
from daq.sinks.ledger import Ledger
from daq.sinks.network import describe, tls_context
from daq.sinks.sink import SinkError, Source

FIRST_HEALTH_AFTER = 1.0  # by then the devices have been tried
HEALTH_INTERVAL = 10.0
HEALTH_ROWS_AT_ONCE = 100
LARGEST_BODY = 1_000_000
SMALLEST_BODY_AFTER_FAILURE = 8_000
# To find each lost line takes some 25 requests. Past this many, the batch is set aside whole.
MOST_LINES_TO_FIND = 8
# Enough for full requests: each waits several turns of the event loop, which polls may fill.
BATCH_VALUES = 18_000
# InfluxDB 3 answers only when it flushes its log, once a second, so requests have to overlap.
BATCH_VALUES_OF_VERSION_3 = 50_000
MOST_REQUESTS_OF_VERSION_3 = 8
LONGEST_RETENTION_MARGIN = 60 * 10**9


def _split(lines: bytes, size: int) -> tuple[bytes, bytes]:
    """The whole lines that fit in `size` bytes, at least one, and the rest."""
    end = lines.rfind(b"\n", 0, size) + 1 or lines.index(b"\n") + 1
    return lines[:end], lines[end:]


class InfluxSink:
    def __init__(self, settings: InfluxSettings, source: Source, ledger: Ledger) -> None:
        is_version_3 = settings.version == 3
        self.batch_values = BATCH_VALUES_OF_VERSION_3 if is_version_3 else BATCH_VALUES
        self._most_requests = self._requests = MOST_REQUESTS_OF_VERSION_3 if is_version_3 else 1
        self._last_cut: tuple[bytes, int] | None = None  # what a retention limit left, and it
        self._settings = settings
        self._source = source
        self._ledger = ledger
        self._client: Client | None = None
        self._added: list[bytes] = []
        self._bodies: list[bytes] = []  # not yet settled, in order
        self._body_limit = LARGEST_BODY
        self._health_due: float | None = None

    async def connect(self) -> None:
        await self.close()
        if self._settings.url.startswith("https:"):
            tls = await tls_context(self._settings.tls or TlsSettings())
        else:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # unused; spares loading the system's CAs
        self._client = CLIENTS[self._settings.version](self._settings, tls)
        await self._check_that_it_takes_a_line()

    async def _check_that_it_takes_a_line(self) -> None:
        """Tells a bad line from a server or proxy that answers 400 to everything."""
        row = self._ledger.health()
        if self._bodies:  # still held up: say no more than is known
            row = row._replace(fields={"backlog": row.fields["backlog"]})
        else:
            row.fields["up"] = 1.0
        reply = await self._write(health_lines(self._source.collector, [row], now_ms()))
        if not (reply.is_success or reply.is_partial or b"field type conflict" in reply.body):
            raise self._trouble(reply)

    def add_scan(self, scan: Scan, columns: list[int] | None) -> None:
        self._added.append(scan_lines(self._source.collector, scan, columns))

    def add_event(self, event: Event, sequence: int) -> None:
        self._added.append(event_line(self._source.collector, event, sequence))

    async def flush(self) -> None:
        if added := b"".join(self._added):
            self._bodies.append(added)
        self._added.clear()
        while self._bodies:
            bodies, started = self._next_bodies(), time.monotonic()
            replies = await asyncio.gather(*map(self._write, bodies), return_exceptions=True)
            if any(isinstance(reply, BaseException) for reply in replies):
                self._requests = max(self._requests // 2, 1)  # the line may be too thin for them
            elif len(bodies) == self._requests < self._most_requests:
                self._requests += time.monotonic() - started < self._settings.timeout / 4
            await self._take_replies(bodies, replies)

    def _next_bodies(self) -> list[bytes]:
        """Each stays in the queue until it is settled."""
        queue, at = self._bodies, 0
        # A server or a line that needs small requests gets them one at a time.
        most = self._requests if self._body_limit > LARGEST_BODY // 4 else 1
        while at < min(most, len(queue)):
            queue[at : at + 1] = filter(None, _split(queue[at], self._body_limit))
            at += 1
        return queue[:at]

    async def _take_replies(
        self, bodies: list[bytes], replies: list[Reply | BaseException]
    ) -> None:
        at, trouble = 0, None
        for body, reply in zip(bodies, replies, strict=True):
            left = [body]
            if isinstance(reply, BaseException):
                trouble = trouble or reply
            elif reply.is_success or reply.is_refusal or reply.is_too_large:
                left = await self._left_of(body, reply)
            else:
                trouble = trouble or self._trouble(reply)
            self._bodies[at : at + 1] = left
            at += len(left)
        if trouble:
            raise trouble

    async def _left_of(self, body: bytes, reply: Reply) -> list[bytes]:
        """What has to be sent again."""
        count, lost = body.count(b"\n"), 0
        if (rest := self._set_aside_expired(body, reply)) != body:
            return [rest] if rest else []
        if not reply.is_success and not (lost := await self._set_aside_refused(body, count, reply)):
            return list(filter(None, _split(body, len(body) // 2)))
        self._ledger.delivered += count - lost
        return []

    def _set_aside_expired(self, body: bytes, reply: Reply) -> bytes:
        """Returns the lines that are not older than the limit which a refusal names."""
        if (limit := reply.retention_limit) is None:
            return body
        margin = 0
        if self._last_cut and self._last_cut[0] == body:
            # The limit moves with the clock, and would else overtake each request on its way.
            margin = min(max(2 * (limit - self._last_cut[1]), 0), LONGEST_RETENTION_MARGIN)
        kept: list[bytes] = []
        expired: list[bytes] = []
        for line in body.split(b"\n")[:-1]:
            is_expired = int(line.rpartition(b" ")[2]) < limit + margin
            (expired if is_expired else kept).append(line + b"\n")
        if expired:
            reason = f"older than the bucket keeps data: {self._quote(reply.message)}"
            self._ledger.set_aside(b"".join(expired).decode().rstrip("\n"), reason, len(expired))
        self._last_cut = b"".join(kept), limit
        return self._last_cut[0]

    async def _set_aside_refused(self, body: bytes, count: int, reply: Reply) -> int:
        """Returns how many lines were lost, or 0 if it takes a smaller request to tell."""
        listed = reply.listed_lines
        if listed and all(1 <= number <= count for number in listed):
            lines = body.decode().split("\n")
            text = "\n".join(lines[number - 1] for number in listed)
            self._ledger.set_aside(text, self._quote(next(iter(listed.values()))), len(listed))
            return len(listed)
        if count > 1 and reply.dropped < min(count, MOST_LINES_TO_FIND + 1):
            return 0
        if not reply.is_partial:
            await self._check_that_it_takes_a_line()
        lost = min(reply.dropped or 1, count)
        reason = f"HTTP {reply.status}: {self._quote(reply.message)}"
        if lost < count:
            reason = f"{lost} of these {count} lines were refused; {reason}"
        self._ledger.set_aside(body.decode().removesuffix("\n"), reason, lost)
        return lost

    async def _write(self, body: bytes) -> Reply:
        """Also fits the size of later requests to what the server and the line can carry."""
        assert self._client is not None
        try:
            async with asyncio.timeout(self._settings.timeout):
                reply = await self._client.write(body)
        except (aiohttp.ClientError, OSError) as error:
            # A thin line times out, and a proxy may hang up where it should answer 413.
            if len(body) > SMALLEST_BODY_AFTER_FAILURE:
                self._body_limit = max(len(body) // 2, SMALLEST_BODY_AFTER_FAILURE)
            raise SinkError(f"cannot reach InfluxDB: {describe(error)}") from None
        if reply.is_too_large:
            self._body_limit = len(body) // 2
        elif reply.is_success:
            self._body_limit = min(self._body_limit + self._body_limit // 16 + 1, LARGEST_BODY)
        return reply

    def _trouble(self, reply: Reply) -> SinkError:
        said = f" ({quoted})" if (quoted := self._quote(reply.message)) else ""
        problem = f"InfluxDB answered HTTP {reply.status}{said}; {advice(reply, self._settings)}"
        return SinkError(problem, reply.retry_after)

    def _quote(self, message: str) -> str:
        """A server's words, made short, and without our secrets, which a proxy may echo."""
        password = self._settings.password
        for secret in (credential(self._settings), password and password.get_secret_value()):
            if secret:
                message = message.replace(secret, "***")
        return " ".join(message[:1000].split())[:300]

    async def tend(self) -> None:
        if self._health_due is None:
            self._health_due = time.monotonic() + FIRST_HEALTH_AFTER
        elif time.monotonic() >= self._health_due:
            self._health_due = time.monotonic() + HEALTH_INTERVAL
            await self._write_health()

    async def _write_health(self) -> None:
        """Health is not stored, so what is refused is let go. It never holds up the readings."""
        now, pieces = now_ms(), []
        try:
            rows = self._source.health()
            for start in range(0, len(rows), HEALTH_ROWS_AT_ONCE):
                some = rows[start : start + HEALTH_ROWS_AT_ONCE]
                pieces.append(health_lines(self._source.collector, some, now))
                await asyncio.sleep(0)
            listed = self._source.listed_alarms()
            pieces.append(standing_alarm_lines(self._source.collector, listed, now))
        except Exception as bug:
            self._ledger.warn("the health figures could not be gathered", exc_info=bug)
        lines = b"".join(pieces)
        while lines:
            body, rest = _split(lines, self._body_limit)
            reply = await self._write(body)
            if reply.is_too_large and body.count(b"\n") > 1:
                continue
            if reply.is_refusal or reply.is_too_large:
                self._ledger.warn("health figures were refused", reason=self._quote(reply.message))
            elif not reply.is_success:
                raise self._trouble(reply)
            lines = rest

    async def idle(self) -> None:
        await asyncio.sleep(max((self._health_due or 0) - time.monotonic(), 0.01))

    async def say_goodbye(self) -> None:
        await self._write_health()

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            await client.close()
