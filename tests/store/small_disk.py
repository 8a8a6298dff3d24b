"""A disk that the history fills. The test runs it with a file size limit, or on a real small disk.

unshare -rm sh -c 'mount -t tmpfs -o size=4m none DIR && python -m tests.store.small_disk DIR'
"""

import asyncio
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from daq.store.config import HistorySettings
from tests.store.rig import drain, events, noise, only_scans, opened, stored

PATIENCE = 60


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)


async def fill_and_lower(folder, *, restart, crowd=lambda: None):
    """With a sink down. `crowd` is another program, which takes whatever room is left."""
    count = 0

    async def start(stack, **limits):
        store = await stack.enter_async_context(opened(folder, **limits))
        store.feed("influx")
        stack.callback(asyncio.create_task(store.run()).cancel)
        return store

    def add(store, scans):
        nonlocal count
        for count in range(count + 1, count + scans + 1):  # noqa: B020
            store.append(noise(count))

    async with AsyncExitStack() as stack:
        store = await start(stack)
        while store.status().healthy:
            add(store, 50)
            commit = asyncio.create_task(store.pack())
            await until(lambda: commit.done() or not store.status().healthy)  # noqa: B023
            commit.cancel()
        crowd()
        add(store, 10)
        assert (await store.outlook()).disk_is_full
        if restart:
            await stack.aclose()
            crowd()
            store = await start(stack, max_size="1MB")
        else:
            store.configure(HistorySettings(max_size="1MB"))
        add(store, 10)
        async with asyncio.timeout(PATIENCE):  # a stop may have freed a little, which fills again
            while (folder / "history.db").stat().st_size > 1_000_000:
                add(store, 10 if store.status().healthy else 0)
                await asyncio.sleep(0.1)
        await asyncio.wait_for(store.pack(), PATIENCE)
        received = only_scans(await drain(store.feed("influx"), max_values=50_000))
    assert received == stored(folder)
    assert received[-1] == noise(count)
    reports = events(folder, "backlog_dropped") + events(folder, "store_dropped")
    counts = [int(each.message.split(" readings and")[0].split()[-1]) for each in reports]
    assert len(received) * 100 + sum(counts) == count * 100
    assert len(events(folder, "store_recovered")) <= 1


def _crowd(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(4096))


if __name__ == "__main__":
    disk, options = Path(sys.argv[1]), sys.argv[2:]
    crowd = (lambda: _crowd(disk)) if "crowd" in options else (lambda: None)
    asyncio.run(fill_and_lower(disk / "data", restart="restart" in options, crowd=crowd))
