"""What another package needs to add an instrument. This module is daq's whole public API."""

from daq.model import Quality
from daq.pollers.fields import Field
from daq.pollers.modbus import Conversation, NoReply, Refused, Span, read_words
from daq.pollers.profile import Alarm, Point, Profile, Relearn, Setup, Unusable
from daq.settings.devices import DeviceSettings

__all__ = [
    "Alarm",
    "Conversation",
    "DeviceSettings",
    "Field",
    "NoReply",
    "Point",
    "Profile",
    "Quality",
    "Refused",
    "Relearn",
    "Setup",
    "Span",
    "Unusable",
    "read_words",
]
