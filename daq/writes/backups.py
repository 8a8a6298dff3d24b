"""Reads an instrument's whole configuration, and writes it back, where its profile offers that."""

from __future__ import annotations

import asyncio
import time
from typing import Any

from daq.errors import DaqError, UsageError
from daq.modbus.requests import ModbusError
from daq.profiles.contract import Backup, RestoreFailed, RestoreMismatch
from daq.profiles.registry import backups_offered, find_profile
from daq.writes.audit import NO_AUDIT, Entry, Result
from daq.writes.sending import TROUBLE, Line, refusal_for
from daq.writes.writer import PATIENCE, TRANSFER_PATIENCE, Writer, deadline_for

CLEARING_PAUSE, CLEARING_BEGINS, CLEARING = 0.5, 3.0, 30.0


class Backups:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer

    async def read(self, device: str) -> dict[str, Any]:
        backup = self._offered_by(device)
        deadline = time.monotonic() + TRANSFER_PATIENCE
        try:
            async with self._writer.turn(device, deadline):
                return await self._writer.line(device).converse(backup.read(), deadline)
        except TROUBLE as error:
            raise DaqError(f"{device} could not be backed up: {error}") from None

    async def restore(
        self, device: str, saved: Any, source: str, by: str, expires: int | None = None
    ) -> Result:
        deadline = deadline_for(expires)
        known = device if device in self._writer.config().devices else None
        entry = Entry(known, None, f"restore of {device} from {source}", by, "cli")
        try:
            self._offered_by(device).registers(saved)
            self.check_restore(device)
            async with self._writer.turn(device, deadline):
                self.check_restore(device)
                result = await self._restore(device, saved, entry, deadline)
        except DaqError as error:
            result = Result("refused", str(error), is_bad_usage=isinstance(error, UsageError))
        return await self._writer.conclude(entry, result)

    def check_restore(self, device: str) -> None:
        needed = self._offered_by(device).permission
        point = self._writer.settings(device).points.get(needed)
        if not (point and point.writable):
            raise DaqError(
                f"a restore needs '{needed}: {{writable: true}}' under the points of {device}"
            )

    def _offered_by(self, name: str) -> Backup:
        profile = self._writer.settings(name).profile
        if backup := find_profile(profile).backup():
            return backup
        offering = " or ".join(backups_offered())
        raise UsageError(f"only an {offering} has a backup, and {name} is {profile}")

    async def _restore(self, device: str, saved: Any, entry: Entry, deadline: float) -> Result:
        line, audit = self._writer.line(device), self._writer.audit
        backup = self._offered_by(device)
        with audit.intent(entry, None):
            if not await audit.is_stored():
                return Result("refused", NO_AUDIT)
            try:
                if await line.converse(line.then_relearn(backup.clear()), deadline, CLEARING):
                    await _await_clearing(line, backup)
                await line.converse(
                    line.then_relearn(backup.restore(saved)), deadline, TRANSFER_PATIENCE
                )
            except RestoreMismatch as error:
                result = Result("mismatch", str(error))
            except RestoreFailed as error:
                result = Result("failed", str(error))
            except TROUBLE as error:
                if not line.may_have_written:
                    return refusal_for(error)
                advice = "" if error.__cause__ else "; it may be partly restored, so do it again"
                result = Result("unknown", f"{error}{advice}")
            else:
                return Result("written", "the configuration was written, read back and confirmed")
            try:
                condition = await line.converse(backup.condition(), time.monotonic() + PATIENCE)
            except TROUBLE:
                condition = "the instrument does not say whether it is live"
            return result._replace(message=f"{result.message}; {condition}")


async def _await_clearing(line: Line, backup: Backup) -> None:
    """An instrument is silent while it clears itself. One that stays live is restored as it is."""
    began = time.monotonic()
    while True:
        await asyncio.sleep(CLEARING_PAUSE)
        try:
            is_cleared = await line.converse(backup.is_cleared(), began + CLEARING)
        except ModbusError:
            continue
        if is_cleared or time.monotonic() > began + CLEARING_BEGINS:
            return
