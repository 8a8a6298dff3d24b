"""What sealing adds to the workload's CPU time, and how fast `daq verify` checks."""

import asyncio
import math
import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from benchmarks.figures import Figure
from benchmarks.rig import history, long_history
from benchmarks.rig.collector import Daq
from benchmarks.rig.plant import WORKLOAD, Plant
from daq.history.verify.outcome import verify
from daq.model import Layout, PointInfo, Scan
from daq.store.config import HistorySettings
from daq.store.seals import links
from daq.store.seals.outside import seal_covering
from daq.store.store import Store

SEALING = ((links, "sealed_rows"), (links.Draft, "__init__"), (links.Draft, "link"))
ROUNDS = 60  # of scans of every device; their journal is about as long as it gets


def measure(bench):
    with Plant() as plant:
        whole = plant.trial(Daq(plant), bench.scaled(20)).cost
    if not math.isfinite(whole):
        raise RuntimeError("no value arrived, so there is no cost to compare with")
    cost = asyncio.run(_sealing_cost(bench.folder / "sealing"))
    note = f"{cost:.3f} of {whole:.1f} µs a value"
    yield Figure("CPU for sealing, workload", 100 * cost / whole, "%", ("under", 3), note)

    stored = long_history.build(bench.folder / "verify", bench.scaled(30))
    yield _verifying(stored, "without summaries")
    long_history.summarise(stored)
    yield _verifying(stored, "with summaries")


def _verifying(stored, name):
    started = time.process_time()
    outcome = verify(stored.folder, HistorySettings(**long_history.KEPT))
    rate = stored.values / (time.process_time() - started) / 1e6
    if outcome.findings or outcome.readings != stored.values:
        raise RuntimeError(f"an honest history did not verify: {outcome}")
    note = f"{stored.values:,} values, by CPU time"
    return Figure(f"Verify, {name}", rate, "million values/s", ("at least", 10), note)


async def _sealing_cost(folder):
    """In µs a value. It is timed directly, being far below the noise between two runs."""
    spent, random = [], np.random.default_rng(1)
    points = tuple(PointInfo(f"point_{n}", f"Point {n}") for n in range(WORKLOAD.points))
    layouts = [Layout(f"device_{n}", points) for n in range(WORKLOAD.devices)]

    def timed(function):
        def call(*arguments):
            started = time.thread_time()
            result = function(*arguments)
            spent.append(time.thread_time() - started)
            return result

        return call

    store = Store(folder, HistorySettings(), "plant1")
    await store.open()
    with ExitStack() as patches:
        for owner, name in SEALING:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        for n in range(ROUNDS):
            rows = history.float32(random.normal(200, 5, (len(layouts), len(points))))
            for layout, values in zip(layouts, rows, strict=True):
                store.append(Scan(layout, 10**12 + 250 * n, values, bytes(len(points))))
            await store.committed()
        timed(seal_covering)(folder)
        spent[-1] *= ROUNDS * WORKLOAD.interval / 3600  # once an hour
        await store.pack()
    await store.close()
    return 1e6 * sum(spent) / (ROUNDS * len(layouts) * len(points))
