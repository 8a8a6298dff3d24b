"""The Despatch Protocol Plus oven controller."""

from daq.pollers.profiles.despatch.profile import Despatch

__all__ = ["Despatch"]
