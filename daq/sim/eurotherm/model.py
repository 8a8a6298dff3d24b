"""What the recorder measures, and what an operator can do at its screen."""

import time
from collections.abc import Sequence
from typing import Any, ClassVar

from daq.sim.eurotherm import parts
from daq.sim.eurotherm.parts import POINTS, Alarm, Channel, Group
from daq.sim.instrument import Instrument
from daq.sim.process import fahrenheit

GROUP_COUNT = 6
_ZONES = POINTS[:5]
_USUAL_POINTS = {
    **{point: (f"Furnace zone {number}", "°C") for number, point in enumerate(_ZONES, 1)},
    "input_6": ("Gas pressure", "bar"),
    "maths_1": ("Furnace average", "°C"),
    "totaliser_1": ("Gas used", "m3"),
    "counter_1": ("Door openings", ""),
}


class RecorderModel(Instrument):
    """Groups and alarms are counted from 1 in every public method."""

    POINTS = POINTS
    FAULTS: ClassVar = {
        "open_circuit": POINTS[:75],
        "ad_fault": POINTS[:75],
        "disk_missing": (),
        "disk_full": (),
        "config_change": (),
        "logout": (),
    }

    def __init__(self, address: int = 1, *, all_points: bool = False, **common: Any) -> None:
        super().__init__(address, **common)
        self._epoch = time.time()
        self.channels = {point: Channel(point) for point in POINTS}
        self.groups = [Group(f"Group {number}") for number in range(1, GROUP_COUNT + 1)]
        self.config_counter = 0
        for point in POINTS if all_points else _USUAL_POINTS:
            label, unit = _USUAL_POINTS.get(point, (point.replace("_", " ").capitalize(), ""))
            self.configure(point, label=label, unit=unit or ("°C" if "input" in point else ""))
        self.channels["input_6"].decimals, self.channels["input_6"].span = 2, (0, 10)
        self.channels["counter_1"].decimals = 0
        self.set_alarm("input_1", 1, "high", 280)
        self.set_alarm("input_1", 2, "low", 10)
        self.config_counter = 0

    def configure(
        self,
        point: str,
        *,
        label: str | bytes | None = None,
        unit: str | bytes | None = None,
        decimals: int | None = None,
        group: int | None = 1,
        on: bool = True,
        writable: bool = False,
    ) -> None:
        """Switch a point on and put it in a group. A `writable` one shows what a master wrote."""
        channel = self.channels[point]
        channel.label = channel.label if label is None else label
        channel.unit = channel.unit if unit is None else unit
        channel.decimals = channel.decimals if decimals is None else decimals
        channel.status = parts.GOOD if on else parts.OFF
        channel.written = 0.0 if writable else None
        for number, each in enumerate(self.groups, 1):
            (each.members.add if number == group else each.members.discard)(point)
        self.config_counter += 1

    def set_alarm(
        self,
        point: str,
        number: int,
        kind: str,
        setpoint: float,
        *,
        latched: bool = False,
        reference: float = 0.0,
    ) -> None:
        enable = parts.LATCHED if latched else parts.UNLATCHED
        alarm = Alarm(enable, parts.ALARM_TYPES.index(kind), setpoint, reference)
        self.channels[point].alarms[number - 1] = alarm
        self.config_counter += 1

    def acknowledge(self, point: str | None = None, number: int | None = None) -> None:
        for channel in self.channels.values() if point is None else [self.channels[point]]:
            for alarm in channel.alarms if number is None else [channel.alarms[number - 1]]:
                alarm.unacknowledged = False

    def post_message(self, text: str | bytes, group: int = 1) -> None:
        self.groups[group - 1].post(text, self._wall_time)

    def start_batch(self, group: int = 1, fields: Sequence[str] = ()) -> None:
        self.groups[group - 1].fields[: len(fields[:6])] = fields[:6]
        self.groups[group - 1].batch_running = True
        self.post_message("Batch start", group)

    def stop_batch(self, group: int = 1) -> None:
        if self.groups[group - 1].batch_running:
            self.groups[group - 1].batch_running = False
            self.post_message("Batch stop", group)

    def restart(self, power_lost: bool = False) -> None:
        super().restart(power_lost)
        self.config_counter = 0

    @property
    def _wall_time(self) -> float:
        return self._epoch + self.elapsed

    def _fault_switched(self, name: str, on: bool) -> None:
        if name != "config_change":
            return
        channel = self.channels["input_1"]
        label, unit = ("Load probe", "°F") if on else _USUAL_POINTS["input_1"]
        if unit != channel.unit:
            for alarm in channel.alarms[:2]:
                alarm.setpoint = fahrenheit(alarm.setpoint) if on else (alarm.setpoint - 32) / 1.8
        self.configure("input_1", label=label, unit=unit)

    def _update(self, changed: bool = False) -> None:
        for channel in self.channels.values():
            if channel.status == parts.OFF or not any(alarm.enable for alarm in channel.alarms):
                continue
            value, _ = self._reading(channel)
            channel.track_rate(self.elapsed, value)
            for number, alarm in enumerate(channel.alarms, 1):
                was_active = alarm.active
                alarm.check(value, channel.rate)
                if alarm.active != was_active:
                    self._announce(channel, number, alarm.active)

    def _announce(self, channel: Channel, alarm: int, active: bool) -> None:
        text = f"Alarm(s) {'on' if active else 'off'} {POINTS.index(channel.name) + 1}({alarm})"
        for group in self.groups:
            if channel.name in group.members:
                group.post(text, self._wall_time)

    def _reading(self, channel: Channel) -> tuple[float, int]:
        """A point that has failed still shows a plausible number; only its status tells."""
        if channel.status == parts.OFF:
            return 0.0, parts.OFF
        if self.has_fault("open_circuit", channel.name):
            return channel.span[1], parts.OVER_RANGE
        status = (
            parts.HARDWARE_ERROR if self.has_fault("ad_fault", channel.name) else channel.status
        )
        if channel.written is not None:
            return channel.written, status
        value = self._pins.get(channel.name, self._signal(channel.name))
        return (fahrenheit(value) if channel.unit in ("°F", b"\xb0F") else value), status

    def _signal(self, point: str) -> float:
        kind, _, digits = point.partition("_")
        now, number = self.elapsed, int(digits)
        if point == "input_6":
            return round(4 + 0.2 * self.process.wave(6, now, 70), 3)
        if kind == "input":
            return round(self.process.oven(number, now), 2)
        if kind == "maths":
            return round(sum(self.process.oven(zone, now) for zone in range(1, 6)) / 5, 2)
        return round(1000 * number + 0.05 * now, 2) if kind == "totaliser" else number + now // 60
