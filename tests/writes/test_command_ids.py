"""The memory of command ids has a bound, and never forgets one that could still be carried out."""

import contextlib

from daq import clock
from daq.store.config import HistorySettings
from daq.store.store import Store
from daq.writes.audit import Audit


@contextlib.asynccontextmanager
async def audit_of(folder):
    store = Store(folder, HistorySettings(), "plant1")
    await store.open()
    try:
        yield Audit(store)
    finally:
        await store.close()


async def test_only_an_expired_id_makes_room(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.writes.audit.MAX_IDS", 2)
    past, future = clock.now_ms() - 1, clock.now_ms() + 3_600_000
    async with audit_of(tmp_path) as audit:
        assert await audit.claim("z", past) is None
        assert await audit.claim("a", future) is None
    async with audit_of(tmp_path) as audit:
        assert "come before" in await audit.claim("z", future)
        assert await audit.claim("b", future) is None
        assert "not yet expired" in await audit.claim("c", future)
        assert "come before" in await audit.claim("a", future)
