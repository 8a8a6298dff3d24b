"""The routes that read the history."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC

import orjson
import structlog
from aiohttp import web

from daq.clock import now_ms
from daq.errors import DaqError, UsageError
from daq.history.intervals import parse_every
from daq.history.marks import marks
from daq.history.names import Name, find_points
from daq.history.overlay import bucket_edges, overlay
from daq.history.reader import History
from daq.history.tables.answer import answer
from daq.history.tables.table import Question, parse_statistics
from daq.model import iso_time
from daq.store.format.database import DamagedFile
from daq.timezones import find_zone
from daq.web.backend import Backend, Json
from daq.web.messages import YEAR, Query, Refusal, find_group, json_reply, with_text
from daq.web.readers import Readers

log = structlog.get_logger()

MAX_BUCKETS = 4000
MAX_TREND_YEARS = 10
MAX_TREND_CELLS = 250_000  # points times buckets
MAX_EVENTS = 1000
MAX_MARKS = 500
MAX_NAMES_IN_FILE_NAME = 4
MAX_DAMAGE_SHOWN = 10
CLIENT_PATIENCE = 60.0  # for a download to take its next chunk
CHOICE = ("group", "device", "point")
TABLE = ("events", "every", "wide", "stat", "timezone", "format", "decimal_comma")
CONTENT_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "jsonl": "application/jsonl",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
}


class Archive:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        # Apart, so that long downloads leave room for the charts.
        self._queries = Readers(at_once=2, waiting=30, what="queries of the history")
        self._downloads = Readers(at_once=2, waiting=0, what="downloads")

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/points", self.points),
            web.get("/api/groups", self.groups),
            web.get("/api/trend", self.trend),
            web.get("/api/trends", self.trends),
            web.get("/api/marks", self.marks),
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

    async def groups(self, request: web.Request) -> web.Response:
        groups = [
            {"name": name, "label": label, "points": [{"device": d, "point": p} for d, p in points]}
            for name, (label, points) in self._backend.groups().items()
        ]
        return json_reply({"groups": groups, "timezone": str(self._backend.zone())})

    async def trends(self, request: web.Request) -> web.Response:
        query = self._query(request, *CHOICE, "from", "to", "buckets", repeatable=CHOICE)
        devices, points, grouped = (
            query.names("device"),
            query.names("point"),
            self._group_points(query),
        )
        if not (devices or points or grouped):
            raise UsageError("'group', 'device' or 'point' is needed")
        buckets = query.count("buckets", 600, MAX_BUCKETS)
        edges = bucket_edges(*_period_of_trend(query), buckets)
        start, end = int(edges[0]), int(edges[-1])

        def read(history: History) -> Json:
            names = find_points(history, devices, points, grouped)
            owners = {device for device, _ in names} or devices
            with history.statistics(start, end, owners, names) as statistics:
                if (count := len(statistics.keys)) * buckets > MAX_TREND_CELLS:
                    most = MAX_TREND_CELLS // count
                    raise UsageError(f"for {count} points, 'buckets' may be at most {most}")
                series = [  # here and one by one, so that the event loop is not held up
                    orjson.Fragment(orjson.dumps(each, option=orjson.OPT_SERIALIZE_NUMPY))
                    for each in overlay(statistics, names, edges)
                ]
            return {"from": start, "to": end, "step": int(edges[1]) - start, "series": series}

        return await self._answer(request, read)

    async def trend(self, request: web.Request) -> web.Response:
        query = self._query(request, "device", "point", "from", "to", "buckets")
        device, point = query.required("device"), query.required("point")
        (start, end), buckets = _period_of_trend(query), query.count("buckets", 600, MAX_BUCKETS)

        def read(history: History) -> Json:
            if not (found := history.trend(device, point, start, end, buckets)):
                find_points(history, [device], [point])
            series = [{"unit": one.unit, "points": list(map(tuple, one.points))} for one in found]
            return {"from": start, "to": end, "series": series}

        return await self._answer(request, read)

    async def marks(self, request: web.Request) -> web.Response:
        query = self._query(request, "group", "point", "from", "to", repeatable=CHOICE)
        points, grouped, period = query.names("point"), self._group_points(query), query.period()
        if not (points or grouped):
            raise UsageError("'group' or 'point' is needed")
        groups = self._backend.groups()

        def read(history: History) -> Json:
            named = find_points(history, [], points)
            sharing = [name for name, group in groups.items() if set(group.points) & set(named)]
            whose = [*query.names("group"), *sharing]
            found, more = marks(history, grouped + named, whose, *period, MAX_MARKS)
            return {"events": [with_text(event.as_json()) for event in found], "more": more}

        return await self._answer(request, read)

    async def events(self, request: web.Request) -> web.Response:
        query = self._query(request, "device", "point", "from", "to", "limit")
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

    def _query(self, request: web.Request, *known: str, repeatable: Collection[str] = ()) -> Query:
        return Query(request, *known, repeatable=repeatable, zone=self._backend.zone())

    def _group_points(self, query: Query) -> list[Name]:
        groups = self._backend.groups()
        return [point for name in query.names("group") for point in find_group(groups, name).points]

    async def export(self, request: web.Request) -> web.StreamResponse:
        query = self._query(request, *CHOICE, *TABLE, "from", "to", repeatable=CHOICE)
        asked, grouped = _question(query), self._group_points(query)
        history = History(self._backend.data_dir)

        def is_awaited(rows: int, reached: int) -> None:
            if request.transport is None:
                raise Refusal(408, "the client left")

        def read() -> Generator[bytes, None, None]:
            names = find_points(
                history, asked.devices, query.names("point"), grouped, events=asked.events
            )
            yield from answer(history, replace(asked, points=names), is_awaited)
            if history.skipped:
                raise DaqError(f"the export is incomplete: {history.skipped[0]}")

        chosen = [name for key in CHOICE for name in query.names(key)][:MAX_NAMES_IN_FILE_NAME]
        what = "events" if asked.events else query.optional("every") or "readings"
        name = "-".join([self._backend.collector, *chosen, what, iso_time(asked.end or 0)[:10]])
        name = re.sub(r"[^A-Za-z0-9_.-]+", "_", name)
        response = web.StreamResponse(
            headers={
                "Content-Type": CONTENT_TYPES[asked.format],
                "Content-Disposition": f'attachment; filename="{name}.{asked.format}"',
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


def _period_of_trend(query: Query) -> tuple[int, int]:
    start, end = query.period()
    if end - start > MAX_TREND_YEARS * YEAR:
        raise UsageError(f"'from' and 'to' may be at most {MAX_TREND_YEARS} years apart")
    return start, end


def _question(query: Query) -> Question:
    if timezone := query.optional("timezone"):
        try:
            query.zone = find_zone(timezone)
        except ValueError as error:
            raise UsageError(f"'timezone': {error}") from None
    (start, end), every = query.period(), query.optional("every")
    asked = Question(
        start=start,
        end=end,
        devices=query.names("device"),
        is_group=bool(query.names("group")),
        groups=query.names("group"),
        events=query.flag("events"),
        every=None if every is None else parse_every(every),
        wide=query.flag("wide"),
        statistics=parse_statistics(query.names("stat")),
        zone=query.zone or UTC,
        local_times=bool(timezone),
        format=query.optional("format") or "csv",
        decimal_comma=query.flag("decimal_comma"),
    )
    asked.check("")
    return asked
