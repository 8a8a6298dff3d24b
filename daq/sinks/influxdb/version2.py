"""InfluxDB 2.x and Cloud, through influxdb-client. It is apart because it is slow to import."""

from __future__ import annotations

import ssl
from typing import Any

import aiohttp
from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync
from influxdb_client.rest import ApiException

from daq.sinks.config import InfluxSettings
from daq.sinks.influxdb.clients import credential
from daq.sinks.influxdb.replies import Reply


class Version2:
    def __init__(self, settings: InfluxSettings, tls: ssl.SSLContext) -> None:
        self._bucket = settings.bucket
        options: dict[str, Any] = {
            "token": credential(settings),
            "org": settings.org,
            "timeout": aiohttp.ClientTimeout(),  # the sink keeps the time
            "ssl_context": tls,
            "allow_redirects": False,
        }
        self._client: Any = InfluxDBClientAsync(settings.url, **options)
        self._writer: Any = self._client.write_api()

    async def write(self, lines: bytes) -> Reply:
        try:
            is_stored = await self._writer.write(self._bucket, record=lines, write_precision="ns")
        except ApiException as error:
            body = error.body or b""
            body = body.encode() if isinstance(body, str) else body
            return Reply(error.status, body, error.headers or {})
        return Reply(204 if is_stored else 200)

    async def close(self) -> None:
        await self._client.close()
