"""What a bad bus and a reload leave behind is freed, and what must stay is small."""

import gc
import sys
import tracemalloc
import weakref

from daq.model import Layout, PointInfo, Scan
from daq.service.housekeeping.garbage import Sweeper
from daq.service.sinks import Sinks
from daq.sinks.influxdb.lines import scan_lines
from daq.sinks.mqtt.payloads import scan_payload
from daq.store.config import HistorySettings
from daq.store.store import Store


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


async def test_the_sinks_let_go_of_old_layouts_at_a_reload(tmp_path):
    scan = Scan(Layout("oven", (PointInfo("pv", "Old label", "°C"),)), 0, [1.0], b"\0")
    scan_payload(scan)
    scan_lines("plant1", scan)
    layout = weakref.ref(scan.layout)
    del scan
    assert layout() is not None
    await Sinks(Store(tmp_path, HistorySettings(), "plant1"), None).apply({}, None)
    assert layout() is None


async def test_a_short_piece_of_state_takes_little_memory(tmp_path):
    store = Store(tmp_path, HistorySettings(), "plant1")
    tracemalloc.start()
    try:
        for number in range(1000):
            store.put_state(f"alarm/{number}", {"active": True})
        assert tracemalloc.get_traced_memory()[0] < 500_000
    finally:
        tracemalloc.stop()
