"""Simulated instruments, and servers that put them on a network port or a pty.

Nothing here imports the rest of daq or its Modbus library: a simulator and a profile are two
separate readings of one manual, so a mistake in either shows up as a disagreement.
"""

from typing import Any

from daq.sim.acromag924.instrument import Acromag924
from daq.sim.despatch.instrument import Despatch
from daq.sim.eurotherm.instrument import Eurotherm
from daq.sim.generic import Generic
from daq.sim.instrument import Instrument, Request, Session
from daq.sim.mtl838c.instrument import Mtl838c
from daq.sim.wire.pty_server import PtyServer
from daq.sim.wire.tcp_server import TcpServer
from daq.sim.wire.udp_server import UdpServer

__all__ = [
    "KINDS",
    "Instrument",
    "PtyServer",
    "Request",
    "Session",
    "TcpServer",
    "UdpServer",
    "create",
]

KINDS: dict[str, type[Instrument]] = {
    kind.KIND: kind for kind in (Mtl838c, Acromag924, Despatch, Eurotherm, Generic)
}


def create(kind: str, address: int = 1, **options: Any) -> Instrument:
    """A simulator by its profile's name. The options are those of its class."""
    if kind not in KINDS:
        raise ValueError(f"there is no simulator {kind!r}; there are {', '.join(KINDS)}")
    return KINDS[kind](address, **options)
