"""Reads requests strictly, and writes JSON replies."""

from __future__ import annotations

import asyncio
import json
import math
from collections.abc import Collection, Mapping
from datetime import tzinfo
from typing import Any

import orjson
from aiohttp import web

from daq.clock import now_ms
from daq.config_types import suggest
from daq.errors import UsageError
from daq.model import Value
from daq.timespec import parse_time
from daq.web.backend import Group, Json

MAX_BODY = 4096
BODY_PATIENCE = 10.0
MAX_PARAMETER_LENGTH = 100
YEAR = 366 * 86_400_000


class Refusal(Exception):
    """Ends a request with this status. A UsageError ends one with 400."""

    def __init__(self, status: int, reason: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(reason)
        self.status, self.headers = status, headers


def json_reply(body: Any, status: int = 200, headers: dict[str, str] | None = None) -> web.Response:
    data = orjson.dumps(body)
    return web.Response(body=data, status=status, headers=headers, content_type="application/json")


def with_text(row: Json) -> Json:
    """Adds the value as text, because JavaScript rounds a 64-bit integer and respells a float."""
    value: Value = row["value"]
    row["text"] = None if value is None else str(value)
    return row


def client_of(request: web.Request) -> str:
    return request.remote or "unknown"


async def read_body(request: web.Request, limit: int = MAX_BODY) -> bytes:
    too_large = Refusal(413, f"the body may have at most {limit} bytes")
    if (request.content_length or 0) > limit:
        raise too_large
    body = b""
    try:
        async with asyncio.timeout(BODY_PATIENCE):
            while piece := await request.content.read(limit + 1):
                if len(body := body + piece) > limit:
                    raise too_large
    except TimeoutError:
        raise Refusal(408, f"the body did not arrive within {BODY_PATIENCE:.0f} s") from None
    except (ConnectionError, web.RequestPayloadError):
        raise UsageError("the body is incomplete") from None
    return body


async def read_object(request: web.Request, limit: int = MAX_BODY) -> Json:
    body = await read_body(request, limit)
    try:
        found = json.loads(
            body, object_pairs_hook=_without_repeats, parse_float=_finite, parse_constant=_finite
        )
        json.dumps(found, ensure_ascii=False).encode()  # half a surrogate pair is no text
    except json.JSONDecodeError as error:
        raise UsageError(f"the body is not JSON: {error}") from None
    except (ValueError, RecursionError):
        raise UsageError("the body is not JSON in UTF-8, or is nested too deeply") from None
    if not isinstance(found, dict):
        raise UsageError("the body should be a JSON object")
    return found


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    found: Json = {}
    for key, value in pairs:
        if key in found:
            raise UsageError(f"the key {key[:MAX_PARAMETER_LENGTH]!r} is given twice")
        found[key] = value
    return found


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise UsageError(f"{text[:MAX_PARAMETER_LENGTH]} is not a finite number")
    return number


def refuse_unknown(given: Collection[str], known: Collection[str], what: str) -> None:
    for key in given:
        if key not in known:
            key = key[:MAX_PARAMETER_LENGTH]
            raise UsageError(f"unknown {what} {key!r}; {suggest(key, known)}")


def find_group(groups: Mapping[str, Group], name: str) -> Group:
    if name not in groups:
        name = name[:MAX_PARAMETER_LENGTH]
        raise UsageError(f"no group is named '{name}'; {suggest(name, groups)}")
    return groups[name]


class Query:
    """A request's parameters. A misspelt one is refused, or it would change the answer unseen."""

    def __init__(
        self,
        request: web.Request,
        *known: str,
        repeatable: Collection[str] = (),
        zone: tzinfo | None = None,
    ) -> None:
        self._given, self.zone = request.query, zone
        refuse_unknown(self._given, known, "parameter")
        for key, text in self._given.items():
            if len(self._given.getall(key)) > 1 and key not in repeatable:
                raise UsageError(f"'{key}' is given twice")
            if not (0 < len(text) <= MAX_PARAMETER_LENGTH and text.isprintable()):
                raise UsageError(f"'{key}' should have 1 to {MAX_PARAMETER_LENGTH} characters")

    def required(self, key: str) -> str:
        if key not in self._given:
            raise UsageError(f"'{key}' is needed")
        return self._given[key]

    def optional(self, key: str) -> str | None:
        return self._given.get(key)

    def names(self, key: str) -> list[str]:
        """None or one, unless it is repeatable, in the form that the history takes."""
        return self._given.getall(key, [])

    def count(self, key: str, default: int, most: int) -> int:
        text = self._given.get(key, str(default))
        if not (text.isascii() and text.isdigit() and 1 <= int(text) <= most):
            raise UsageError(f"'{key}' should be a whole number from 1 to {most}")
        return int(text)

    def flag(self, key: str) -> bool:
        if (text := self._given.get(key, "false")) not in ("true", "false"):
            raise UsageError(f"'{key}' should be true or false")
        return text == "true"

    def times(self, now: int) -> tuple[int | None, int | None]:
        """`from` and `to`, where they are given."""
        start, end = self._time("from", now), self._time("to", now)
        if start is not None and end is not None and start >= end:
            raise UsageError("'from' should be before 'to'")
        return start, end

    def period(self) -> tuple[int, int]:
        """`from` is needed, and `to` is now unless it is given."""
        now = now_ms()
        start, end = self.times(now)
        if start is None:
            raise UsageError("'from' is needed, such as -2h or 2026-01-05T14:30:00Z")
        end = now if end is None else end
        if start >= end:
            raise UsageError("'from' is in the future")
        return start, end

    def _time(self, key: str, now: int) -> int | None:
        if key not in self._given:
            return None
        try:
            time = parse_time(self._given[key], now, end=key == "to", zone=self.zone)
        except UsageError as error:
            raise UsageError(f"'{key}': {error}") from None
        if not 0 <= time < 1000 * YEAR:
            raise UsageError(f"'{key}' should be after 1970, and in this millennium")
        return time
