"""What the command line may ask of the running service. Each takes the caller's user name."""

from __future__ import annotations

from functools import partial
from typing import Any

from daq.control.channel import Handler
from daq.service.parts import Parts
from daq.writes.command import who


def handlers(parts: Parts) -> dict[str, Handler]:
    commands = (live, alarms, acknowledge, shelve, diagnostics, reset_diagnostics, reset_totals)
    return {command.__name__: partial(command, parts) for command in commands}


async def live(parts: Parts, user: str) -> Any:
    return {"config": parts.config.fingerprint(), "devices": parts.monitor.live()}


async def alarms(parts: Parts, user: str) -> Any:
    return parts.alarm_actions.listing()


async def acknowledge(
    parts: Parts, user: str, patterns: list[str] | None, by: str | None, comment: str | None = None
) -> Any:
    rows = parts.alarm_actions.listing() if patterns is None else parts.alarm_actions.find(patterns)
    return await parts.alarm_actions.acknowledge(rows, who(user, by), comment)


async def shelve(
    parts: Parts,
    user: str,
    pattern: str,
    seconds: float,
    by: str | None,
    comment: str | None = None,
) -> Any:
    return await parts.alarm_actions.shelve(
        parts.alarm_actions.find([pattern]), seconds, who(user, by), comment
    )


async def diagnostics(parts: Parts, user: str) -> Any:
    return parts.monitor.diagnostics()


async def reset_diagnostics(parts: Parts, user: str) -> None:
    parts.monitor.reset_counters(user)


async def reset_totals(parts: Parts, user: str, names: list[str], by: str | None) -> Any:
    events = parts.linkless.reset(names, f"{who(user, by)} asked for it")
    await parts.store.committed()
    return [event.as_json() for event in events]
