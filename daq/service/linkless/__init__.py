"""Runs the devices that are on no link. Each kind has a module here, imported when it is used."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, Protocol

from daq.config import Config
from daq.errors import UsageError
from daq.model import Event, PointInfo
from daq.service.recorder import Recorder
from daq.service.tasks import Supervisor
from daq.store.store import Store


class Runner(Protocol):
    """All devices of one profile. It is `Runner` in the module of the profile's name.

    It is made from the recorder, the store and the supervisor. It declares its devices to the
    recorder, and hands it ordinary scans.
    """

    def apply(self, config: Config) -> None:
        """At the start and at each reload, also one that leaves it no device."""

    def points(self) -> Mapping[str, Sequence[PointInfo]]:
        """Of each enabled device."""

    async def stop(self) -> None: ...


class Linkless:
    def __init__(self, recorder: Recorder, store: Store, supervisor: Supervisor) -> None:
        self._needs = recorder, store, supervisor
        self.runners: dict[str, Any] = {}  # each a Runner, by profile

    def apply(self, config: Config) -> None:
        """After the recorder has been given the config."""
        used = {own.profile for own in config.devices.values() if own.enabled and not own.has_link}
        for profile in sorted(used - self.runners.keys()):
            self.runners[profile] = import_module(f"{__name__}.{profile}").Runner(*self._needs)
        for runner in self.runners.values():
            runner.apply(config)

    def points(self) -> dict[str, Sequence[PointInfo]]:
        return {name: own for each in self.runners.values() for name, own in each.points().items()}

    def reset(self, names: Sequence[str], why: str) -> list[Event]:
        """Sets totals to zero, and gives the events with their final values.

        A name is `device.point`, or a device for all its totals. `why` ends the sentence "It was
        reset: ". Raises UsageError, and resets none, if a name is no total.
        """
        if "computed" not in self.runners:
            raise UsageError("the running config has no computed device")
        events: list[Event] = self.runners["computed"].reset(names, why)
        return events

    async def stop(self) -> None:
        for runner in self.runners.values():
            await runner.stop()
