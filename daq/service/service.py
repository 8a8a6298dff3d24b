"""The service's life: start, reload, housekeeping and stop."""

from __future__ import annotations

import asyncio
import contextlib
import gc
import itertools
import re
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import structlog

from daq import clock
from daq.alarms.ledger import SERVICE
from daq.config import Config, load_config
from daq.config.doubts.review import warnings_of
from daq.control.channel import ControlServer
from daq.errors import DaqError, UsageError
from daq.history.summaries.summariser import Summariser
from daq.logs import configure_logs
from daq.service import notifying, writes
from daq.service.batches import commands as batch_commands
from daq.service.housekeeping import history
from daq.service.housekeeping.config_log import Comparison, ConfigLog
from daq.service.housekeeping.garbage import Sweeper
from daq.service.housekeeping.seals import send_hourly
from daq.service.interfaces import commands, inspection
from daq.service.interfaces.modbus_server import ModbusPort
from daq.service.interfaces.web import WebPort
from daq.service.jobs import Automation
from daq.service.overload import OverloadGuard
from daq.service.parts import Parts
from daq.service.systemd import Notifier
from daq.service.tasks import Supervisor, cancel
from daq.sinks.delivery import Source
from daq.store.store import Store

log = structlog.get_logger()

RUNNING_KEY = "running"
SAVE_COUNTERS_EVERY = 30  # ticks
SWEEP_EVERY = 30  # ticks
STUCK_FOR = 60  # ticks; counted, not timed, because a machine that was suspended is not stuck
COMMIT_PATIENCE = 1.0
STOP_TIME = 3.5  # for all but the store's last commit


class Service:
    def __init__(
        self, path: Path, config: Config, review: Callable[[Config], list[str]] = warnings_of
    ) -> None:
        self._review = review
        self.supervisor = Supervisor()
        self.started = asyncio.Event()
        self._path, self._first_config = path, config
        self._store = Store(config.data_dir, config.history, config.name)
        self._notifier = Notifier()
        self._reload_wanted = asyncio.Event()
        self._alarms_stored: dict[str, list[dict[str, Any]]] = {}

    def stop(self) -> None:
        self.supervisor.stopping.set()

    def reload(self) -> None:
        self._reload_wanted.set()

    async def run(self, duration: float | None = None) -> None:
        """Raises DaqError if the service could not start, or could not do its job."""
        await self._store.open()
        storing = self.supervisor.start("the store", self._store.run())
        try:
            self.parts = Parts(self._first_config, self._store, self.supervisor)
            await self._serve(duration)
        finally:
            await cancel([storing])
            await self._store.close()
        if self.supervisor.failure:
            raise DaqError(self.supervisor.failure)
        if (status := self._store.status()).buffered or self._store.abandoned:
            raise DaqError(
                f"{self._store.abandoned or status.buffered} scans and events could not be stored"
            )
        log.info("stopped")

    async def _serve(self, duration: float | None) -> None:
        parts, config = self.parts, self.parts.config
        self._writes = writes.Writes(parts)
        routes = self._writes.routes
        self._config_log = ConfigLog(self._store, parts.recorder, config.data_dir)
        self._jobs = Automation(parts, self._writes.writer, self.supervisor)
        self._web = WebPort(parts, routes, self._jobs)
        self._modbus = ModbusPort(parts, self._writes.writer, self.supervisor)
        self._source = Source(
            config.name,
            parts.monitor.health,
            self._stored_alarms,
            routes.mqtt_command,
            listed_alarms=parts.recorder.alarms.listing,
            points=parts.points_of,
            remember=self._store.put_state,
            recall=lambda key: self._store.state(key).get(key),
            committed=self._store.committed,
            plant=notifying.RunningPlant(parts),
        )
        handlers = commands.handlers(parts) | inspection.handlers(parts) | routes.command_line()
        handlers |= history.handlers(parts) | batch_commands.handlers(parts.batches, parts.accounts)
        control = ControlServer(config.data_dir, handlers)
        await self._web.apply(config)  # first, so that a port in use leaves no trace
        tasks = []
        try:
            parts.sinks.hold_cursors(config.sinks)
            self._record_start(await self._config_log.compare(config))
            await parts.unit_guard.review(config)
            await self._jobs.prepare(config)
            await parts.sinks.apply(config.sinks, self._source)
            await parts.links.apply(config)
            parts.batches.apply(config)
            await self._modbus.apply(config)
            self._jobs.resume(config)
            parts.monitor.restore_counters()
            tasks.append(self.supervisor.start("output channels", self._writes.run()))
            tasks.append(self.supervisor.start("watching settings", self._writes.watch_settings()))
            tasks.append(self.supervisor.start("housekeeping", self._keep_house()))
            summarising = Summariser(self._store, config.data_dir).run()
            tasks.append(self.supervisor.start("the summaries", summarising))
            sealing = send_hourly(self._store, config.data_dir)
            tasks.append(self.supervisor.start("the hourly seal", sealing))
            tasks.append(self.supervisor.start("reloading", self._reload_when_asked()))
            tasks.append(self.supervisor.start("batches", parts.batches.run()))
            watching = history.watch(self._store, parts.recorder, config.data_dir)
            tasks.append(self.supervisor.start("the history's alarms", watching))
            await control.start()
            binding = control.keep_bound(self._store.holds_folder)
            tasks.append(self.supervisor.start("the control socket", binding))
            self._announce()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.supervisor.stopping.wait(), duration)
        finally:
            self.stop()
            control.close()
            await self._wind_down(tasks)

    def _record_start(self, comparison: Comparison) -> None:
        recorder = self.parts.recorder
        if self._store.state(RUNNING_KEY).get(RUNNING_KEY):
            log.warning("the last run did not stop cleanly")
            recorder.system_event("unclean_stop", "The last run did not stop cleanly", "warning")
        self._config_log.record("started", f"daq {version('daq-historian')} started", comparison)
        history.record_clock_step(recorder, self._store.last_time)
        self._store.put_state(RUNNING_KEY, True)

    def _announce(self) -> None:
        config = self.parts.config
        gc.freeze()  # or each full collection walks every module, and makes polls late
        self.parts.monitor.is_serving = True
        self.started.set()
        self._notifier.send("READY=1")
        log.info(
            "started",
            collector=config.name,
            devices=len(self.parts.links.stations),
            sinks=len(config.sinks),
            data_dir=str(config.data_dir),
        )

    async def _wind_down(self, tasks: list[asyncio.Task[None]]) -> None:
        parts, deadline = self.parts, time.monotonic() + STOP_TIME
        parts.monitor.is_serving = False
        self._notifier.send("STOPPING=1")
        await asyncio.gather(self._jobs.stop(), cancel(tasks))
        await self._modbus.stop()
        await parts.links.stop()
        await self._web.stop()
        if failure := self.supervisor.failure:
            parts.recorder.system_event("stopped", f"daq stopped: {failure}", "critical")
        else:
            parts.recorder.system_event("stopped", "daq stopped")
        self._store.put_state(RUNNING_KEY, None)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._store.committed(), COMMIT_PATIENCE)
        await parts.sinks.stop(max(deadline - time.monotonic(), 0.5))
        parts.monitor.save_counters()

    async def _stored_alarms(self) -> dict[str, list[dict[str, Any]]]:
        engine = self.parts.recorder.alarms
        active = {device: engine.active(device) for device in (SERVICE, *self.parts.config.devices)}
        if active != self._alarms_stored:
            await self._store.committed()
            self._alarms_stored = active
        return active

    async def _keep_house(self) -> None:
        monitor, recorder = self.parts.monitor, self.parts.recorder
        steps, sweeper, stuck_for = clock.StepDetector(), Sweeper(), 0
        overload = OverloadGuard(self.parts, time.monotonic())
        for tick in itertools.count(1):
            if step := steps.step(clock.now_ms(), time.monotonic()):
                message = f"The clock was set {'forward' if step > 0 else 'back'} {abs(step):.1f} s"
                log.warning("the clock was stepped", seconds=round(step, 3))
                recorder.system_event("clock_step", message, "warning", round(step, 3))
            recorder.record(recorder.alarms.tick(clock.now_ms(), time.monotonic()))
            self.parts.unit_guard.tend()
            notifying.watch_lag(self.parts)
            overload.tend(time.monotonic())
            monitor.warn_of_idleness()
            if tick % SAVE_COUNTERS_EVERY == 0:
                monitor.save_counters()
            if tick % SWEEP_EVERY == 0:
                sweeper.sweep()
            if problem := monitor.why_not_alive():
                stuck_for += 1
                if stuck_for >= STUCK_FOR:
                    raise DaqError(problem)
            else:
                stuck_for = 0
                self._notifier.feed_watchdog(monitor.why_not_ready())
            await asyncio.sleep(min(1.0, (self._notifier.watchdog or 4.0) / 4))

    async def _log_warnings(self, config: Config) -> None:
        for warning in await asyncio.to_thread(self._review, config):
            log.warning("the config is doubtful", problem=warning)

    async def _reload_when_asked(self) -> None:
        await self._log_warnings(self._first_config)
        while True:
            await self._reload_wanted.wait()
            self._reload_wanted.clear()
            self._notifier.reloading()
            try:
                config = await asyncio.to_thread(load_config, self._path)
                self._refuse_new_identity(config)
                await self._web.apply(config)
            except DaqError as error:
                log.error("the new config is refused; the old one stays", problem=str(error))
                # Events go to every sink, so this one quotes nothing of the config.
                line = re.match(rf"{re.escape(str(self._path))}:\d+", str(error))
                where = line[0] if line else self._path
                message = f"The new config is refused ({where}), and the old one stays; see the log"
                self.parts.recorder.system_event("reload_refused", message, "warning")
            else:
                await self._adopt(config)
                await self._log_warnings(config)
            self._notifier.send("READY=1")

    def _refuse_new_identity(self, config: Config) -> None:
        for key in ("name", "data_dir"):
            if getattr(config, key) != getattr(self.parts.config, key):
                raise UsageError(f"{self._path}: {key}: a change of this needs a restart")

    async def _adopt(self, config: Config) -> None:
        parts = self.parts
        await parts.unit_guard.review(config)
        parts.monitor.config = config
        await self._jobs.prepare(config)
        configure_logs(config.log_level)
        self._store.configure(config.history)
        await parts.sinks.apply(config.sinks, self._source)
        await parts.links.apply(config)
        parts.batches.apply(config)
        await self._modbus.apply(config)
        self._writes.follow_reload()
        self._jobs.resume(config)
        parts.monitor.warn_of_idleness()
        comparison = await self._config_log.compare(config)
        self._config_log.record("reloaded", "The config was reloaded", comparison)
        log.info("the config was reloaded")
