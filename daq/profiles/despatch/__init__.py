"""The Despatch Protocol Plus oven controller."""

from daq.profiles.despatch.profile import Despatch

__all__ = ["Despatch"]
