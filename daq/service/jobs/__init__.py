"""Jobs and text inputs in the running service. Each is imported once a config has one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from daq.alarms.ledger import SERVICE
from daq.config import Config
from daq.errors import UsageError
from daq.service.parts import Parts
from daq.service.tasks import Supervisor
from daq.writes.writer import Writer

if TYPE_CHECKING:
    from daq.service.jobs.text_inputs import TextInputs
    from daq.service.jobs.triggers import Triggers

STATE_PREFIX = "job/"


class Automation:
    def __init__(self, parts: Parts, writer: Writer, supervisor: Supervisor) -> None:
        self._parts, self._writer, self._supervisor = parts, writer, supervisor
        self._jobs: Triggers | None = None
        self._inputs: TextInputs | None = None
        self._is_starting = True

    async def prepare(self, config: Config) -> None:
        """As soon as the config is in force. Jobs are triggered from now, but wait for `resume`."""
        if (config.jobs or self._parts.store.state(STATE_PREFIX)) and not self._jobs:
            from daq.service.jobs.triggers import Triggers

            self._jobs = Triggers(self._parts, self._writer, self._supervisor)
        if self._jobs:
            self._jobs.apply(config, is_start=self._is_starting)
        self._is_starting = False
        if self._inputs:
            await self._inputs.close_changed(config)
        self._clear_orphaned_alarms(config)

    def resume(self, config: Config) -> None:
        """Once the links and the batches follow the config too."""
        if config.text_inputs and not self._inputs:
            from daq.service.jobs.text_inputs import TextInputs

            self._inputs = TextInputs(self._parts, self._supervisor, self._text_arrived)
        if self._inputs:
            self._inputs.open(config)
        if self._jobs:
            self._jobs.resume()

    async def stop(self) -> None:
        if self._jobs:
            await self._jobs.stop()
        if self._inputs:
            await self._inputs.close_changed(None)

    def listing(self) -> list[dict[str, Any]]:
        return self._jobs.runner.listing() if self._jobs else []

    async def press(self, name: str, by: str) -> dict[str, Any]:
        """The caller has checked that the job has a button, and the person's role."""
        if not self._jobs:
            raise UsageError("there are no jobs")
        return await self._jobs.runner.press(name, by)

    def _text_arrived(self, name: str, text: str) -> None:
        if self._jobs:
            self._jobs.text_arrived(name, text)

    def _clear_orphaned_alarms(self, config: Config) -> None:
        recorder = self._parts.recorder
        owners = {"job": config.jobs, "text_input": config.text_inputs}
        for alarm in recorder.alarms.active(SERVICE):
            kind, _, name = alarm["code"].partition(".")
            known: Any = owners.get(kind.rpartition("_")[0])
            if known is not None and not (name in known and known[name].enabled):
                recorder.retire_alarm(alarm["code"])
