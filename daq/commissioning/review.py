"""Whether the serial links can carry what a config asks of them, and its warnings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from daq.commissioning.forecast import Forecast, forecast
from daq.commissioning.history import room_doubts
from daq.commissioning.rehearsal import Rehearsal, rehearse
from daq.config import Config
from daq.config.doubts.review import warnings_of
from daq.config_types import Doubt, Priority

# Requests that the forecast plays, which bound the time that it takes.
REQUESTS_IN_ALL, REQUESTS_AT_LEAST = 10_000, 2500


def forecasts(config: Config, rehearsals: Mapping[str, Rehearsal]) -> dict[str, Forecast]:
    """For each serial link that has a device."""
    serial = {
        name: on for name, on in config.devices_by_link().items() if config.links[name].serial
    }
    return {
        name: forecast(
            config.links[name],
            [rehearsals[device] for device in devices],
            config.intervals,
            max(REQUESTS_IN_ALL // len(serial), REQUESTS_AT_LEAST),
        )
        for name, devices in serial.items()
    }


def intervals_text(intervals: Mapping[Priority, float]) -> str:
    return ", ".join(f"{name} {float(f'{value:.3g}'):g} s" for name, value in intervals.items())


def warnings(config: Config, expected: Mapping[str, Forecast] | None = None) -> list[str]:
    """Every warning about a config, with those of serial links that are asked too much."""
    if expected is None:
        serial = [name for name, link in config.links.items() if link.serial]
        devices = {name: each for name, each in config.devices.items() if each.link in serial}
        expected = forecasts(config, rehearse(config.model_copy(update={"devices": devices})))
    return warnings_of(config, [*_overloads(config, expected), *room_doubts(config)])


def _overloads(config: Config, expected: Mapping[str, Forecast]) -> Iterator[Doubt]:
    for name, line in expected.items():
        if not line.keeps_up:
            asked = {priority: config.intervals.of(priority) for priority in line.intervals}
            yield Doubt(
                ("links", name),
                f"link {name} cannot carry {intervals_text(asked)}. "
                f"It can carry {intervals_text(line.intervals)}",
                "lengthen 'intervals', lower some priorities or raise the baud rate",
            )
