"""A scan of many hosts, or of one serial port at many settings."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from daq.commissioning.detection import Detector, Progress, Survey, Unreachable
from daq.control.claims import Claimed, refuse_if_claimed
from daq.modbus.config import LinkSettings
from daq.service.interfaces.inspection import instrument_profiles

HOSTS_AT_ONCE = 64


async def scan_links(
    links: Sequence[LinkSettings],
    addresses: Sequence[int],
    timeout: float | None,
    progress: Progress,
) -> list[Survey]:
    """Raises DaqError if the one host or port cannot be used. In a range, that is usual."""
    profiles = instrument_profiles()

    async def survey(link: LinkSettings) -> Survey:
        await asyncio.to_thread(refuse_if_claimed, link)
        return await Detector(link, profiles, timeout, progress).survey(addresses)

    if len(links) == 1 or links[0].serial:
        surveys = []
        for link in links:
            surveys.append(await survey(link))
            if surveys[-1].units:
                return surveys[-1:]  # a line has one setting, and so has a link in the config
        return surveys

    room = asyncio.Semaphore(HOSTS_AT_ONCE)

    async def one_of_many(link: LinkSettings) -> Survey:
        async with room:
            try:
                found = await survey(link)
            except Claimed as error:
                return Survey(link, {}, [f"it is left out, since {error}"])
            except Unreachable:
                progress.asking(link, addresses[-1])
                return Survey(link, {}, [])
        if link.transport == "tcp" and not (found.units or found.notes):
            found.notes.append("the port is open, but no unit answered")
        return found

    return await asyncio.gather(*map(one_of_many, links))
