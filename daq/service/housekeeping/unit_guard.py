"""Raises the alarm for a changed `temperature_unit`, and holds writes until it is acknowledged."""

from __future__ import annotations

import asyncio

from daq.config import Config
from daq.config.document import KeyPath
from daq.config.temperatures import keys_behind, temperatures_of
from daq.config.unit_change import ALARM, STATE_KEY, UnitChange
from daq.service.recorder import Recorder
from daq.store.store import Store
from daq.writes.output_checks import source_of


class UnitGuard:
    def __init__(self, store: Store, recorder: Recorder) -> None:
        self._store, self._recorder = store, recorder
        self._change = UnitChange.restored(store.state(STATE_KEY).get(STATE_KEY))
        self._behind: dict[KeyPath, list[KeyPath]] = {}  # the source of each output channel

    async def review(self, config: Config) -> None:
        """Before the config comes into force."""
        temperatures = await asyncio.to_thread(temperatures_of, config)
        self.tend()
        change = self._change.followed_by(config.temperature_unit, temperatures)
        if change.doubted:
            self._behind = {
                ("devices", name, "outputs", point, "from"): keys_behind(
                    config, source_of(config, name, point)
                )
                for name, device in config.devices.items()
                for point in device.outputs
            }
            self._recorder.raise_alarm(ALARM, change.message(), "critical")
        else:
            self._recorder.clear_alarm(ALARM, "none of them is left")
        self._adopt(change)

    def tend(self) -> None:
        """Takes an acknowledgement to mean that the numbers are right as they stand."""
        if self._change.doubted and self._recorder.is_acknowledged(ALARM):
            self._recorder.clear_alarm(ALARM, "they are confirmed")
            self._adopt(self._change.confirmed())

    def _adopt(self, change: UnitChange) -> None:
        self._change = change
        self._store.put_state(STATE_KEY, change.stored())
        self._recorder.alarms.keep_raised(change.doubted_limits())

    def why_held(self, under: KeyPath) -> str | None:
        """Ask before any write that depends on a temperature in this section of the config."""
        self.tend()
        reasons = map(self._change.why_held, (under, *self._behind.get(under, ())))
        return next(filter(None, reasons), None)
