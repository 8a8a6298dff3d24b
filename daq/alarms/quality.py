"""The alarms that a reading's quality raises."""

from __future__ import annotations

from collections.abc import Collection

from daq.alarms.ledger import Change, Key
from daq.model import QUALITY_NAMES, Quality, Scan, some_labels

DEVICE_REJECTED: Key = (None, "rejected")
_PHRASES: dict[int, str] = {
    Quality.OPEN_CIRCUIT: "is open circuit",
    Quality.OVER_RANGE: "is over range",
    Quality.UNDER_RANGE: "is under range",
    Quality.INVALID: "has an invalid value",
    Quality.REJECTED: "cannot be read: the device refuses the request",
}
_SAYS_NOTHING = frozenset((Quality.COMM_ERROR, Quality.DEVICE_FAULT))


class QualityAlarms:
    """Which quality alarms of one device hold."""

    def __init__(self, holding: Collection[Key], refused: Collection[str]) -> None:
        self.refused = set(refused)  # the points that the device's one `rejected` stands for
        self._codes: dict[str, set[str]] = {}
        for point, code in holding:
            if point is not None:
                self._codes.setdefault(point, set()).add(code)

    def update(self, scan: Scan, explained: bool) -> list[Change]:
        """With `explained`, another alarm already names the cause of any refusal."""
        changes = []
        was_refused = bool(self.refused)
        rejected = []
        for point, value, quality in zip(
            scan.layout.points, scan.values, scan.qualities, strict=True
        ):
            if quality in _SAYS_NOTHING:
                continue
            name, code = point.name, QUALITY_NAMES[quality]
            held = self._codes.get(name, ())
            if quality == Quality.REJECTED:
                if code not in held and name not in self.refused and not explained:
                    rejected.append(point)
                continue
            self.refused.discard(name)
            if held:
                ended = sorted(old for old in held if old != code)
                changes += [Change((name, old), "quality", False, value) for old in ended]
                del self._codes[name]
            if quality in _PHRASES:
                self._codes[name] = {code}
                if code not in held:
                    message = f"{point.label} {_PHRASES[quality]}"
                    changes.append(Change((name, code), "quality", True, None, message))

        if len(rejected) == 1 and not self.refused:
            name, label = rejected[0].name, rejected[0].label
            self._codes.setdefault(name, set()).add("rejected")
            message = f"{label} {_PHRASES[Quality.REJECTED]}"
            changes.append(Change((name, "rejected"), "quality", True, None, message))
        else:
            self.refused.update(point.name for point in rejected)
        if was_refused != bool(self.refused):
            message = f"{scan.layout.device} refuses the request for {some_labels(rejected)}"
            changes.append(Change(DEVICE_REJECTED, "quality", not was_refused, None, message))
        return changes
