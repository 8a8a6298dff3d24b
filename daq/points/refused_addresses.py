"""Finds and remembers the addresses that a device refuses or ignores.

Each is then read alone, so that it costs no other point.
"""

from __future__ import annotations

from dataclasses import replace

from daq.modbus.requests import (
    BUSY,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Conversation,
    LinkDown,
    ModbusError,
    NoReply,
    Refused,
    Span,
    Table,
    read_request,
)
from daq.points.planner import Limits, Read, enclose

ADDRESS_REFUSALS = (ILLEGAL_ADDRESS, ILLEGAL_VALUE)
NOT_ABOUT_AN_ADDRESS = (0x05, BUSY, 0x0A, 0x0B)
MOST_SILENT = 4  # addresses found in one search, as each takes several timeouts
FIRST_RETRY, LONGEST_RETRY = 2.0, 30.0
CUT_LIFE = 600.0


def _names_an_address(failure: ModbusError) -> bool:
    return isinstance(failure, Refused) and failure.code in ADDRESS_REFUSALS


class _Search:
    def __init__(self, once: bool) -> None:
        self.silent_addresses = 0
        self._once = once
        self._sound: Span | None = None

    def failure_of(self, span: Span) -> Conversation[ModbusError | None]:
        """Raises a failure that says nothing about these addresses."""
        try:
            yield replace(read_request(span), repeatable=not self._once)
        except Refused as refusal:
            if refusal.code in NOT_ABOUT_AN_ADDRESS:
                raise
            return refusal
        except LinkDown:
            raise
        except NoReply as silence:
            return silence
        self._sound = span
        return None

    def confirm_alive(self, silence: ModbusError) -> Conversation[None]:
        if not self._sound:
            raise silence
        yield read_request(self._sound)
        self.silent_addresses += 1


class RefusedAddresses:
    def __init__(self, limits: Limits) -> None:
        self.limits = self._configured = limits
        self._retries: dict[Span, tuple[float, float]] = {}  # when, and the wait that led to it
        self.silent: set[Span] = set()
        self._failed_whole: dict[Span, float] = {}  # reads with no sound part: when to look again
        self._turn = 0
        self._cuts: set[tuple[Table, int]] = set()
        self._cuts_expire = 0.0

    def __contains__(self, span: Span) -> bool:
        return span in self._retries or span in self.silent

    def resting(self, span: Span, now: float) -> bool:
        """Whether this is a refused address that is not yet due for another try."""
        return span in self._retries and now < self._retries[span][0]

    def refused(self, span: Span, now: float) -> None:
        wait = self._retries[span][1] * 2 if span in self._retries else FIRST_RETRY
        self._retries[span] = now + wait, min(wait, LONGEST_RETRY / 2)
        self._update()

    def healed(self, span: Span) -> None:
        self._retries.pop(span, None)
        self.silent.discard(span)
        self._cuts.clear()
        self._update()

    def expire(self, now: float) -> None:
        if self._cuts and now >= self._cuts_expire:
            self._cuts.clear()
            self._update()

    def search(self, read: Read, failure: ModbusError, now: float) -> Conversation[bool]:
        """Halves a failed read until the cause is found: a value, a gap, or its size.

        False if the read fails as a whole, as it does when the device itself has a fault.
        """
        search = _Search(once=isinstance(failure, NoReply))
        if not _names_an_address(failure):
            if len(read.wanted) == 1 and read.span not in self._retries:
                return False
            if len(read.wanted) > 1 and not (yield from self._has_sound_part(read, search, now)):
                return False
        yield from self._halve(read, failure, search, now)
        return True

    def _has_sound_part(self, read: Read, search: _Search, now: float) -> Conversation[bool]:
        if now < self._failed_whole.get(read.span, now):
            return False
        count = len(read.wanted)
        for index in dict.fromkeys((count - 1, 0, (count // 2 + self._turn) % count)):
            if not (yield from search.failure_of(read.wanted[index])):
                return True
        self._turn += 1
        self._failed_whole[read.span] = now + LONGEST_RETRY
        return False

    def _halve(
        self, read: Read, failure: ModbusError, search: _Search, now: float
    ) -> Conversation[None]:
        if len(read.wanted) == 1:
            if isinstance(failure, Refused):
                self.refused(read.span, now)
                return
            yield from search.confirm_alive(failure)
            self.silent.add(read.span)
            self._update()
            return
        middle = len(read.wanted) // 2
        explained = False
        for half in enclose(read.wanted[:middle]), enclose(read.wanted[middle:]):
            if search.silent_addresses >= MOST_SILENT:
                return
            if own_failure := (yield from search.failure_of(half.span)):
                explained = True
                yield from self._halve(half, own_failure, search, now)
        # Any other failure may have passed meanwhile.
        if not explained and (
            _names_an_address(failure) or (yield from search.failure_of(read.span))
        ):
            self._cuts.add((read.span.table, read.wanted[middle].address))
            self._cuts_expire = now + CUT_LIFE
            self._update()

    def _update(self) -> None:
        limits = replace(
            self._configured,
            refused=frozenset((*self._retries, *self.silent)),
            cuts=frozenset(self._cuts),
        )
        if limits != self.limits:
            self.limits = limits
