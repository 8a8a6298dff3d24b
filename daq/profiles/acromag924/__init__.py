"""The Acromag BusWorks 924MB thermocouple module."""

from daq.profiles.acromag924.profile import Acromag924

__all__ = ["Acromag924"]
