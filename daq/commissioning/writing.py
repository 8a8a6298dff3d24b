"""A write, or work on settings: through the service if it runs, or else on a link of its own."""

from __future__ import annotations

import asyncio
import os
from pathlib import Path
from typing import Any

from daq import clock
from daq.commissioning.direct import own_poller, run
from daq.config import Config, load_config, load_data_dir
from daq.config.temperatures import temperatures_of
from daq.config.unit_change import STATE_KEY, UnitChange
from daq.control.channel import NotRunning, account_name, call
from daq.pollers.poller import Poller
from daq.service.tasks import cancel
from daq.store.store import Store
from daq.writes.audit import Audit
from daq.writes.routes import Routes
from daq.writes.writer import PATIENCE, TRANSFER_PATIENCE, Writer

ANSWER_PATIENCE = PATIENCE + TRANSFER_PATIENCE + 10
SETTINGS_PATIENCE = 3600.0  # thousands of settings, one by one, on a slow line


def carry_out(path: Path, command: str, **arguments: Any) -> Any:
    writes = command in ("write", "restore")
    expiry = {"expires": clock.now_ms() + int(PATIENCE * 1000)} if writes else {}
    patience = ANSWER_PATIENCE if command == "write" else SETTINGS_PATIENCE
    try:
        return call(load_data_dir(path), command, patience, **arguments, **expiry)
    except NotRunning:
        work = _alone(load_config(path), command, arguments)
    return run(work)


async def _alone(config: Config, command: str, arguments: dict[str, Any]) -> Any:
    """The store's lock also keeps a service from starting, and becoming a second master."""
    store, links = Store(config.data_dir, config.history, config.name), _OwnLinks(config)
    await store.open()
    try:
        audit = Audit(store)
        audit.report_interrupted()
        last_run = UnitChange.restored(store.state(STATE_KEY).get(STATE_KEY))
        change = last_run.followed_by(config.temperature_unit, temperatures_of(config))
        writer = Writer(lambda: config, links, audit, scanning=False, why_held=change.why_held)
        routes = Routes(writer)
        return await routes.command_line()[command](account_name(os.getuid()), **arguments)
    finally:
        await cancel(links.tasks)
        await store.close()


class _OwnLinks:
    """Reaches only the device that is asked for. What it notices is left for the service."""

    def __init__(self, config: Config) -> None:
        self.pollers: list[Poller] = []
        self.tasks: list[asyncio.Task[None]] = []
        self._config = config

    def poller_of(self, device: str) -> Poller:
        config, settings = self._config, self._config.devices[device]
        link, unit = settings.link, config.temperature_unit
        poller = own_poller(link, config.links[link], {device: settings}, unit)
        self.pollers.append(poller)
        self.tasks.append(asyncio.create_task(poller.run()))
        return poller
