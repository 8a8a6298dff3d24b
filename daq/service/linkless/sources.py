"""The reading that a write is to copy, or none while that is still awaited."""

from __future__ import annotations

from typing import TYPE_CHECKING

from daq.config import Config
from daq.model import Latest, Quality

if TYPE_CHECKING:
    from daq.service.parts import Parts

Key = tuple[str, str]


class Sources:
    """A point has no reading while its device is read afresh. Nor has one computed from it."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._config: Config | None = None
        self._upstream: dict[Key, list[Key]] = {}

    def last_reading(self, device: str, point: str) -> Latest | None:
        latest = self._parts.recorder.last_reading(device, point)
        is_lacking = latest and latest.quality in (Quality.NO_DATA, Quality.UNCERTAIN)
        return None if latest and is_lacking and self._awaits((device, point), latest) else latest

    def _awaits(self, key: Key, latest: Latest) -> bool:
        recorder, config = self._parts.recorder, self._parts.config
        is_missing, resumed, delay = False, 0.0, 0.0
        for device, point in self._inputs_of(key):
            reading = recorder.last_reading(device, point)
            if reading is None:
                is_missing = True
            elif config.devices[device].profile == "computed":
                delay += reading.point.interval / 1000  # each passes a value on in its own time
            elif reading.quality is not Quality.GOOD:
                return False
            else:
                resumed = max(resumed, recorder.resumed[device])
        return is_missing or latest.arrived <= resumed + delay

    def _inputs_of(self, key: Key) -> list[Key]:
        config = self._parts.config
        if (device := config.devices.get(key[0])) is None or device.profile != "computed":
            return []
        if config is not self._config:
            self._config, self._upstream = config, {}
        if key not in self._upstream:
            from daq.computed.order import upstream

            self._upstream[key] = upstream(config, key)[1:]
        return self._upstream[key]
