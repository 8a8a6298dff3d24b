"""The routes that look at the running service, or act on it."""

from __future__ import annotations

import asyncio
from typing import Any

from aiohttp import web

from daq.alarms.ledger import MAX_SHELVING_DAYS
from daq.config_types import seconds
from daq.errors import UsageError
from daq.web.backend import Backend, Json
from daq.web.guard import Guard
from daq.web.messages import (
    Refusal,
    client_of,
    json_reply,
    read_object,
    refuse_unknown,
    with_text,
)
from daq.web.roles import caller_of, needs, place_of, who

MAX_ALARMS_BODY = 256 * 1024
ALARM_KEY = ("device", "point", "code")
WRITE_STATUS = {"refused": 409, "failed": 502, "mismatch": 502, "unknown": 502}


class Api:
    def __init__(self, backend: Backend, guard: Guard) -> None:
        self._backend, self._guard = backend, guard

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self.healthz),
            web.get("/readyz", self.readyz),
            web.get("/api/limits", self.limits),
            web.get("/api/alarms", self.alarms),
            web.post("/api/alarms/acknowledge", self.acknowledge),
            web.post("/api/alarms/shelve", self.shelve),
            web.get("/api/diagnostics", self.diagnostics),
            web.post("/api/diagnostics/reset", self.reset_diagnostics),
            web.post("/api/write", self.write),
        ]

    async def healthz(self, request: web.Request) -> web.Response:
        return self._verdict(request, self._backend.monitor.why_not_alive(), "not alive")

    async def readyz(self, request: web.Request) -> web.Response:
        return self._verdict(request, self._backend.monitor.why_not_ready(), "not ready")

    def _verdict(self, request: web.Request, problem: str | None, summary: str) -> web.Response:
        if problem is None:
            return web.Response(text="ok\n")
        try:  # the cause names links and folders, so it is not for everyone
            self._guard.check_host(request)
            self._guard.check_access(request)
        except Refusal:
            return web.Response(status=503, text=f"{summary}\n")
        return web.Response(status=503, text=f"{summary}: {problem}\n")

    async def limits(self, request: web.Request) -> web.Response:
        return json_reply({"limits": self._backend.monitor.limits()})

    async def alarms(self, request: web.Request) -> web.Response:
        return json_reply(
            {"alarms": [with_text(row) for row in self._backend.alarm_actions.listing()]}
        )

    @needs("operator")
    async def acknowledge(self, request: web.Request) -> web.Response:
        body = await read_object(request, MAX_ALARMS_BODY)
        refuse_unknown(body, ("alarms", "by", "comment"), "key")
        by, comment = who(request, body), _comment(body)
        rows, changed = self._still_listed(body)
        done = await self._backend.alarm_actions.acknowledge(rows, by, comment)
        return json_reply({"acknowledged": len(done), "changed": changed})

    @needs("operator")
    async def shelve(self, request: web.Request) -> web.Response:
        body = await read_object(request, MAX_ALARMS_BODY)
        refuse_unknown(body, ("alarms", "by", "comment", "duration"), "key")
        by, comment, duration = who(request, body), _comment(body), _duration(body)
        rows, changed = self._still_listed(body)
        done = await self._backend.alarm_actions.shelve(rows, duration, by, comment)
        return json_reply({"shelved" if duration else "unshelved": len(done), "changed": changed})

    def _still_listed(self, body: Json) -> tuple[list[Json], int]:
        """The rows of the alarms that a request names, and how many of those have changed."""
        asked = _alarms_asked(body.get("alarms"))
        listed = {_key(row): row for row in self._backend.alarm_actions.listing()}
        # With `since`, an excursion that began after the operator looked is left alone.
        rows = [
            listed[key]
            for key, since in asked.items()
            if key in listed and since in (None, listed[key]["since"])
        ]
        if not rows:
            raise Refusal(409, "the alarm has left the list, or has been raised again since")
        return rows, len(asked) - len(rows)

    async def diagnostics(self, request: web.Request) -> web.Response:
        return json_reply(self._backend.monitor.diagnostics())

    @needs("operator")
    async def reset_diagnostics(self, request: web.Request) -> web.Response:
        body = await read_object(request)
        refuse_unknown(body, ("by",), "key")
        self._backend.monitor.reset_counters(who(request, body))
        return await self.diagnostics(request)

    @needs("engineer")
    async def write(self, request: web.Request) -> web.Response:
        self._check_may_write(request)
        command = await read_object(request)
        self._check_may_write(request)  # a reload may have come while the body was on its way
        user = caller_of(request).user
        writing = self._backend.writer.http_command(
            command, client_of(request), user.at(place_of(request)) if user else None
        )
        # Shielded: a write that has begun must end, and be recorded, even if the port closes.
        reply = await asyncio.shield(writing)
        return json_reply(reply, WRITE_STATUS.get(reply["outcome"], 200))

    def _check_may_write(self, request: web.Request) -> None:
        if not self._guard.settings.writes:
            raise Refusal(403, "writes over HTTP are off; set web.writes: true")
        self._guard.admit(request)


def _comment(body: Json) -> str | None:
    if not isinstance(comment := body.get("comment"), str | None):
        raise UsageError("'comment' should be text")
    return comment


def _duration(body: Json) -> float:
    try:
        length = seconds(body.get("duration"))
    except ValueError as error:
        raise UsageError(f"'duration' {error}") from None
    if not (isinstance(length, int | float) and 0 <= length <= MAX_SHELVING_DAYS * 86_400):
        raise UsageError(f"'duration' should be like 30m, up to {MAX_SHELVING_DAYS}d; 0 unshelves")
    return length


def _key(alarm: Json) -> tuple[str | None, ...]:
    return tuple(alarm.get(part) for part in ALARM_KEY)


def _alarms_asked(given: Any) -> dict[tuple[str | None, ...], str | None]:
    if not (isinstance(given, list) and given and all(map(_names_an_alarm, given))):
        raise UsageError("'alarms' should list objects with 'device', 'point' and 'code' as text")
    return {_key(alarm): alarm.get("since") for alarm in given}


def _names_an_alarm(given: Any) -> bool:
    return (
        isinstance(given, dict)
        and isinstance(given.get("code"), str)
        and isinstance(given.get("device", 0), str | None)  # null for an alarm about daq itself
        and all(isinstance(given.get(key), str | None) for key in ("point", "since"))
    )
