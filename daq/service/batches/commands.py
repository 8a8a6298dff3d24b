"""What the command line may ask about batches. Each takes the caller's user name."""

from __future__ import annotations

from functools import partial
from typing import Any

from daq.batches import signing
from daq.batches.model import Json
from daq.control.channel import Handler
from daq.service.batches import Batches
from daq.users.accounts import Accounts
from daq.writes.command import who


def handlers(batches: Batches, accounts: Accounts) -> dict[str, Handler]:
    commands = (batch_start, batch_stop, batch_mark, batch_correct, batch_next, batch_status, note)
    found: dict[str, Handler] = {each.__name__: partial(each, batches) for each in commands}
    return found | {"batch_sign": partial(batch_sign, batches, accounts)}


async def batch_start(batches: Batches, user: str, group: str, fields: Json, by: str | None) -> Any:
    batch = batches.start(group, fields, who(user, by))
    await batches.keeper.stored()
    return batch.as_json()


async def batch_stop(batches: Batches, user: str, group: str, by: str | None) -> Any:
    return (await batches.judged(batches.stop(group, who(user, by)))).as_json()


async def batch_mark(batches: Batches, user: str, by: str | None, **asked: Any) -> Any:
    batch = await batches.keeper.mark(by=who(user, by), **asked)
    return (await batches.judged(batch)).as_json()


async def batch_correct(batches: Batches, user: str, by: str | None, **asked: Any) -> Any:
    batch = await batches.keeper.correct(by=who(user, by), **asked)
    await batches.keeper.stored()
    return batch.as_json()


async def batch_sign(batches: Batches, accounts: Accounts, user: str, **asked: Any) -> Any:
    return (await signing.sign(batches.keeper, accounts, f"account {user}", **asked)).as_json()


async def batch_next(batches: Batches, user: str, group: str, fields: Json) -> Any:
    kept = batches.keeper.set_next_fields(group, fields)
    await batches.keeper.stored()
    return kept


async def batch_status(batches: Batches, user: str) -> Any:
    return batches.status()


async def note(batches: Batches, user: str, by: str | None, **asked: Any) -> Any:
    made = batches.keeper.note(by=who(user, by), **asked)
    await batches.keeper.stored()
    return made.as_json()
