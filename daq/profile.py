"""What another package needs to add an instrument. This module is daq's whole public API."""

from daq.modbus.requests import Conversation, NoReply, Refused, Span, read_words
from daq.model import Quality
from daq.points.fields import Field
from daq.points.point import Alarm, Point
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Profile, Relearn, Setup, Unusable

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
