"""Finds and remembers the addresses that a device refuses, so that they cost no other point."""

from __future__ import annotations

from dataclasses import replace

from daq.modbus.requests import (
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Conversation,
    Refused,
    Span,
    Table,
    read_request,
)
from daq.points.planner import Limits, Read, enclose

ADDRESS_REFUSALS = (ILLEGAL_ADDRESS, ILLEGAL_VALUE)
FIRST_RETRY, LONGEST_RETRY = 2.0, 30.0
CUT_LIFE = 600.0


class RefusedAddresses:
    def __init__(self, limits: Limits) -> None:
        self.limits = self._configured = limits
        self._retries: dict[Span, tuple[float, float]] = {}  # when, and the wait that led to it
        self._cuts: set[tuple[Table, int]] = set()
        self._cuts_expire = 0.0

    def __contains__(self, span: Span) -> bool:
        return span in self._retries

    def resting(self, span: Span, now: float) -> bool:
        """Whether this is a refused address that is not yet due for another try."""
        return span in self._retries and now < self._retries[span][0]

    def refused(self, span: Span, now: float) -> None:
        wait = self._retries[span][1] * 2 if span in self._retries else FIRST_RETRY
        self._retries[span] = now + wait, min(wait, LONGEST_RETRY / 2)
        self._update()

    def healed(self, span: Span) -> None:
        del self._retries[span]
        self._cuts.clear()
        self._update()

    def expire(self, now: float) -> None:
        if self._cuts and now >= self._cuts_expire:
            self._cuts.clear()
            self._update()

    def search(self, read: Read, now: float) -> Conversation[None]:
        """Halves a refused read until the cause is found: a value, a gap, or its size."""
        if len(read.wanted) == 1:
            self.refused(read.span, now)
            return
        middle = len(read.wanted) // 2
        explained = False
        for half in enclose(read.wanted[:middle]), enclose(read.wanted[middle:]):
            try:
                yield read_request(half.span)
            except Refused as refusal:
                if refusal.code not in ADDRESS_REFUSALS:
                    raise
                explained = True
                yield from self.search(half, now)
        if not explained:
            self._cuts.add((read.span.table, read.wanted[middle].address))
            self._cuts_expire = now + CUT_LIFE
            self._update()

    def _update(self) -> None:
        limits = replace(
            self._configured, refused=frozenset(self._retries), cuts=frozenset(self._cuts)
        )
        if limits != self.limits:
            self.limits = limits
