"""The routes that show an instrument's settings. They only read from it."""

from __future__ import annotations

import asyncio

from aiohttp import web

from daq import clock
from daq.config_types import suggest
from daq.errors import DaqError
from daq.model import iso_time
from daq.web.backend import Backend, Json
from daq.web.messages import Refusal, json_reply, refuse_unknown

SHARED_FOR = 5.0  # seconds, so that no number of browsers can keep a line busy


class SettingsApi:
    def __init__(self, backend: Backend) -> None:
        self._instruments = backend.writer
        self._reads: dict[str, asyncio.Task[Json | DaqError]] = {}

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/settings", self.settings)]

    async def settings(self, request: web.Request) -> web.Response:
        refuse_unknown(request.query, ("device",), "parameter")
        devices = self._instruments.devices_with_settings()
        if (device := request.query.get("device")) is None:
            return json_reply({"devices": devices})
        if device not in (names := [each["device"] for each in devices]):
            raise Refusal(404, f"no device of that name has settings; {suggest(device, names)}")
        if device not in self._reads:
            self._reads[device] = asyncio.create_task(self._read(device))
        if isinstance(found := await asyncio.shield(self._reads[device]), DaqError):
            raise Refusal(502, str(found))
        return json_reply(found)

    async def _read(self, device: str) -> Json | DaqError:
        try:
            return await self._instruments.settings(device) | {"time": iso_time(clock.now_ms())}
        except DaqError as error:
            return error
        finally:
            asyncio.get_running_loop().call_later(SHARED_FOR, self._reads.pop, device)
