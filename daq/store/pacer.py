"""Keeps background work from making polls late."""

import time

SLICE = 0.002


class Pacer:
    """Call it between small pieces of work on a thread.

    While a thread computes, the event loop waits for the GIL after each of its system calls.
    Resting half of the time lets the loop clear what has queued up.
    """

    def __init__(self) -> None:
        self._rested_at = time.thread_time()

    def __call__(self) -> None:
        if time.thread_time() - self._rested_at > SLICE:
            time.sleep(SLICE)
            self._rested_at = time.thread_time()


def no_rest() -> None:
    """In place of a Pacer, where no event loop shares the process."""
