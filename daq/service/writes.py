"""Guarded writes."""

from typing import Any

from daq.service.control import Handler
from daq.service.parts import Parts


class Writer:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def handlers(self) -> dict[str, Handler]:
        return {}

    async def run(self) -> None:
        """Keeps the output channels of the config in force, until it is cancelled."""

    async def mqtt_command(self, command: dict[str, Any]) -> dict[str, Any]:
        return {"outcome": "refused", "message": "nothing is writable"}

    async def http_command(self, command: dict[str, Any], client: str) -> dict[str, Any]:
        return {"outcome": "refused", "message": "nothing is writable"}
