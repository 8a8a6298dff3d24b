"""Webhooks, by `json://` and `jsons://`, with the payload that Apprise sends."""

from __future__ import annotations

import base64
from typing import Any

import aiohttp
import orjson

from daq.sinks.config import SinkSettings
from daq.sinks.network import describe
from daq.sinks.notify.address import FileRefused, Message, NotSent, context_for
from daq.sinks.notify.urls import Url

METHODS = ("POST", "GET", "DELETE", "PUT", "HEAD", "PATCH", "UPDATE", "OPTIONS")
LONGEST_RETRY_AFTER = 3600


async def call(method: str, url: str, settings: SinkSettings, verify: bool, **more: Any) -> int:
    """Returns the status of a success, or of a refusal of the content. Or raises NotSent."""
    if url.lower().startswith("https:"):
        more["ssl"] = await context_for(settings, verify)
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(settings.timeout)) as session,
            session.request(method, url, allow_redirects=False, **more) as reply,
        ):
            status, pause = reply.status, reply.headers.get("Retry-After", "")
    except (aiohttp.ClientError, OSError, ValueError) as error:
        raise NotSent(describe(error)) from None
    if 200 <= status < 300 or status in (400, 413, 415, 422):
        return status
    cure = "; give the address that it redirects to" if 300 <= status < 400 else ""
    raise NotSent(
        f"it answers HTTP {status}{cure}",
        lasting=status in (401, 403),
        retry_after=min(float(pause), LONGEST_RETRY_AFTER) if pause.isdecimal() else 0.0,
    )


class Webhook:
    def __init__(self, url: Url) -> None:
        self._url = url
        self._method = url.options.get("method", "POST").upper()
        if self._method not in METHODS:
            raise ValueError(f"should have a 'method' out of {', '.join(METHODS)}")
        self._headers = {"User-Agent": "daq", "Content-Type": "application/json"}
        if url.user:
            login = base64.b64encode(f"{url.user}:{url.password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {login}"
        self._headers |= {name.title(): value for name, value in url.headers.items()}
        port = f":{url.port}" if url.port else ""
        self._target = f"http{'s' if url.is_secure else ''}://{url.host}{port}{url.path}"

    @property
    def identity(self) -> str:
        return f"{self._target} {self._url.user} {sorted(self._url.options.items())}"

    def _payload(self, message: Message) -> dict[str, Any]:
        files = [message.attachment] if message.attachment else []
        payload: dict[str, Any] = {
            "version": "1.0",
            "title": message.title,
            "message": message.body,
            "attachments": [
                {"filename": name, "base64": base64.b64encode(data).decode(), "mimetype": kind}
                for name, kind, data in files
            ],
            "type": message.tone,
        }
        for key, value in self._url.marked(":").items():
            if key not in payload:
                payload[key] = value
            elif value:
                payload[value] = payload.pop(key)
            else:
                del payload[key]
        return payload

    async def send(self, message: Message, settings: SinkSettings) -> None:
        status = await call(
            self._method,
            self._target,
            settings,
            self._url.verify,
            params=self._url.marked("-"),
            headers=self._headers | {"Idempotency-Key": message.id},
            data=orjson.dumps(self._payload(message)),
        )
        if status >= 400:
            failure = FileRefused if message.attachment else NotSent
            raise failure(f"it answers HTTP {status}", lasting=True)
