"""Adds to the record of batches, with or without a running service."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from daq import clock
from daq.batches import signing
from daq.batches.keeper import Keeper
from daq.config import Config, load_config, load_data_dir
from daq.control.channel import NotRunning, account_name, call
from daq.errors import DaqError
from daq.history.reader import History
from daq.model import Event, Severity
from daq.reports.folder import ReportFolder
from daq.store.store import Store
from daq.users.accounts import Accounts
from daq.writes.command import who

PATIENCE = 120.0


def ask(path: Path, command: str, **asked: Any) -> Any:
    """One of the service's commands about batches."""
    folder = load_data_dir(path)
    try:
        return call(folder, command, PATIENCE, **asked)
    except NotRunning as error:
        if command == "batch_start":
            raise DaqError(f"{error}, so a batch would have no readings; start `daq run`") from None
    if not History(folder).exists():
        raise DaqError(f"there is no history in {folder}: `daq run {path}` records it")
    from daq.commissioning.direct import run
    from daq.logs import configure_logs

    configure_logs("error")
    return run(_alone(load_config(path), command, asked))


async def _alone(config: Config, command: str, asked: dict[str, Any]) -> Any:
    store = Store(config.data_dir, config.history, config.name)
    await store.open()
    try:
        keeper = Keeper(store, lambda: config, paced=False)
        await keeper.stored()  # a failing disk opens as an empty history
        reports = ReportFolder(store, keeper, lambda: config)
        if command == "batch_sign":
            place = f"account {account_name(os.getuid())}"
            signed = await signing.sign(keeper, _accounts(config, store), place, **asked)
            answer = signed.as_json()
        else:
            answer = await _answer(keeper, command, asked)
        await keeper.stored()
        await reports.catch_up()  # one that fails stays due, for the service to make
        return answer
    finally:
        await store.close()


def _accounts(config: Config, store: Store) -> Accounts:
    def record(code: str, message: str, severity: Severity) -> None:
        store.append(Event(clock.now_ms(), "system", code, message, severity=severity))

    accounts = Accounts(record)
    accounts.configure(config.users)
    return accounts


async def _answer(keeper: Keeper, command: str, asked: dict[str, Any]) -> Any:
    by = who(account_name(os.getuid()), asked.pop("by", None))
    match command:
        case "note":
            return keeper.note(by=by, **asked).as_json()
        case "batch_next":
            return keeper.set_next_fields(**asked)
        case "batch_correct":
            return (await keeper.correct(by=by, **asked)).as_json()
        case "batch_stop":
            batch = keeper.stop(by=by, **asked)
        case _:
            batch = await keeper.mark(by=by, **asked)
    await keeper.conclude(batch, may_wait=False)
    return batch.as_json()
