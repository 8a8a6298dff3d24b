"""The keys that a Despatch controller adds to a device."""

from __future__ import annotations

import re
from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator

from daq.config_types import Integer, Lower, Secret
from daq.profiles.config import DeviceSettings

TimeScale = Literal["mm:ss", "hh:mm"]


class DespatchSettings(DeviceSettings):
    address: Annotated[Integer, Field(ge=1, le=247)]
    security_code: Secret | None = None
    time_scale: Annotated[TimeScale, Lower] | None = None  # if holding 403 cannot be read
    diagnostics: bool = True
    identify: bool = True
    # The manual leaves these two open.
    hi_limit_tripped: Annotated[Integer, Field(ge=0, le=1)] = 0
    running_state: Annotated[Integer, Field(ge=1, le=2)] = 1

    @field_validator("security_code")
    @classmethod
    def _three_digits(cls, code: SecretStr | None) -> SecretStr | None:
        if code is not None and not re.fullmatch(r"[0-9]{1,3}", code.get_secret_value().strip()):
            raise ValueError("should be the level 1 or level 2 password, from 0 to 999")
        return code

    @property
    def declares_run_states(self) -> bool:
        """Whether the user has said what the run key's register shows."""
        return "running_state" in self.model_fields_set

    @property
    def held_state(self) -> int:
        return 3 - self.running_state
