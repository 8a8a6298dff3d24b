"""What an operator does with alarms, by whichever route."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import Any

from daq import clock
from daq.alarms.engine import select
from daq.alarms.ledger import listed_name, tidy_comment
from daq.config_types import suggest
from daq.errors import DaqError, UsageError
from daq.service.recorder import Recorder

Row = dict[str, Any]
COMMIT_PATIENCE = 5.0


class AlarmActions:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder, self._engine = recorder, recorder.alarms

    def listing(self) -> list[Row]:
        return self._engine.listing()

    def find(self, patterns: Sequence[str]) -> list[Row]:
        """Every pattern has to name at least one listed alarm."""
        listing, found = self.listing(), []
        for pattern in patterns:
            if not (rows := select(listing, pattern)):
                known = suggest(pattern, map(listed_name, listing))
                raise UsageError(f"'{pattern}' is not on the alarm list; {known}")
            found += [row for row in rows if row not in found]
        return found

    async def acknowledge(self, rows: Sequence[Row], by: str, comment: str | None) -> list[Row]:
        """Of rows just taken from the listing, those that needed it."""
        comment = tidy_comment(comment)
        rows = [row for row in rows if not row["acknowledged"]]
        for row in rows:
            self._recorder.record(self._engine.acknowledge(*_key(row), by, clock.now_ms(), comment))
        await self._stored()
        return rows

    async def shelve(
        self, rows: Sequence[Row], seconds: float, by: str, comment: str | None
    ) -> list[Row]:
        """0 seconds ends the shelving."""
        comment = tidy_comment(comment)
        rows = [row for row in rows if seconds or row["shelved_until"]]
        for row in rows:
            events = self._engine.shelve(*_key(row), seconds, by, clock.now_ms(), comment)
            self._recorder.record(events)
        await self._stored()
        return rows

    async def _stored(self) -> None:
        try:
            await asyncio.wait_for(self._recorder.committed(), COMMIT_PATIENCE)
        except TimeoutError:
            raise DaqError("done, but not stored yet: the history cannot be written") from None


def _key(row: Row) -> tuple[str, str | None, str]:
    return row["device"], row["point"], row["code"]
