"""Gives the service its writer, with the routes to it and the output channels."""

from __future__ import annotations

from daq.service.parts import Parts
from daq.writes.audit import Audit
from daq.writes.outputs import Outputs
from daq.writes.routes import Routes
from daq.writes.writer import Writer


class Writes:
    def __init__(self, parts: Parts) -> None:
        self.writer = Writer(
            lambda: parts.config,
            parts.links,
            Audit(parts.store),
            why_held=parts.unit_guard.why_held,
        )
        self.routes = Routes(self.writer)
        self._outputs = Outputs(self.writer, parts.recorder.last_reading)

    def follow_reload(self) -> None:
        self._outputs.follow_reload()

    async def run(self) -> None:
        """Keeps the output channels of the config in force, until it is cancelled."""
        self.writer.audit.report_interrupted()
        try:
            await self._outputs.run()
        finally:
            await self.writer.close()
