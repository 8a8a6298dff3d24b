"""Reads an instrument's whole configuration, and writes it back, where its profile offers that."""

from __future__ import annotations

import time
from typing import Any

from daq.errors import DaqError, UsageError
from daq.profiles.contract import Backup, RestoreFailed, RestoreMismatch
from daq.profiles.registry import backups_offered, find_profile
from daq.writes.audit import NO_AUDIT, Entry, Result
from daq.writes.sending import TROUBLE, refusal_for
from daq.writes.writer import TRANSFER_PATIENCE, Writer, deadline_for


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
        conversation = line.then_relearn(self._offered_by(device).restore(saved))
        with audit.intent(entry, None):
            if not await audit.is_stored():
                return Result("refused", NO_AUDIT)
            try:
                await line.converse(conversation, deadline, TRANSFER_PATIENCE)
            except RestoreMismatch as error:
                return Result("mismatch", str(error))
            except RestoreFailed as error:
                return Result("failed", str(error))
            except TROUBLE as error:
                if not line.may_have_written:
                    return refusal_for(error)
                advice = "" if error.__cause__ else "; it may be partly restored, so do it again"
                return Result("unknown", f"{error}{advice}")
            return Result("written", "the configuration was written, read back and confirmed")
