"""A history of format 1 becomes one of format 2, whatever interrupts that."""

import asyncio
import gzip
import sys
from pathlib import Path

import pytest

from daq.store.format.migration import FORMAT_2
from tests.store.rig import exactly, files_limited_to, opened, oven_scans, put, sql, stored

ADDED = {name for _, name, _ in FORMAT_2}


@pytest.fixture
def before(folder):
    folder.mkdir()
    packed = Path(__file__).with_name("format-1.db.gz").read_bytes()
    (folder / "history.db").write_bytes(gzip.decompress(packed))
    return stored(folder)


def form(folder):
    names = {name for (name,) in sql(folder, "SELECT name FROM sqlite_master")}
    return sql(folder, "PRAGMA user_version")[0][0], names & ADDED


async def test_a_kill_at_any_step_leaves_format_1(folder, before):
    for statement in ("CREATE INDEX summaries", "PRAGMA user_version = 2", "COMMIT"):
        dying = f"""
import asyncio, os, pathlib, sqlite3
from tests.store.rig import opened
def connect(*arguments, real=sqlite3.connect, **options):
    db = real(*arguments, **options)
    db.set_trace_callback(lambda text: text.startswith({statement!r}) and os._exit(9))
    return db
sqlite3.connect = connect
asyncio.run(opened(pathlib.Path({str(folder)!r})).__aenter__())
"""
        run = await asyncio.create_subprocess_exec(
            sys.executable, "-c", dying, cwd=Path(__file__).parents[2]
        )
        assert await run.wait() == 9
        assert form(folder) == (1, set())
    async with opened(folder):
        pass
    assert form(folder) == (2, ADDED)
    assert exactly(stored(folder)) == exactly(before)


async def test_a_full_disk_only_puts_it_off(folder, before):
    full = files_limited_to(8192)
    full.__enter__()
    try:
        async with opened(folder) as store:
            full.__exit__(None, None, None)
            assert form(folder) == (1, set())
            await put(store, oven_scans(100, 1))
    finally:
        full.__exit__(None, None, None)
    assert form(folder) == (2, ADDED)
    assert exactly(stored(folder)) == exactly(before + oven_scans(100, 1))
