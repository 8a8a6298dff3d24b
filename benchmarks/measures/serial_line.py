"""A saturated line: 31 MTL838Cs at 19,200 baud, with daq's default intervals."""

import asyncio
import time

from benchmarks.figures import Figure
from daq.history.reader import History
from daq.sim import PtyServer, create
from tests.support.command import Service, write_config

UNITS, INPUTS = 31, 32
WIRE_LIMIT = 3.5  # seconds a round, for two requests a unit and nothing else
SETTLING = 45.0  # to learn every unit, and to reach the first checks of their configuration
# Each has a line and a service of its own: the data format, and the link's `only_master`.
VARIANTS = {
    "IEEE": (0, False),
    "IEEE, only master": (0, True),
    "16-bit format": (6, False),
}


def measure(bench):
    async def all_lines():
        return await asyncio.gather(*(_saturate(bench, *each) for each in VARIANTS.values()))

    for name, (seconds, busy) in zip(VARIANTS, asyncio.run(all_lines()), strict=True):
        note = f"the line is busy {busy:.1%} of the time"
        yield Figure(f"Serial round, {name}", seconds, "s", note=note)
        if name.startswith("IEEE"):
            share = 100 * WIRE_LIMIT / seconds
            yield Figure(f"Share of the wire's limit, {name}", share, "%", ("at least", 90))


async def _saturate(bench, data_format, only_master):
    """The seconds of a round of good inputs, and the share of the time that the wire is taken."""
    folder = bench.folder / f"serial-{data_format}-{only_master}"
    folder.mkdir()
    units = [create("mtl838c", n + 1, data_format=data_format) for n in range(UNITS)]
    async with PtyServer(units, baud=19200) as line:
        devices = {f"mux{unit.address}": unit.device_config("bus") for unit in units}
        link = line.link_config() | {"only_master": only_master}
        service = Service(write_config(folder, links={"bus": link}, devices=devices))
        await asyncio.to_thread(service.start)
        try:
            await asyncio.sleep(SETTLING)
            start, wire_time = time.time(), line.wire_time
            await asyncio.sleep(bench.scaled(85))  # two periods of the configuration check
            end, wire_time = time.time(), line.wire_time - wire_time
            await asyncio.to_thread(service.stop)
        finally:
            service.kill()
    names = [f"input_{n + 1}" for n in range(INPUTS)]
    history = History(folder / "data", paced=False)
    scans = history.scans(round(start * 1000), round(end * 1000), points=names)
    rounds = sum(scan.qualities.count(0) for scan in scans) / (UNITS * INPUTS)
    return (end - start) / rounds, wire_time / (end - start)
