"""The running parts of a service, for whatever gives a way in to them."""

from __future__ import annotations

from daq.config import Config
from daq.service.alarm_actions import AlarmActions
from daq.service.batches import Batches
from daq.service.housekeeping.unit_guard import UnitGuard
from daq.service.linkless import Linkless
from daq.service.links import Links
from daq.service.monitor import Monitor
from daq.service.recorder import Recorder
from daq.service.sinks import Sinks
from daq.service.tasks import Supervisor
from daq.store.store import Store
from daq.users.accounts import Accounts


class Parts:
    def __init__(self, config: Config, store: Store, supervisor: Supervisor) -> None:
        """The store has to be open."""
        self.store = store
        self.recorder = Recorder(store)
        self.accounts = Accounts(self.recorder.system_event)
        self.unit_guard = UnitGuard(store, self.recorder)
        self.linkless = Linkless(self.recorder, store, supervisor)
        self.links = Links(self.recorder, supervisor, self.linkless)
        self.batches = Batches(store, self.recorder, self.linkless, lambda: self.config)
        self.sinks = Sinks(store, supervisor)
        self.alarm_actions = AlarmActions(self.recorder)
        self.monitor = Monitor(config, store, self.recorder, self.links, self.sinks)

    def points_of(self, device: str) -> set[str] | None:
        """The names of the points that a device reports. None while it has not been started."""
        if not (settings := self.config.devices.get(device)) or not settings.enabled:
            return set()
        station = self.links.stations.get(device)
        points = station.device.catalog.points if station else self.linkless.points().get(device)
        return None if points is None else {point.name for point in points}

    @property
    def config(self) -> Config:
        """The one in force: a reload replaces it."""
        return self.monitor.config
