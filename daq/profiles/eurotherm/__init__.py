"""The Eurotherm 100 mm and 180 mm graphics recorders."""

from daq.profiles.eurotherm.profile import Eurotherm

__all__ = ["Eurotherm"]
