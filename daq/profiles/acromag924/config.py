"""The keys that a 924MB adds to a device."""

from __future__ import annotations

from typing import Annotated, Literal

from daq.config_types import Lower
from daq.profiles.config import DeviceSettings


class AcromagSettings(DeviceSettings):
    cjc: Annotated[Literal["module", "external"], Lower] = "module"
    identify: bool = True
