"""A small plant for `daq demo`: every simulator, with a fault now and then."""

import asyncio
import contextlib
import os
import random
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from daq.sim.acromag924.instrument import Acromag924
from daq.sim.despatch.instrument import Despatch
from daq.sim.eurotherm.instrument import Eurotherm
from daq.sim.generic import Generic
from daq.sim.instrument import Instrument
from daq.sim.mtl838c.instrument import Mtl838c
from daq.sim.wire.pty_server import PtyServer
from daq.sim.wire.tcp_server import TcpServer

BAUD = 38400  # the fastest that all three serial instruments have
# A device, a fault and its point. The first one always comes first.
_FAULTS: tuple[tuple[str, str, str | None], ...] = (
    ("mux1", "open_circuit", "input_3"),
    ("mux1", "transmitter_failed", "transmitter_2"),
    ("mux1", "power_cycle", None),
    ("dryer", "open_circuit", "input_2"),
    ("dryer", "silence", None),
    ("oven", "power_cycle", None),
    ("recorder", "ad_fault", "input_4"),
    ("meter", "open_circuit", "inlet"),
)
_LABELS = {
    "mux1": {f"input_{number}": f"Zone {number}" for number in range(1, 5)},
    "dryer": {"input_0": "Dryer inlet", "input_1": "Dryer outlet"},
    "oven": {"pv": "Cure oven"},
    "meter": {"flow": "Cooling water", "inlet": "Water inlet"},
}


@dataclass(frozen=True)
class Plant:
    """`links` and `devices` are those sections of a config; `instruments` is by device name."""

    links: dict[str, dict[str, Any]]
    devices: dict[str, dict[str, Any]]
    instruments: dict[str, Instrument]


@contextlib.asynccontextmanager
async def run_plant(seed: int = 0, faults: bool = True, pace: float = 1) -> AsyncIterator[Plant]:
    """Serve the plant on loopback and a pty. `pace` multiplies the waits between faults."""
    recorder = Eurotherm(1, seed=seed, password="demo")
    recorder.set_alarm("input_1", 1, "high", 200)
    recorder.start_batch(fields=["Lot 1042", "Gear blanks"])
    mux = Mtl838c(1, seed=seed)
    mux.configure_input("input_1", high=200)
    on_bus = {
        "mux1": mux,
        "dryer": Acromag924(2, seed=seed),
        "oven": Despatch(3, seed=seed, security_code=123),
    }
    wiring: dict[str, dict[str, Instrument]] = {
        "bus1": on_bus,
        "recorder": {"recorder": recorder},
        "gateway": {"meter": Generic(7, seed=seed)},
    }
    plant = Plant({}, {}, {})
    async with contextlib.AsyncExitStack() as stack:
        for link, members in wiring.items():
            server: PtyServer | TcpServer
            if members is on_bus and hasattr(os, "openpty"):
                server = PtyServer(members.values(), baud=BAUD)
            else:
                server = TcpServer(members.values())
            await server.start()
            stack.push_async_callback(server.stop)
            plant.links[link] = server.link_config()
            plant.instruments.update(members)
            plant.devices.update({name: each.device_config(link) for name, each in members.items()})
        for device, labels in _LABELS.items():
            points = plant.devices[device].setdefault("points", {})
            for point, label in labels.items():
                points.setdefault(point, {})["label"] = label
        if faults:
            task = asyncio.create_task(_bring_faults(plant.instruments, random.Random(seed), pace))
            stack.push_async_callback(asyncio.wait, [task])
            stack.callback(task.cancel)
        yield plant


async def _bring_faults(
    instruments: dict[str, Instrument], chance: random.Random, pace: float
) -> None:
    (device, fault, point), wait = _FAULTS[0], chance.uniform(4, 6)
    while True:
        await asyncio.sleep(pace * wait)
        instruments[device].set_fault(fault, True, point)
        await asyncio.sleep(pace * chance.uniform(6, 12))
        instruments[device].set_fault(fault, False, point)
        (device, fault, point), wait = chance.choice(_FAULTS), chance.uniform(10, 30)
