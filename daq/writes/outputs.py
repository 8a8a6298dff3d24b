"""Output channels: each copies one point's readings to a writable point."""

from __future__ import annotations

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from daq.config_types import Priority
from daq.model import QUALITY_NAMES, Latest, Quality
from daq.pollers.station import RANKS, State
from daq.writes.audit import Result
from daq.writes.output_checks import source_of, unit_conflict
from daq.writes.plant import PlantConfig
from daq.writes.sending import TROUBLE, Line, refusal_for
from daq.writes.target import Plan, Target
from daq.writes.values import shown
from daq.writes.writer import Writer

QUEUE_PATIENCE = 2.0  # or the interval, if that is longer; after that a newer value is taken
FIRST_READING_PATIENCE = 10.0
READ_BACK_INTERVAL = 10.0
REST = 5.0  # after a write that went wrong
EVENT_BURST, EVENT_INTERVAL = 6, 600.0


class _Key(NamedTuple):
    device: str
    point: str


Sources = Callable[[str, str], Latest | None]  # the last reading of a device's point


class Outputs:
    def __init__(self, writer: Writer, sources: Sources) -> None:
        self._writer, self._sources = writer, sources
        self._channels: dict[_Key, Channel] = {}
        self._reloaded = asyncio.Event()

    def follow_reload(self) -> None:
        """Call it once the links have the new config too. Until then, the channels rest."""
        self._reloaded.set()

    async def run(self) -> None:
        try:
            while True:
                self._reloaded.clear()
                config = self._writer.config()
                self._adopt(config)
                await self._serve(config)
        finally:
            for channel in self._channels.values():
                channel.stopped()

    def _adopt(self, config: PlantConfig) -> None:
        """A channel that is unchanged goes on where it was."""
        old, self._channels = self._channels, {}
        wanted = {
            _Key(name, point): output
            for name, device in config.devices.items()
            for point, output in device.outputs.items()
            if device.enabled and output.enabled
        }
        for key, channel in old.items():
            if wanted.get(key) == channel.settings and source_of(config, *key) == channel.source:
                self._channels[key] = channel
            else:
                channel.stopped()
        for key in wanted:
            if key not in self._channels:
                self._channels[key] = Channel(key, self._writer, self._sources)

    async def _serve(self, config: PlantConfig) -> None:
        """Until a reload. Each link has at most one write of each priority in its queue."""
        lanes: dict[tuple[str, Priority], list[Channel]] = {}
        for key, channel in self._channels.items():
            lane = config.devices[key.device].link, channel.settings.priority
            lanes.setdefault(lane, []).append(channel)
        async with asyncio.TaskGroup() as group:
            tasks = [
                group.create_task(self._work(config, channels, config.intervals.of(priority)))
                for (_, priority), channels in lanes.items()
            ]
            await self._reloaded.wait()
            for task in tasks:
                task.cancel()

    async def _work(self, config: PlantConfig, channels: list[Channel], interval: float) -> None:
        origin = time.monotonic()
        while True:
            for channel in channels:
                await channel.tick(config, interval)
            await asyncio.sleep(interval - (time.monotonic() - origin) % interval)


class Channel:
    def __init__(self, key: _Key, writer: Writer, sources: Sources) -> None:
        self.settings = writer.config().devices[key.device].outputs[key.point]
        self.source = source_of(writer.config(), *key)
        self._key, self._writer, self._sources, self._audit = key, writer, sources, writer.audit
        self._name = f"The output channel from {'.'.join(self.source)} to {'.'.join(key)}"
        self._allowance_at = time.monotonic()
        self._awaited_since: float | None = self._allowance_at  # while the source has no reading
        self._patience = self.settings.max_age or FIRST_READING_PATIENCE
        self._rest_until = self._read_back_at = -math.inf
        self._outcomes: Counter[str] = Counter()
        self._state: tuple[str, bool] | None = None  # the outcome, and whether the source was good
        self._changes, self._allowance = 0, float(EVENT_BURST)
        self._audit.event(*key, "output_started", f"{self._name} started")
        self._start_is_stored = asyncio.create_task(self._audit.committed())

    def stopped(self) -> None:
        self._start_is_stored.cancel()
        tally = ", ".join(f"{count} {outcome}" for outcome, count in self._outcomes.items())
        self._audit.event(*self._key, "output_stopped", f"{self._name} stopped: {tally or 'idle'}")

    async def tick(self, config: PlantConfig, interval: float) -> None:
        if time.monotonic() < self._rest_until or self._writer.config() is not config:
            return
        if not self._start_is_stored.done():
            return
        try:
            line = self._writer.line(self._key.device, RANKS[self.settings.priority])
        except TROUBLE:
            return  # a reload has not reached its link yet
        device, station = line.device, line.station
        if station.state is State.LEARNING or not line.follows(config, self._key.point):
            return
        try:
            if station.state is not State.ONLINE:
                raise ValueError(f"the device is {station.state}: {station.problem}")
            self._writer.check_not_held("devices", self._key.device, "points", self._key.point)
            channel = "devices", self._key.device, "outputs", self._key.point
            self._writer.check_not_held(*channel, "from")
            target = Target(
                self._key.point, device.settings, device.catalog.setup, device.temperature_unit
            )
            plan, problem = self._choose(target)
        except ValueError as error:
            self._note(refusal_for(error), None)
            return
        if plan is not None:
            deadline = time.monotonic() + max(interval, QUEUE_PATIENCE)
            self._note(await self._send(line, target, plan, deadline, problem), problem)

    def _choose(self, target: Target) -> tuple[Plan | None, str | None]:
        """What to write, and why that is not the source. No plan while the source is awaited."""
        now, (device, point) = time.monotonic(), self.source
        latest = self._sources(device, point)
        if latest is None:
            self._awaited_since = self._awaited_since or now
            if now - self._awaited_since < self._patience:
                return None, None
            problem = "the source has no reading"
        else:
            # It has no reading while it is learned again. That is not bad: a dead one does have.
            self._awaited_since = None
            self._patience = max(self._max_age(latest), FIRST_READING_PATIENCE)
            try:
                return self._copy(target, latest, now - latest.arrived), None
            except ValueError as error:
                problem = str(error)
        if self.settings.default is None:
            raise ValueError(f"{problem}, and there is no default")
        try:
            self._writer.check_not_held("devices", self._key.device, "outputs", self._key.point)
            return target.plan(self.settings.default), problem
        except ValueError as error:
            raise ValueError(f"{problem}, and the default cannot be written: {error}") from None

    def _max_age(self, latest: Latest) -> float:
        return self.settings.max_age or 3 * latest.point.interval / 1000 + 2

    def _copy(self, target: Target, latest: Latest, age: float) -> Plan:
        # A register has no quality, so an uncertain value would pass for a good one.
        if latest.quality is not Quality.GOOD:
            raise ValueError(f"the source is {QUALITY_NAMES[latest.quality]}")
        if age > self._max_age(latest):
            raise ValueError(f"the source's last reading is {age:.1f} s old")
        if conflict := unit_conflict(latest.point.unit, target.unit):
            raise ValueError(conflict)
        try:
            if latest.point.is_text != target.is_text:
                raise ValueError("one of the two points is text, and the other a number")
            return target.plan(latest.value, round_codes=True)
        except ValueError as error:
            raise ValueError(f"the source is {shown(latest.value)}: {error}") from None

    async def _send(
        self, line: Line, target: Target, plan: Plan, deadline: float, problem: str | None
    ) -> Result:
        now = time.monotonic()
        if self.settings.on_change and target.reads_back:
            try:
                if (await line.converse(target.verify(plan), deadline))[0]:
                    message = f"it already holds {shown(plan.value, target.unit)}"
                    return Result("written", message, plan.value)
            except TROUBLE as error:
                self._rest_until = time.monotonic() + REST
                return refusal_for(error)
        is_steady = self._state == ("written", problem is None) and not self.settings.on_change
        if read_back := not is_steady or now - self._read_back_at >= READ_BACK_INTERVAL:
            self._read_back_at = now
        result = await line.deliver(target, plan, deadline, read_back=read_back)
        if result.outcome != "written":
            self._rest_until = time.monotonic() + REST
        return result

    def _note(self, result: Result, problem: str | None) -> None:
        """An event for a change of state, unless there have been too many of late."""
        now, state = time.monotonic(), (result.outcome, problem is None)
        self._outcomes[result.outcome] += 1
        self._changes += state != self._state
        self._state = state
        earned = (now - self._allowance_at) / EVENT_INTERVAL
        self._allowance, self._allowance_at = min(self._allowance + earned, EVENT_BURST), now
        if not self._changes or self._allowance < 1:
            return
        self._allowance -= 1
        message = f"{self._name}: {result.outcome}: {result.message}"
        if problem:
            message += f"; that is the default, since {problem}"
        if self._changes > 1:
            message += f" ({self._changes - 1} changes before this one had no event)"
        if self._allowance < 1:
            message += f"; its next event comes in {EVENT_INTERVAL / 60:.0f} minutes at the soonest"
        self._changes = 0
        is_fine = state == ("written", True)
        self._audit.event(*self._key, result.outcome, message, result.value, is_fine)
