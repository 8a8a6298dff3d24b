"""InfluxDB 2 and 3, as their documentation describes the replies to a write.

It parses nothing: the point `unparsable` stands for a line that does not parse, and `conflict` for
one whose field has another type in the database.
"""

import asyncio
import ssl
import time

from aiohttp import web

from daq.model import iso_time
from tests.support.servers import HOST, free_port

TOKEN = "t0ken-of-the-plant=="


class StandIn:
    def __init__(self, version, tls=None):
        self.version = version
        self.port = free_port()
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.port}"
        self.token = TOKEN
        self.has_bucket = True
        self.max_body = 10_000_000
        self.hangs_up_over = 10_000_000
        self.answer = None  # makes the reply to every request, while it is set
        self.oldest = None  # gives the oldest time that Cloud takes, in milliseconds
        self.flushed = None  # an event for which the reply to readings waits
        self.lines = []  # all but health, in the order of arrival
        self.request_times = []
        self._tls = tls

    def settings(self, **changes):
        own = {"org": "acme", "bucket": "daq"} if self.version == 2 else {"database": "daq"}
        common = {"type": "influxdb", "version": str(self.version), "url": self.url}
        return common | own | {"token": TOKEN} | changes

    @property
    def values(self):
        """Of the points that are stored: one that is written again replaces itself."""
        lines = dict.fromkeys(self.lines)
        return [float(line.partition(" value=")[2].partition(",")[0]) for line in lines]

    async def _write(self, request):
        self.request_times.append(time.monotonic())
        if request.content_length > self.hangs_up_over:
            request.transport.abort()
            await asyncio.sleep(0)
            return web.Response(status=413)
        body = await request.read()
        if self.answer:
            return self.answer(request)
        scheme = "Token" if self.version == 2 else "Bearer"
        if request.headers.get("Authorization") != f"{scheme} {self.token}":
            return self._error(401, "unauthorized access")
        if len(body) > self.max_body:
            return self._error(413, "request too large")
        lines = body.decode().removesuffix("\n").split("\n")
        reply = (self._version_2 if self.version == 2 else self._version_3)(request.query, lines)
        if self.flushed and not lines[0].startswith("health,"):
            await self.flushed.wait()
        return reply

    def _error(self, status, message, **more):
        key = "message" if self.version == 2 else "error"
        return web.json_response({key: message, **more}, status=status)

    def _keep(self, lines):
        """Returns the numbers of the refused lines."""
        refused = []
        for number, line in enumerate(lines, start=1):
            if "point=conflict" in line or "point=unparsable" in line:
                refused.append(number)
            elif not line.startswith("health,"):
                self.lines.append(line)
        return refused

    def _version_2(self, query, lines):
        if not self.has_bucket or (query["org"], query["bucket"]) != ("acme", "daq"):
            return self._error(404, f'bucket "{query["bucket"]}" not found')
        if query["precision"] != "ns":
            return self._error(400, "invalid precision")
        first = min(int(line.rpartition(" ")[2]) for line in lines) // 1_000_000
        if self.oldest and first < (oldest := self.oldest()):
            limit, seen = (iso_time(each).replace("Z", "+00:00") for each in (oldest, first))
            return self._error(
                400,
                "data in table reading is outside of the retention period: minimum acceptable "
                f"timestamp is {limit}, but observed timestamp {seen} is older.",
            )
        if any("point=unparsable" in line for line in lines):
            return self._error(400, "unable to parse a line")
        if refused := self._keep(lines):
            return self._error(422, f"partial write: field type conflict dropped={len(refused)}")
        return web.Response(status=204)

    def _version_3(self, query, lines):
        if (query["db"], query["precision"]) != ("daq", "nanosecond"):
            return self._error(400, "invalid query parameters")
        if refused := self._keep(lines):
            listed = [{"line_number": at, "error_message": "invalid column type"} for at in refused]
            return self._error(400, "partial write of line protocol occurred", data=listed)
        return web.Response(status=204)

    async def __aenter__(self):
        app = web.Application(client_max_size=10_000_000)
        app.router.add_post(
            "/api/v2/write" if self.version == 2 else "/api/v3/write_lp", self._write
        )
        context = None
        if self._tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self._tls.server_cert, self._tls.server_key)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, HOST, self.port, ssl_context=context).start()
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()
