"""The test message, which goes straight to each address."""

from __future__ import annotations

import asyncio
import secrets
from datetime import datetime, tzinfo

from daq.sinks.config import NotifySettings
from daq.sinks.notify.address import Address, Message, NotSent
from daq.sinks.notify.sink import address_lists


async def send_test(
    collector: str, sink: str, settings: NotifySettings, zone: tzinfo
) -> dict[str, str | None]:
    """For each address of both lists, why it did not get the message, or None."""
    body = (
        f"This is a test of the sink {sink}, sent at {datetime.now(zone):%Y-%m-%d %H:%M:%S %Z}. "
        "It is no alarm, and you need do nothing."
    )

    async def send(address: Address) -> str | None:
        message = Message(secrets.token_hex(16), f"Test message from daq ({collector})", body)
        try:
            await address.send(message, settings)
        except NotSent as failure:
            return str(failure)
        except Exception as bug:  # its text may quote the URL
            return f"an internal error ({type(bug).__name__})"
        return None

    first, second = address_lists(settings)
    named = first | second
    return dict(zip(named, await asyncio.gather(*map(send, named.values())), strict=True))
