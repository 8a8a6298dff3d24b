"""The routes that read the history."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager

import structlog
from aiohttp import web

from daq.clock import now_ms
from daq.errors import DaqError, UsageError
from daq.history.export import event_chunks, reading_chunks
from daq.history.names import check_names
from daq.history.reader import History
from daq.model import iso_time
from daq.store.format.database import DamagedFile
from daq.web.backend import Backend, Json
from daq.web.messages import YEAR, Query, Refusal, json_reply, with_text
from daq.web.readers import Readers

log = structlog.get_logger()

MAX_BUCKETS = 4000
MAX_TREND_YEARS = 10
MAX_EVENTS = 1000
MAX_DAMAGE_SHOWN = 10
CLIENT_PATIENCE = 60.0  # for a download to take its next chunk


class Archive:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        # Apart, so that long downloads leave room for the charts.
        self._queries = Readers(at_once=2, waiting=30, what="queries of the history")
        self._downloads = Readers(at_once=2, waiting=0, what="downloads")

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/points", self.points),
            web.get("/api/trend", self.trend),
            web.get("/api/events", self.events),
            web.get("/api/export", self.export, allow_head=False),
        ]

    async def points(self, request: web.Request) -> web.Response:
        def read(history: History) -> Json:
            points = [
                {"device": device, "point": name, "label": p.label, "unit": p.unit}
                for device, known in history.known_points().items()
                for name, p in known.items()
                if not p.is_text
            ]
            return {"points": points}

        return await self._answer(request, read)

    async def trend(self, request: web.Request) -> web.Response:
        query = Query(request, "device", "point", "from", "to", "buckets")
        device, point = query.required("device"), query.required("point")
        (start, end), buckets = query.period(), query.count("buckets", 600, MAX_BUCKETS)
        if end - start > MAX_TREND_YEARS * YEAR:
            raise UsageError(f"'from' and 'to' may be at most {MAX_TREND_YEARS} years apart")

        def read(history: History) -> Json:
            if not (found := history.trend(device, point, start, end, buckets)):
                check_names(history, [device], [point])
            series = [{"unit": one.unit, "points": list(map(tuple, one.points))} for one in found]
            return {"from": start, "to": end, "series": series}

        return await self._answer(request, read)

    async def events(self, request: web.Request) -> web.Response:
        query = Query(request, "device", "point", "from", "to", "limit")
        chosen = *query.times(now_ms()), query.names("device"), query.names("point")
        limit = query.count("limit", 200, MAX_EVENTS)

        def read(history: History) -> Json:
            found = history.latest_events(limit + 1, *chosen)
            events = [with_text(event.as_json()) for event in found[:limit]]
            return {"events": events, "more": len(found) > limit}

        return await self._answer(request, read)

    async def _answer(self, request: web.Request, read: Callable[[History], Json]) -> web.Response:
        history = History(self._backend.data_dir)
        async with self._queries.take() as reader:
            if request.transport is None:
                raise Refusal(408, "the client left while it waited for its turn")
            with self._noticing_damage():
                found = await reader.call(lambda: read(history))
        damage = [str(each) for each in history.skipped[:MAX_DAMAGE_SHOWN]]
        return json_reply({**found, "damage": damage})

    async def export(self, request: web.Request) -> web.StreamResponse:
        query = Query(request, "device", "point", "from", "to", "events", "decimal_comma")
        (start, end), devices, points = query.period(), query.names("device"), query.names("point")
        events, comma = query.flag("events"), query.flag("decimal_comma")
        history = History(self._backend.data_dir)

        def read() -> Generator[bytes, None, None]:
            chosen = start, end, devices, points
            if events:
                yield from event_chunks(history.events(*chosen), decimal_comma=comma)
            else:
                check_names(history, devices, points)
                yield from reading_chunks(history.scans(*chosen), decimal_comma=comma)
            if history.skipped:
                raise DaqError(f"the export is incomplete: {history.skipped[0]}")

        what = "events" if events else "readings"
        name = "-".join([self._backend.collector, *devices, *points, what, iso_time(end)[:10]])
        name = re.sub(r"[^A-Za-z0-9_.-]+", "_", name)
        response = web.StreamResponse(
            headers={
                "Content-Type": "text/csv; charset=utf-8",
                "Content-Disposition": f'attachment; filename="{name}.csv"',
            }
        )
        try:
            await self._stream(request, response, read())
        except Exception as error:
            if not response.prepared:
                raise
            # A download that is cut off shows as failed. One that just ended would look whole.
            if request.transport:
                log.warning("a download was cut off", reason=str(error) or type(error).__name__)
                request.transport.abort()
        return response

    async def _stream(
        self,
        request: web.Request,
        response: web.StreamResponse,
        chunks: Generator[bytes, None, None],
    ) -> None:
        async with self._downloads.take() as reader:
            try:
                with self._noticing_damage():
                    while chunk := await reader.call(lambda: next(chunks, b"")):
                        await response.prepare(request)
                        await asyncio.wait_for(response.write(chunk), CLIENT_PATIENCE)
            finally:
                reader.call(chunks.close)

    @contextmanager
    def _noticing_damage(self) -> Iterator[None]:
        try:
            yield
        except DamagedFile as error:
            self._backend.report_damage(error)
            raise
