"""The keys that a Despatch controller adds to a device."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import tzinfo
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, SecretStr, field_validator

from daq.config_types import Doubt, Integer, Lower, Seconds, Secret
from daq.profiles.config import DeviceSettings
from daq.timezones import find_zone, zone_or_local

TimeScale = Literal["mm:ss", "hh:mm"]


class DespatchSettings(DeviceSettings):
    address: Annotated[Integer, Field(ge=1, le=247)]
    security_code: Secret | None = None
    time_scale: Annotated[TimeScale, Lower] | None = None  # if holding 403 cannot be read
    diagnostics: bool = True
    identify: bool = True
    max_clock_drift: Annotated[Seconds, Field(ge=120)] | None = None  # it shows whole minutes
    timezone: Annotated[str, AfterValidator(lambda name: find_zone(name).key)] | None = None
    # The manual leaves these two open.
    hi_limit_tripped: Annotated[Integer, Field(ge=0, le=1)] = 0
    running_state: Annotated[Integer, Field(ge=1, le=2)] = 1

    @field_validator("security_code")
    @classmethod
    def _three_digits(cls, code: SecretStr | None) -> SecretStr | None:
        if code is not None and not re.fullmatch(r"[0-9]{1,3}", code.get_secret_value().strip()):
            raise ValueError("should be the level 1 or level 2 password, from 0 to 999")
        return code

    def doubts(self) -> Iterator[Doubt]:
        yield from super().doubts()
        locked = {"max_clock_drift": "its clock", "watch_settings": "its recipes"}
        for key, what in locked.items():
            if getattr(self, key) and self.security_code is None:
                cause = f"the controller shows {what} only after a password"
                yield Doubt((key,), cause, "give the device a 'security_code'")

    def own_writes(self) -> dict[str, tuple[str, str]]:
        login = {"security_code": ("the password", "when daq logs in")}
        return {} if self.security_code is None else login

    @property
    def zone(self) -> tzinfo:
        return zone_or_local(self.timezone)

    @property
    def declares_run_states(self) -> bool:
        """Whether the user has said what the run key's register shows."""
        return "running_state" in self.model_fields_set

    @property
    def held_state(self) -> int:
        return 3 - self.running_state
