"""Each device's comms test, with the counters of the service or else of the tests themselves."""

from __future__ import annotations

import asyncio
from collections.abc import Collection
from pathlib import Path
from typing import Any

from daq.commissioning.direct import SERVICE_TIMEOUT, own_poller, while_running
from daq.config import Config
from daq.config_types import suggest
from daq.control.channel import call
from daq.errors import UsageError
from daq.pollers.poller import Poller
from daq.service.interfaces.inspection import comms_test

Json = dict[str, Any]


def through_service(data_dir: Path, only: str | None, reset: bool) -> Json:
    """A reset comes last, so that what it wipes has been shown. Raises NotRunning."""
    polled = [device["name"] for device in call(data_dir, "diagnostics")["devices"]]
    tests = {
        name: call(data_dir, "comms_test", SERVICE_TIMEOUT, device=name)
        for name in _chosen(polled, only)
    }
    report: Json = call(data_dir, "diagnostics")
    if reset:
        call(data_dir, "reset_diagnostics")
    devices = [
        each | {"test": tests[each["name"]]} for each in report["devices"] if each["name"] in tests
    ]
    if only:
        report["links"] = [each for each in report["links"] if each["name"] == devices[0]["link"]]
    return {"running": True, **report, "devices": devices}


async def directly(config: Config, only: str | None) -> Json:
    chosen = _chosen([name for on in config.devices_by_link().values() for name in on], only)
    pollers = [
        own_poller(link, config.links[link], members)
        for link, devices in config.devices_by_link().items()
        if (members := {name: own for name, own in devices.items() if name in chosen})
    ]
    found: dict[str, Json] = {}

    async def test_link(poller: Poller) -> None:
        for name, station in poller.stations.items():
            test, own = await comms_test(poller, name), station.device.settings
            found[name] = {"name": name, "link": own.link, "address": own.address}
            found[name] |= {"profile": own.profile, "counters": station.diagnostics.fields(())}
            found[name]["test"] = test

    async def test_all() -> None:
        await asyncio.gather(*map(test_link, pollers))

    await while_running(pollers, test_all())
    return {"running": False, "collector": config.name, "devices": [found[n] for n in chosen]}


def _chosen(names: Collection[str], only: str | None) -> list[str]:
    if only is not None and only not in names:
        raise UsageError(
            f"--device: no enabled device on a link is named '{only}'; {suggest(only, names)}"
        )
    return [name for name in names if only in (None, name)]
