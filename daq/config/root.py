"""The whole config."""

from __future__ import annotations

import hashlib
from datetime import tzinfo
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    model_validator,
)

from daq.batches.config import BatchGroup, Spec
from daq.config.document import Document
from daq.config_types import (
    FilePath,
    KeyProblem,
    Lower,
    MayBeEmpty,
    Name,
    Section,
    checked_keys,
    suggest,
)
from daq.errors import UsageError
from daq.modbus.config import LinkSettings
from daq.modbus_server.config import ServerSettings
from daq.points.scaling import UNIT_SYMBOLS, TemperatureUnit
from daq.pollers.config import Intervals
from daq.profiles.config import DeviceSettings
from daq.profiles.registry import find_profile
from daq.reports.config import ReportSettings
from daq.sinks.config import SINK_TYPES, SinkSettings
from daq.store.config import HistorySettings
from daq.temperatures import Scale
from daq.timezones import find_zone, zone_or_local
from daq.users.config import UserSettings
from daq.web.config import WebSettings

DEFAULT_DATA_DIR = "data"


def _device(given: Any) -> DeviceSettings:
    if not isinstance(given, dict):
        return DeviceSettings.model_validate(given)
    name = str(given.get("profile") or "generic").strip()
    try:
        profile = find_profile(name.lower())
    except ValueError as error:
        raise KeyProblem("profile", str(error)) from None
    return profile.settings_model.model_validate({**given, "profile": name.lower()})


def _sink(given: Any) -> SinkSettings:
    kind = str(given.get("type") or "").strip().lower() if isinstance(given, dict) else ""
    if kind not in SINK_TYPES:
        raise KeyProblem("type", f"should name a kind of sink; {suggest(kind, SINK_TYPES)}")
    return SINK_TYPES[kind].model_validate(given)


def _imported_when_used(module: str, model: str) -> Any:
    def validate(given: Any) -> Any:
        return getattr(import_module(module), model).model_validate(given)

    return Annotated[Any, PlainValidator(validate)]


if TYPE_CHECKING:
    from daq.jobs.config import JobSettings, PrinterSettings
    from daq.text_inputs.config import TextInputSettings
else:
    JobSettings = _imported_when_used("daq.jobs.config", "JobSettings")
    PrinterSettings = _imported_when_used("daq.jobs.config", "PrinterSettings")
    TextInputSettings = _imported_when_used("daq.text_inputs.config", "TextInputSettings")


def _temperature_unit(given: Any) -> Any:
    word = str(given).strip().upper().lstrip("°º")
    return {"CELSIUS": "C", "FAHRENHEIT": "F", "KELVIN": "K"}.get(word, word)


def scale_of_config(data: dict[str, Any]) -> Scale:
    """What a temperature with a unit is converted to."""
    return Scale(UNIT_SYMBOLS.get(_temperature_unit(data.get("temperature_unit")), "°C"))


class DiagnosticsSettings(Section):
    keep: bool = False  # across restarts


class Config(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        defer_build=True,
        frozen=True,
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,
    )

    name: Name = "daq"
    data_dir: FilePath = Field(default=Path(DEFAULT_DATA_DIR), validate_default=True)
    env_file: FilePath | None = None
    temperature_unit: Annotated[TemperatureUnit, BeforeValidator(_temperature_unit)] = "C"
    timezone: Annotated[str, AfterValidator(lambda name: find_zone(name).key)] | None = None
    log_level: Annotated[Literal["debug", "info", "warning", "error"], Lower] = "info"
    intervals: Intervals = Field(default_factory=Intervals)
    history: HistorySettings = Field(default_factory=HistorySettings)
    diagnostics: DiagnosticsSettings = Field(default_factory=DiagnosticsSettings)
    links: Annotated[dict[Name, LinkSettings], MayBeEmpty] = Field(default_factory=dict)
    devices: Annotated[
        dict[Name, Annotated[DeviceSettings, PlainValidator(_device)]], MayBeEmpty
    ] = Field(default_factory=dict)
    sinks: Annotated[dict[Name, Annotated[SinkSettings, PlainValidator(_sink)]], MayBeEmpty] = (
        Field(default_factory=dict)
    )
    groups: Annotated[dict[Name, BatchGroup], MayBeEmpty] = Field(default_factory=dict)
    specs: Annotated[dict[Name, Spec], MayBeEmpty] = Field(default_factory=dict)
    text_inputs: Annotated[dict[Name, TextInputSettings], MayBeEmpty] = Field(default_factory=dict)
    printers: Annotated[dict[Name, PrinterSettings], MayBeEmpty] = Field(default_factory=dict)
    jobs: Annotated[dict[Name, JobSettings], MayBeEmpty] = Field(default_factory=dict)
    users: Annotated[dict[Name, UserSettings], MayBeEmpty] = Field(default_factory=dict)
    reports: ReportSettings = Field(default_factory=ReportSettings)
    web: WebSettings | None = None
    modbus_server: ServerSettings | None = None

    _source: Document = PrivateAttr(default_factory=lambda: Document(Path("config")))

    @property
    def source(self) -> Document:
        """Where each key was written."""
        return self._source

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        return checked_keys(cls, given)

    @model_validator(mode="after")
    def _lend_timezone(self) -> Config:
        """To each instrument with a clock of its own, unless it names another."""
        for name, device in self.devices.items():
            if self.timezone and getattr(device, "timezone", "") is None:
                self.devices[name] = device.model_copy(update={"timezone": self.timezone})
        return self

    def devices_by_link(self) -> dict[str, dict[str, DeviceSettings]]:
        """The enabled devices of each link that has any."""
        found: dict[str, dict[str, DeviceSettings]] = {}
        for name, device in self.devices.items():
            if device.enabled and device.has_link:
                found.setdefault(device.link, {})[name] = device
        return found

    def fingerprint(self) -> str:
        """Differs between configs that read differently. Secrets are not part of it."""
        reading = self.temperature_unit, self.links, self.devices
        return hashlib.sha256(repr(reading).encode()).hexdigest()

    def split_name(self, dotted: str) -> tuple[str, str] | None:
        """The device and the rest of `device.point`. Either may hold dots itself."""
        device = dotted
        while device := device.rpartition(".")[0]:
            if device in self.devices:
                return device, dotted[len(device) + 1 :]
        return None

    @property
    def zone(self) -> tzinfo:
        """For tables, reports and schedules."""
        return zone_or_local(self.timezone)

    def group_points(self, group: str) -> list[tuple[str, str]]:
        """Each device and point, in the group's order. Raises UsageError for an unknown group."""
        if group not in self.groups:
            raise UsageError(f"no group is named '{group}'; {suggest(group, self.groups)}")
        return [split for name in self.groups[group].points if (split := self.split_name(name))]
