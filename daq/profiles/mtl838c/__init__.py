"""The MTL838C multiplexer receiver, with one or two MTL831C transmitters of 16 inputs."""

from daq.profiles.mtl838c.profile import Mtl838c

__all__ = ["Mtl838c"]
