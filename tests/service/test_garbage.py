"""What a bad bus leaves in reference cycles is freed without waiting for Python's collector."""

import gc
import sys
import weakref

from daq.service.housekeeping.garbage import Sweeper


class Knot:
    def __init__(self):
        self.itself = self


def test_cycles_are_freed_once_memory_has_grown_and_not_before():
    gc.disable()
    try:
        sweeper, knot = Sweeper(), weakref.ref(Knot())
        sweeper.sweep()
        assert knot() is not None
        for _ in range(sys.getallocatedblocks() // 20):
            Knot()
        sweeper.sweep()
        assert knot() is None
    finally:
        gc.enable()
