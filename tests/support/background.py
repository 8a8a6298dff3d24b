"""An asynchronous server on a thread of its own, for tests that block."""

import asyncio
import contextlib
import threading


@contextlib.contextmanager
def in_background(manager):
    """Enters an asynchronous context manager, such as a simulator's server."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def run(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result(30)

    try:
        entered = run(manager.__aenter__())
        try:
            yield entered
        finally:
            run(manager.__aexit__(None, None, None))
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
