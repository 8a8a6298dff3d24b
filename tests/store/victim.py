"""Writes, packs and prunes until it is killed. Forks a writer for each line of input.

A line that is not empty names a statement: the writer then kills itself in that transaction.
"""

import asyncio
import os
import signal
import sys
from itertools import count
from pathlib import Path

import structlog

from daq.store.format import database
from tests.store.rig import noise, note, opened, put

SCANS_A_COMMIT = 20


def say(text):
    os.write(1, f"{text}\n".encode())


def die_before_the_commit_of(fatal):
    connect, seen = database.connect, []

    def trace(statement):
        if statement.lstrip().startswith(fatal):
            seen.append(statement)
        if seen and statement == "COMMIT":
            os.kill(os.getpid(), signal.SIGKILL)

    def traced(*arguments):
        db = connect(*arguments)
        db.set_trace_callback(trace)
        return db

    database.connect = traced


async def write(folder):
    async with opened(folder, max_size="1MB") as store:
        quick = store.feed("quick")
        store.feed("down")

        async def pack():
            while True:
                await store.pack()

        packing = asyncio.create_task(pack())
        for first in count(store.state().get("scans", 0), SCANS_A_COMMIT):
            scans = [noise(n) for n in range(first, first + SCANS_A_COMMIT)]
            store.put_state("scans", first + SCANS_A_COMMIT)
            await put(store, [*scans, note(scans[0].time)])
            say(first + SCANS_A_COMMIT)
            quick.acknowledge(store.status().sequence)
            if packing.done():
                packing.result()


if __name__ == "__main__":
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    for line in sys.stdin:
        if (pid := os.fork()) == 0:
            say(os.getpid())
            if line.strip():
                die_before_the_commit_of(line.strip())
            asyncio.run(write(Path(sys.argv[1])))
        say(f"ended {os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])}")
