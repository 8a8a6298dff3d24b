"""The routes for batches and notes."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable

from aiohttp import web

from daq.batches import signing, typed
from daq.batches.keeper import Conflict
from daq.batches.records import NoSuchBatch, Records
from daq.clock import now_ms
from daq.errors import UsageError
from daq.timespec import parse_time
from daq.web.backend import Backend, Json
from daq.web.messages import Query, Refusal, json_reply, read_object, refuse_unknown
from daq.web.readers import Readers
from daq.web.roles import caller_of, needs, place_of, who

MAX_BODY = 64 * 1024
MAX_LISTED = 1000
MAX_DAMAGE_SHOWN = 10
Handler = Callable[[web.Request], Awaitable[Json]]


class BatchRoutes:
    def __init__(self, backend: Backend) -> None:
        self._batches, self._zone = backend.batches, backend.zone
        self._keeper, self._accounts = backend.batches.keeper, backend.accounts
        self._queries = Readers(at_once=2, waiting=30, what="queries of batches")

    def routes(self) -> list[web.RouteDef]:
        operating = needs("operator")
        return [
            web.get("/api/batches", _replying(self.find)),
            web.get("/api/batches/running", _replying(self.running)),
            web.get("/api/batches/{id}", _replying(self.show)),
            web.post("/api/batches/start", operating(_replying(self.start))),
            web.post("/api/batches/stop", operating(_replying(self.stop))),
            web.post("/api/batches/next", operating(_replying(self.next_fields))),
            web.post("/api/batches/mark", operating(_replying(self.mark))),
            web.post("/api/batches/{id}/correct", operating(_replying(self.correct))),
            web.post("/api/batches/{id}/sign", needs("engineer")(_replying(self.sign))),
            web.get("/api/notes", _replying(self.notes)),
            web.post("/api/notes", operating(_replying(self.note))),
        ]

    async def find(self, request: web.Request) -> Json:
        known = "group", "from", "to", "field", "verdict", "limit"
        query = Query(request, *known, repeatable=["field"], zone=self._zone())
        period, limit = query.times(now_ms()), query.count("limit", 200, MAX_LISTED)
        wanted = typed.pairs(query.names("field")), typed.verdict(query.optional("verdict"))

        def read(records: Records) -> Json:
            found = records.find(query.optional("group"), *period, *wanted)[::-1]
            return {"batches": [b.as_row() for b in found[:limit]], "more": len(found) > limit}

        return await self._read(read)

    async def running(self, request: web.Request) -> Json:
        return {"groups": self._batches.status()}

    async def show(self, request: web.Request) -> Json:
        def read(records: Records) -> Json:
            batch = records.get(request.match_info["id"])
            return batch.as_json() | {"notes": [each.as_json() for each in records.notes_of(batch)]}

        return await self._read(read) | {
            "progress": self._batches.progress(request.match_info["id"])
        }

    async def notes(self, request: web.Request) -> Json:
        query = Query(request, "group", "from", "to", "limit", zone=self._zone())
        period, limit = query.times(now_ms()), query.count("limit", 200, MAX_LISTED)

        def read(records: Records) -> Json:
            found = records.notes(query.optional("group"), *period)[::-1]
            return {"notes": [each.as_json() for each in found[:limit]], "more": len(found) > limit}

        return await self._read(read)

    async def start(self, request: web.Request) -> Json:
        body, by = await self._body(request, "group", "fields")
        batch = self._batches.start(_text(body, "group"), body.get("fields", {}), by)
        await self._keeper.stored()
        return batch.as_json()

    async def stop(self, request: web.Request) -> Json:
        """With `id`, a page that is out of date cannot stop the batch after the one it shows."""
        body, by = await self._body(request, "group", "id")
        running = self._keeper.running(group := _text(body, "group"))
        if running and body.get("id") not in (None, running.id):
            raise Conflict(f"that batch has ended; {running.id} is running now")
        return (await self._batches.judged(self._batches.stop(group, by))).as_json()

    async def next_fields(self, request: web.Request) -> Json:
        body, _ = await self._body(request, "group", "fields")
        kept = self._keeper.set_next_fields(_text(body, "group"), body.get("fields", {}))
        await self._keeper.stored()
        return {"fields": kept}

    async def mark(self, request: web.Request) -> Json:
        body, by = await self._body(request, "group", "fields", "from", "to", "why")
        period, why = (self._time(body, "from"), self._time(body, "to")), _text(body, "why")
        marking = self._keeper.mark(_text(body, "group"), *period, body.get("fields", {}), by, why)
        return (await self._batches.judged(await asyncio.shield(marking))).as_json()

    async def correct(self, request: web.Request) -> Json:
        body, by = await self._body(request, "fields", "why")
        batch_id, why = request.match_info["id"], _text(body, "why")
        batch = await self._keeper.correct(batch_id, body.get("fields", {}), by, why)
        await self._keeper.stored()
        return batch.as_json()

    async def sign(self, request: web.Request) -> Json:
        body, user = await read_object(request), caller_of(request).user
        refuse_unknown(body, ("meaning", "password", "user", "digest"), "key")
        login = user.login if user and "user" not in body else _text(body, "user")
        if user and self._accounts.find(login.strip()) != user:
            raise Refusal(403, f"you are signed in as {user.login}, and can sign as nobody else")
        batch = await signing.sign(
            *(self._keeper, self._accounts, place_of(request)),
            batch_id=request.match_info["id"],
            login=login,
            password=_text(body, "password"),
            meaning=_text(body, "meaning"),
            digest=_text(body, "digest") if "digest" in body else None,
        )
        return batch.as_json()

    async def note(self, request: web.Request) -> Json:
        body, by = await self._body(request, "group", "text", "at")
        time = None if body.get("at") is None else self._time(body, "at")
        note = self._keeper.note(_text(body, "group"), _text(body, "text"), by, time)
        await self._keeper.stored()
        return note.as_json()

    async def _body(self, request: web.Request, *known: str) -> tuple[Json, str]:
        body = await read_object(request, MAX_BODY)
        refuse_unknown(body, (*known, "by"), "key")
        return body, who(request, body)

    def _time(self, body: Json, key: str) -> int:
        text = _text(body, key)[:100]
        try:
            return parse_time(text, now_ms(), end=key == "to", zone=self._zone())
        except UsageError as error:
            raise UsageError(f"'{key}': {error}") from None

    async def _read(self, read: Callable[[Records], Json]) -> Json:
        records = Records(self._keeper.history())
        async with self._queries.take() as reader:
            found = await reader.call(lambda: read(records))
        return found | {"damage": list(map(str, records.history.skipped[:MAX_DAMAGE_SHOWN]))}


def _text(body: Json, key: str) -> str:
    if not isinstance(text := body.get(key), str):
        raise UsageError(f"'{key}' is needed, as text")
    return text


def _replying(handler: Handler) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def reply(request: web.Request) -> web.Response:
        try:
            return json_reply(await handler(request))
        except (NoSuchBatch, Conflict) as error:
            raise Refusal(409 if isinstance(error, Conflict) else 404, str(error)) from None

    return reply
