"""kill -9, at random moments and inside each kind of transaction."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.store.rig import T0, events, noise, opened, sql, stored
from tests.store.seal_rig import assert_intact
from tests.store.victim import SCANS_A_COMMIT

CREATING = "CREATE TABLE blocks"
COMMITTING = "INSERT OR REPLACE INTO journal"
PACKING = "INSERT OR REPLACE INTO blocks"
PRUNING = "DELETE FROM blocks"


@pytest.fixture
def victim(folder):
    with subprocess.Popen(
        [sys.executable, "-m", "tests.store.victim", folder],
        cwd=Path(__file__).parents[2],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        yield process
        os.killpg(process.pid, signal.SIGKILL)


def run_until_killed(victim, when):
    """`when` is a statement, or seconds after the first commit. Returns the scans committed."""
    print(when if isinstance(when, str) else "", file=victim.stdin, flush=True)
    pid, committed = int(victim.stdout.readline()), 0
    if not isinstance(when, str):
        committed = int(victim.stdout.readline())
        time.sleep(when)
        os.kill(pid, signal.SIGKILL)
    while not (line := victim.stdout.readline()).startswith("ended"):
        committed = int(line)
    assert line == "ended -9\n"
    return committed


async def check_whole(folder, committed):
    kept = stored(folder)  # as an export finds it, before any service has recovered it
    if kept:
        assert_intact(folder)
    async with opened(folder) as store:
        assert store.status().healthy
        total = store.state().get("scans", 0)
        store.feed("quick")
        dropped = store.feed("down").backlog().dropped
    assert total >= committed
    pruned = total - len(kept)
    assert kept == [noise(n) for n in range(pruned, total)]
    assert dropped >= pruned * 100, "a loss is counted before it happens"
    noted = [(event.time - T0) // 1000 for event in events(folder, "note")]
    assert [n for n in noted if n >= pruned] == [
        n for n in range(pruned, total) if n % SCANS_A_COMMIT == 0
    ]
    assert {event.code for event in events(folder)} <= {"note", "backlog_dropped"}
    assert sql(folder, "PRAGMA integrity_check") == [("ok",)]
    assert_intact(folder)
    return pruned


async def test_nothing_committed_is_lost(folder, tmp_path, victim):
    draw = random.Random(5).uniform
    moments = [CREATING, COMMITTING, PACKING, PRUNING]
    moments += [*(draw(0, 0.1) for _ in range(15)), PACKING, PRUNING, COMMITTING]
    committed = 0
    for number, when in enumerate(moments):
        committed = max(committed, run_until_killed(victim, when))
        # A copy, so that the next writer has to recover from the kill itself.
        pruned = await check_whole(shutil.copytree(folder, tmp_path / str(number)), committed)
    assert pruned > 0
