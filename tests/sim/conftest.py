import struct

import pytest

from daq.sim import create


class Bench:
    """A simulator on a clock that the test moves, and a master that speaks in bytes."""

    def __init__(self, kind, address=1, **options):
        self.now = 0.0
        self.sim = create(kind, address, clock=lambda: self.now, **options)

    def ask(self, request, session=None):
        reply = self.sim.handle(bytes.fromhex(request), session)
        return reply and reply.hex(" ").upper()

    def read(self, function, start, count=1):
        reply = self.sim.handle(struct.pack(">BHH", function, start, count))
        assert reply[0] == function, f"exception {reply[1]}"
        return list(struct.unpack(f">{count}H", reply[2:]))

    def write(self, start, *values):
        """The exception code, or None."""
        count = len(values)
        reply = self.sim.handle(struct.pack(f">BHHB{count}H", 16, start, count, 2 * count, *values))
        return reply[1] if reply[0] & 0x80 else None


@pytest.fixture
def bench():
    return Bench
