"""Frees what failed requests, lost connections and reloads leave behind in reference cycles."""

from __future__ import annotations

import gc
import sys

GROWTH = 1.02


class Sweeper:
    """Python itself would wait for millions of new objects, which takes hours on a bad bus.

    A full collection delays the polls, so there is none while memory is steady.
    """

    def __init__(self) -> None:
        self._blocks = sys.getallocatedblocks()

    def sweep(self) -> None:
        if sys.getallocatedblocks() > self._blocks * GROWTH:
            gc.collect()
            self._blocks = sys.getallocatedblocks()
