"""The simulated Despatch's clock, autostart and guaranteed soak."""

import struct

from daq.sim import create


class Rig:
    def __init__(self):
        self.now = 0.0
        self.oven = create("despatch", running=False, repeat=False, clock=lambda: self.now)
        self.write({0: 2})

    def write(self, registers):
        for address, word in registers.items():
            request = struct.pack(">BHH", 6, address, word)
            assert self.oven.handle(request) == request

    def read(self, function, address):
        return int.from_bytes(self.oven.handle(struct.pack(">BHH", function, address, 1))[2:])


def test_autostart_runs_a_profile_by_the_clock_that_was_set():
    rig = Rig()
    rig.write({1141: 7, 1142: 0x173B, 1143: 1})  # Saturday, 23:59
    rig.write({774: 4, 775: 0x0001, 773: 1, 6: 4})  # profile 2 on Sunday at 00:01
    rig.now = 61
    assert (rig.read(3, 1141), rig.read(3, 1142), rig.read(3, 402)) == (1, 0, 0)
    rig.now = 121
    assert (rig.read(3, 401), rig.read(3, 402)) == (2, 1)


def test_a_guaranteed_soak_waits_for_the_temperature():
    rig = Rig()
    rig.write({405: 0, 407: 500, 408: 0x001E, 450: 2, 402: 1})
    rig.now = 20
    assert rig.read(4, 129) == 30
    rig.now = 50
    assert 0 < rig.read(4, 129) < 30
