"""One write request, to each version of InfluxDB. No client follows a redirect."""

from __future__ import annotations

import base64
import ssl
from abc import ABC, abstractmethod

import aiohttp

from daq.sinks.config import InfluxSettings
from daq.sinks.influxdb.replies import Reply

MAX_REPLY_BYTES = 4_000_000  # InfluxDB 3 may list every line of a batch


def credential(settings: InfluxSettings) -> str:
    """The secret as it stands in the Authorization header. Empty if there is none."""
    if settings.token:
        return settings.token.get_secret_value()
    if not settings.username:
        return ""
    password = settings.password.get_secret_value() if settings.password else ""
    return base64.b64encode(f"{settings.username}:{password}".encode()).decode()


class Client(ABC):
    scheme: str

    def __init__(self, settings: InfluxSettings, tls: ssl.SSLContext) -> None:
        self._settings = settings
        secret = credential(settings)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=tls),
            headers={"Authorization": f"{self.scheme} {secret}"} if secret else {},
            timeout=aiohttp.ClientTimeout(),  # the sink keeps the time
        )

    @abstractmethod
    async def write(self, lines: bytes) -> Reply: ...

    async def _post(self, path: str, query: dict[str, str | None], lines: bytes = b"") -> Reply:
        async with self._session.post(
            self._settings.url + path,
            params={key: value for key, value in query.items() if value is not None},
            data=lines,
            headers={"Content-Type": "text/plain; charset=utf-8"},
            allow_redirects=False,
        ) as response:
            body = bytearray()
            while len(body) < MAX_REPLY_BYTES and (piece := await response.content.readany()):
                body += piece
            return Reply(response.status, bytes(body), response.headers)

    async def close(self) -> None:
        await self._session.close()


class Version1(Client):
    scheme = "Basic"

    async def write(self, lines: bytes) -> Reply:
        database = self._settings.database or ""
        query = {"db": database, "rp": self._settings.retention_policy, "precision": "n"}
        reply = await self._post("/write", query, lines)
        if reply.status == 404 and b"database not found" in reply.body:
            name = database.replace("\\", "\\\\").replace('"', '\\"')
            if (await self._post("/query", {"q": f'CREATE DATABASE "{name}"'})).status == 200:
                return await self._post("/write", query, lines)
        return reply


class Version2(Client):
    """InfluxDB 2 and Cloud."""

    scheme = "Token"

    async def write(self, lines: bytes) -> Reply:
        query = {"org": self._settings.org, "bucket": self._settings.bucket, "precision": "ns"}
        return await self._post("/api/v2/write", query, lines)


class Version3(Client):
    scheme = "Bearer"

    async def write(self, lines: bytes) -> Reply:
        query = {"db": self._settings.database, "precision": "nanosecond", "accept_partial": "true"}
        return await self._post("/api/v3/write_lp", query, lines)


CLIENTS: dict[int, type[Client]] = {1: Version1, 2: Version2, 3: Version3}
