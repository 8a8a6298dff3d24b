"""The running parts of a service, for whatever gives a way in to them."""

from __future__ import annotations

from daq.config import Config
from daq.service.alarm_actions import AlarmActions
from daq.service.linkless import Linkless
from daq.service.links import Links
from daq.service.monitor import Monitor
from daq.service.recorder import Recorder
from daq.service.sinks import Sinks
from daq.service.tasks import Supervisor
from daq.store.store import Store


class Parts:
    def __init__(self, config: Config, store: Store, supervisor: Supervisor) -> None:
        """The store has to be open."""
        self.store = store
        self.recorder = Recorder(store)
        self.linkless = Linkless(self.recorder, store, supervisor)
        self.links = Links(self.recorder, supervisor, self.linkless)
        self.sinks = Sinks(store, supervisor)
        self.alarm_actions = AlarmActions(self.recorder)
        self.monitor = Monitor(config, store, self.recorder, self.links, self.sinks)

    @property
    def config(self) -> Config:
        """The one in force: a reload replaces it."""
        return self.monitor.config
