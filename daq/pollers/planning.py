"""What is worked out from a device's points. Devices with the same list of points share it."""

from __future__ import annotations

import copy
from weakref import WeakValueDictionary

from daq.config_types import Priority
from daq.model import Layout
from daq.points.planner import Limits
from daq.points.scaling import TemperatureUnit
from daq.pollers.catalog import Catalog
from daq.pollers.config import Intervals
from daq.pollers.scanplan import ScanPlan, Stage, stages
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Setup

_in_use: WeakValueDictionary[tuple[object, ...], Planning] = WeakValueDictionary()


class Planning:
    """Nothing here changes once it is made, so no device can affect another."""

    def __init__(self, catalog: Catalog, settings: DeviceSettings, limits: Limits) -> None:
        self.catalog = catalog
        self._points = settings.points  # keeps their id from being used again
        self._limits = limits  # a device that has learned others works out its own plans
        self._stages: dict[tuple[Priority, ...], list[Stage]] = {}
        self._plans: dict[Stage, ScanPlan] = {}

    @classmethod
    def of(
        cls,
        device: str,
        settings: DeviceSettings,
        setup: Setup,
        unit: TemperatureUnit,
        intervals: Intervals | None,
        limits: Limits,
    ) -> Planning:
        key = id(settings.points), settings.priority, unit, intervals, limits
        may_share = setup == Setup(())  # what a profile has learned is of one instrument
        if may_share and (found := _in_use.get(key)):
            return found
        made = cls(Catalog(device, settings, setup, unit, intervals), settings, limits)
        if may_share:
            _in_use[key] = made
        return made

    def stages(self, due: tuple[Priority, ...], limits: Limits) -> list[Stage]:
        if limits != self._limits:
            return stages(self.catalog, due, limits)
        if due not in self._stages:
            self._stages[due] = stages(self.catalog, due, limits)
        return self._stages[due]

    def plan(self, stage: Stage, limits: Limits, device: str, label: str | None) -> ScanPlan:
        if limits != self._limits:
            plan = ScanPlan(device, self.catalog, stage, limits)
        else:
            if stage not in self._plans:
                self._plans[stage] = ScanPlan(device, self.catalog, stage, limits)
            plan = copy.copy(self._plans[stage])
        plan.layout = Layout(device, plan.layout.points, label=label)
        return plan
