"""What the command line may ask of the running service. Each takes the caller's user name."""

from __future__ import annotations

from functools import partial
from typing import Any

from daq.service.control import Handler
from daq.service.parts import Parts
from daq.settings.base import MAX_NAME_LENGTH


def handlers(parts: Parts) -> dict[str, Handler]:
    commands = (live, alarms, acknowledge, shelve, diagnostics, reset_diagnostics)
    return {command.__name__: partial(command, parts) for command in commands}


def who(user: str, claimed: str | None) -> str:
    """The name that was typed, with the account that the system vouches for."""
    name = "".join(filter(str.isprintable, claimed or "")).strip()[:MAX_NAME_LENGTH]
    return f"{name} ({user})" if name and name != user else user


async def live(parts: Parts, user: str) -> Any:
    return {"config": parts.config.fingerprint(), "devices": parts.monitor.live()}


async def alarms(parts: Parts, user: str) -> Any:
    return parts.desk.listing()


async def acknowledge(parts: Parts, user: str, patterns: list[str] | None, by: str | None) -> Any:
    rows = parts.desk.listing() if patterns is None else parts.desk.find(patterns)
    return await parts.desk.acknowledge(rows, who(user, by))


async def shelve(parts: Parts, user: str, pattern: str, seconds: float, by: str | None) -> Any:
    return await parts.desk.shelve(parts.desk.find([pattern]), seconds, who(user, by))


async def diagnostics(parts: Parts, user: str) -> Any:
    return parts.monitor.diagnostics()


async def reset_diagnostics(parts: Parts, user: str) -> None:
    parts.monitor.reset_counters(user)
