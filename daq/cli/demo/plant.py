"""The demo: simulators, a config for them, the real service, and a live table."""

from __future__ import annotations

import asyncio
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from rich.console import Group
from rich.live import Live
from rich.text import Text
from ruamel.yaml import YAML

from daq.cli.demo.cures import CURE_GROUPS, DEVICE, SPECS, Cures
from daq.cli.output import console, new_table, printable
from daq.config import load_config
from daq.errors import UsageError
from daq.hosts import viewer_port
from daq.reports.subject import Site
from daq.service.parts import Parts
from daq.service.process import serve
from daq.service.service import Service
from daq.sim.plant import Plant, run_plant

FIRST_LINE = "# Written by `daq demo`. Its simulators answer only while the demo runs.\n"
POINTS_SHOWN = 3  # of each device, besides those in trouble
ALARMS_SHOWN = 3
PLAIN_INTERVAL = 2.0  # between tables, when the output is no terminal
COMPUTED = {
    "spread": {
        "label": "Spread of the zones",
        "formula": "spread(mux1.input_1, mux1.input_2, mux1.input_3, mux1.input_4, at_least=3)",
        "unit": "°C",
        "difference": True,
    },
    "water": {
        "label": "Water used",
        "total": "meter.flow",
        "per": "1h",
        "unit": "m3",
        "decimals": 4,
    },
    "f0": {"label": "Dryer F0", "lethality": "dryer.input_0", "decimals": 6},
}

GROUPS = {
    "oven1": {
        "label": "Curing oven 1",
        "points": [
            *(f"mux1.input_{number}" for number in range(1, 5)),
            *(f"oven.{point}" for point in ("pv", "setpoint", "output", "run_state", "soaking")),
        ],
    },
    "rack": {"label": "Survey rack", "points": [f"mux1.input_{number}" for number in range(1, 33)]},
    "services": {
        "label": "Water and gas",
        "points": ["meter.flow", "meter.inlet", "meter.pump", "calc.water", "recorder.input_6"],
    },
}
OVEN_ALARMS = {"too_hot": {"above": 260, "severity": "critical"}}


async def run_demo(duration: float | None, folder: Path | None, port: int | None) -> None:
    path = (folder or Path(tempfile.mkdtemp(prefix="daq-demo-"))).absolute() / "daq.yaml"
    listen = f"127.0.0.1:{port or viewer_port()}"
    cures = Cures()
    async with run_plant() as plant, cures.added_to(plant):
        _write_config(path, plant, listen)
        config = load_config(path)
        service = Service(path, config)
        command = "daq" if shutil.which("daq") == sys.argv[0] else shlex.quote(sys.argv[0])
        next_step = f"{command} export {shlex.quote(str(path))} --device mux1 --point input_1"
        print(f"Config: {path}\nData:   {config.data_dir}\nViewer: http://{listen}/")
        print(f"Try:    {next_step}\nTwo cures take half a minute. Their reports go into:")
        print(f"        {Site.of(config).folder}\n", flush=True)
        showing = asyncio.create_task(_show_and_cure(service, cures))
        try:
            await serve(service, duration)
        finally:
            showing.cancel()
            await asyncio.wait([showing])
    print("", *cures.outcomes, sep="\n")
    print(f"The history is kept. Try: {next_step}")


def _write_config(path: Path, plant: Plant, listen: str) -> None:
    plant.devices["oven"]["points"]["pv"]["alarms"] = OVEN_ALARMS
    settings = {
        "name": "demo",
        "data_dir": "data",
        "links": plant.links,
        "devices": {**plant.devices, "calc": {"profile": "computed", "points": COMPUTED}},
        "groups": GROUPS | CURE_GROUPS,
        "specs": SPECS,
        "web": {"listen": listen},
    }
    try:
        if path.exists() and not path.read_bytes().startswith(FIRST_LINE.encode()):
            raise UsageError(f"{path} is not the demo's own; give another --folder")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", encoding="utf-8") as file:
            file.write(FIRST_LINE)
            YAML().dump(settings, file)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


async def _show_and_cure(service: Service, cures: Cures) -> None:
    await service.started.wait()
    # The oven must be seen idle first, or the first cure's beginning would count as missed.
    while service.parts.recorder.last_reading(DEVICE, "running") is None:
        await asyncio.sleep(0.05)
    await asyncio.gather(_show(service.parts, cures.outcomes), cures.run(service.parts.batches))


async def _show(parts: Parts, outcomes: list[str]) -> None:
    screen = console()
    while not screen.is_terminal:
        await asyncio.sleep(PLAIN_INTERVAL)
        screen.print(_picture(parts))
        print(*outcomes, "", sep="\n", flush=True)
    with Live(console=screen, auto_refresh=False, vertical_overflow="crop") as live:
        while True:
            above = [Text(each, "bold", overflow="fold") for each in outcomes]
            live.update(Group(*above, _picture(parts), Text("Ctrl-C stops.", "dim")), refresh=True)
            await asyncio.sleep(0.5)


def _picture(parts: Parts) -> Group:
    table = new_table(("Device", "Point", "Value", "Unit", "Quality"), numbers=["Value"])
    for device in parts.monitor.live():
        for point in _worth_showing(device["points"]):
            cells = device["device"], *(point[key] for key in ("label", "value", "unit", "quality"))
            style = None if point["quality"] == "good" else "bold yellow"
            table.add_row(*map(printable, cells), style=style)
    active = [row for row in parts.alarm_actions.listing() if row["active"]]
    alarms = [
        Text(printable(f"ALARM {row['device']}: {row['message']}"), "bold red")
        for row in active[:ALARMS_SHOWN]
    ]
    return Group(table, *alarms)


def _worth_showing(points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    points = [point for point in points if not point["point"].endswith("_gap")]
    troubled = [point for point in points[POINTS_SHOWN:] if point["quality"] not in ("good", "off")]
    return points[:POINTS_SHOWN] + troubled[:1]
