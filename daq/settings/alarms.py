"""A point's `alarms`."""

from daq.settings.base import Section


class LimitSettings(Section):
    above: float | None = None
