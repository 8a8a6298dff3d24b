"""Signing a batch, by whichever route: it takes an engineer, and that user's password each time."""

from __future__ import annotations

from daq.batches.keeper import Keeper
from daq.batches.model import MEANINGS, Batch, Meaning
from daq.errors import UsageError
from daq.users.accounts import Accounts, NotAllowed
from daq.users.config import includes


def meaning_of(given: str) -> Meaning:
    for meaning in MEANINGS:
        if meaning == given.strip().lower():
            return meaning
    raise UsageError(f"a signature's meaning is one of {', '.join(MEANINGS)}")


async def sign(
    keeper: Keeper,
    accounts: Accounts,
    place: str,
    *,
    batch_id: str,
    login: str,
    password: str,
    meaning: str,
    digest: str | None,
) -> Batch:
    """`digest` is that of the batch as the signer saw it. The signature is stored on return."""
    meant = meaning_of(meaning)
    user = await accounts.verify(login, password, place)
    if not includes(user.role, "engineer"):
        raise NotAllowed(f"signing needs the role engineer, and yours is {user.role}")
    batch = await keeper.add_signature(batch_id, user.at(place), meant, digest)
    await keeper.stored()
    return batch
