"""The bare numbers whose meaning has changed with `temperature_unit`. No I/O."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from daq.config.document import KeyPath
from daq.config.temperatures import ConfigTemperature

STATE_KEY = "bare_temperatures"
ALARM = "temperature_unit"
MOST_NAMED = 200


class BareNumber(NamedTuple):
    keys: KeyPath
    value: float | str
    unit: str  # the `temperature_unit` under which it was written, or last confirmed

    def __str__(self) -> str:
        value = self.value[:100] if isinstance(self.value, str) else f"{self.value:.15g}"
        return f"{'.'.join(self.keys)}: {value}"


class UnitChange:
    """Every bare temperature of one config, and the unit in which it was meant."""

    def __init__(self, unit: str, numbers: Iterable[BareNumber]) -> None:
        self.unit, self._numbers = unit, list(numbers)
        self.doubted = [number for number in self._numbers if number.unit != unit]

    @classmethod
    def restored(cls, stored: Any) -> UnitChange:
        unit, numbers = stored or ("", [])
        return cls(unit, (BareNumber(tuple(keys), *rest) for keys, *rest in numbers))

    def stored(self) -> Any:
        return [self.unit, [list(each) for each in self._numbers]] if self._numbers else None

    def followed_by(self, unit: str, temperatures: Iterable[ConfigTemperature]) -> UnitChange:
        """A number that keeps its digits keeps its unit, even if something above it is renamed."""
        present = {each.keys: each for each in temperatures}
        before = {each.keys: each for each in self._numbers}
        left = {
            (keys[-1], each.value): each for keys, each in before.items() if keys not in present
        }
        numbers = []
        for keys, each in present.items():
            if each.is_bare and (each.value or keys[-1] != "hysteresis"):
                old = before.get(keys) or left.get((keys[-1], each.value))
                meant = old.unit if old and old.value == each.value else unit
                numbers.append(BareNumber(keys, each.value, meant))
        return UnitChange(unit, numbers)

    def confirmed(self) -> UnitChange:
        return UnitChange(self.unit, (each._replace(unit=self.unit) for each in self._numbers))

    def message(self) -> str:
        earlier = " or ".join(sorted({each.unit for each in self.doubted}))
        names = "; ".join(map(str, self.doubted[:MOST_NAMED]))
        if (more := len(self.doubted) - MOST_NAMED) > 0:
            names += f"; and {more} more"
        return (
            f"temperature_unit has changed from {earlier} to {self.unit}, but these numbers have "
            f"kept their digits: {names}. No write that depends on them is sent until you correct "
            "them, give them a unit, or acknowledge this alarm"
        )

    def why_held(self, under: KeyPath) -> str | None:
        """Why a write must wait that depends on the section or key `under`, if it must.

        No write depends on a point's alarm limits merely by going to that point.
        """
        for each in self.doubted:
            if each.keys[: len(under)] == under and "alarms" not in each.keys[len(under) :][:1]:
                return (
                    f"'{each}' was written when temperature_unit was {each.unit}; correct it, give "
                    f"it a unit, or acknowledge the running service's alarm {ALARM}"
                )
        return None

    def doubted_limits(self) -> set[tuple[str, str, str]]:
        """The device, point and code of each alarm limit that has such a number."""
        found = set()
        for each in self.doubted:
            match each.keys:
                case "devices", device, "points", point, "alarms", code, _:
                    found.add((device, point, code))
        return found
