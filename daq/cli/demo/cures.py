"""The demo's two short cures: one that passes, and one in which the door is opened."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.batches.model import VERDICT_WORDS, Batch
from daq.model import Event
from daq.service.batches import Batches
from daq.sim.generic import Generic
from daq.sim.plant import Plant
from daq.sim.wire.tcp_server import TcpServer

DEVICE = GROUP = "lab_oven"
ZONES = ("Top", "Middle", "Door side")
RUNNING = len(ZONES)  # the register after the zones'
POINTS = [f"{DEVICE}.zone_{number}" for number in range(1, len(ZONES) + 1)]
SPECS = {
    "short_cure": {
        "label": "A cure in seconds",
        "soak": {"target": 180, "tolerance": 5, "at_least": "5s"},
        "max": 190,
    }
}
CURE_GROUPS = {
    GROUP: {
        "label": "Laboratory oven",
        "points": POINTS,
        "batch": {"fields": ["load", "part"], "spec": "short_cure", "while": f"{DEVICE}.running"},
    }
}
COLD, LENGTH, PAUSE = 40, 13, 1.5
PROGRAMME = (0, 3, 3.6, 4.5, 10.5, LENGTH), (COLD, 174, 182, 180, 180, 70)  # seconds, and °C
DOOR_OPEN = (6.2, 7, 8.2), (0, 16, 0)  # seconds, and what the door side loses


class Cures:
    def __init__(self) -> None:
        self.oven = Generic(1, holding=dict.fromkeys(range(len(ZONES)), 10 * COLD) | {RUNNING: 0})
        self.outcomes: list[str] = []

    @contextlib.asynccontextmanager
    async def added_to(self, plant: Plant) -> AsyncIterator[None]:
        server = TcpServer([self.oven])
        await server.start()
        zone: dict[str, Any] = {"type": "int16", "scale": 0.1, "unit": "°C"}
        points = {
            f"zone_{n + 1}": {"register": n, "label": label, **zone}
            for n, label in enumerate(ZONES)
        }
        points["running"] = {"register": RUNNING, "label": "Running"}
        plant.links["lab"] = server.link_config()
        plant.devices[DEVICE] = {"link": "lab", "address": 1, "priority": "high", "points": points}
        try:
            yield
        finally:
            await server.stop()

    async def run(self, batches: Batches) -> None:
        """The group's `while` starts and stops each batch, as it would with a real oven."""
        judged: dict[str, Batch] = {}

        def remember(entry: Event, batch: Batch | None) -> None:
            if batch and entry.code == "batch_judged":
                judged[batch.id] = batch

        def tell(batch_id: str, path: Path) -> None:
            if (batch := judged.pop(batch_id, None)) and batch.verdict:
                load = batch.fields.get("load", batch.id)
                self.outcomes.append(f"Load {load} {VERDICT_WORDS[batch.verdict]}: {path}")

        batches.keeper.listeners.append(remember)
        batches.reports.listeners.append(tell)
        for load, opens_door in ("4711", False), ("4712", True):
            await asyncio.sleep(PAUSE)
            batches.keeper.set_next_fields(GROUP, {"load": load, "part": "Wing rib 7"})
            began, note = time.monotonic(), "The door was opened." * opens_door
            while (seconds := time.monotonic() - began) < LENGTH:
                self._set(seconds, opens_door)
                if note and seconds > DOOR_OPEN[0][0]:
                    batches.keeper.note(GROUP, note, "Demo operator")
                    note = ""
                await asyncio.sleep(0.05)
            self.oven.holding[RUNNING] = 0

    def _set(self, seconds: float, opens_door: bool) -> None:
        for zone in range(len(ZONES)):
            level = np.interp(seconds - 0.12 * zone, *PROGRAMME) + 1 - zone
            level -= opens_door * np.interp(seconds, *DOOR_OPEN) * (zone / 2) ** 2
            self.oven.holding[zone] = round(10 * (level + 0.4 * math.sin(2 * seconds + 2 * zone)))
        self.oven.holding[RUNNING] = 1
