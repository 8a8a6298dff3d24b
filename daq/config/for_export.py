"""The few settings that an export or a report needs, read without the service's secrets."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from daq.config.document import read_document
from daq.config.environment import expand, overridden, variables_for
from daq.config_types import suggest
from daq.errors import UsageError
from daq.history.config import GroupSettings
from daq.reports.config import ReportSettings
from daq.timezones import find_zone


class ExportSettings:
    def __init__(self, path: Path) -> None:
        self._document = read_document(path)
        self._variables = variables_for(self._document)
        self._data = overridden(self._document, self._variables)

    def timezone(self) -> str | None:
        if not (name := self._expanded(self._data.get("timezone"), "timezone")):
            return None
        try:
            return find_zone(str(name)).key
        except ValueError as error:
            raise UsageError(self._document.problem(("timezone",), str(error))) from None

    def name(self) -> str:
        return str(self._expanded(self._data.get("name"), "name") or "daq")

    def reports(self) -> ReportSettings:
        """Those that say how a report looks."""
        given = {
            key: self._expanded(value, "reports", key)
            for key, value in self._section("reports").items()
            if key in ("company", "paper")
        }
        try:
            return ReportSettings.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            keys = ("reports", *map(str, first["loc"]))
            raise UsageError(self._document.problem(keys, first["msg"])) from None

    def group_label(self, group: str) -> str:
        given = self._section("groups").get(group)
        label = given.get("label") if isinstance(given, dict) else None
        return str(self._expanded(label, "groups", group, "label") or group)

    def group_points(self, group: str) -> list[tuple[str, str]]:
        """Each device and point, in the group's order."""
        groups, keys = self._section("groups"), ("groups", group)
        if group not in groups:
            raise UsageError(f"no group is named '{group}'; {suggest(group, groups)}")
        given = self._expanded(groups[group], *keys)
        try:
            own = {"points": given.get("points")} if isinstance(given, dict) else given
            names = GroupSettings.model_validate(own).points
        except ValidationError:
            raise UsageError(self._document.problem(keys, "should have a list of points")) from None
        found = []
        for name in names:
            owners = [
                device for device in self._section("devices") if name.startswith(f"{device}.")
            ]
            if not owners:
                raise UsageError(self._document.problem(keys, f"'{name}' should be DEVICE.POINT"))
            device = max(owners, key=len)
            found.append((device, name[len(device) + 1 :]))
        return found

    def _section(self, name: str) -> dict[str, Any]:
        section = self._data.get(name)
        return section if isinstance(section, dict) else {}

    def _expanded(self, value: Any, *keys: str) -> Any:
        return expand(self._document, value, keys, self._variables)
