"""Merges the addresses that are wanted into the fewest read requests."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from daq.modbus.requests import BIT_TABLES, MAX_BITS, MAX_REGISTERS, Span, Table, bytes_per_address


@dataclass(frozen=True)
class Limits:
    """What one request may cover."""

    max_block: int = MAX_REGISTERS
    max_gap: int | None = None  # if given, it alone says which gaps are safe
    readable: tuple[Span, ...] = ()
    illegal: tuple[Span, ...] = ()
    merge: bool = True
    # Learned from the device's refusals:
    refused: frozenset[Span] = frozenset()  # each is read alone, and never bridged
    cuts: frozenset[tuple[Table, int]] = frozenset()  # no request is extended to such an address

    def max_size(self, table: Table) -> int:
        if table in BIT_TABLES:
            return min(MAX_BITS, 16 * self.max_block)
        return min(self.max_block, 2 * MAX_REGISTERS // bytes_per_address(table))

    def may_join(self, spans: Sequence[Span]) -> bool:
        """Whether one request should take them all, even across addresses that nobody wants."""
        whole = enclose(spans).span
        unwanted = whole.size - sum(span.size for span in spans)
        return (
            self.merge
            and all(span.table == whole.table for span in spans)
            and whole.size <= self.max_size(whole.table)
            and (self.max_gap is None or unwanted <= self.max_gap)
            and not any(overlap(whole, span) for span in (*self.illegal, *self.refused))
        )

    def may_bridge(self, gap: Span) -> bool:
        if any(overlap(gap, span) for span in (*self.illegal, *self.refused)):
            return False
        if self.max_gap is not None:
            return gap.size <= self.max_gap
        return any(covers(span, gap) for span in self.readable)


class Read(NamedTuple):
    span: Span  # what is asked for
    wanted: tuple[Span, ...]  # the values in it, in order


def covers(outer: Span, inner: Span) -> bool:
    return outer.table == inner.table and outer.address <= inner.address and inner.end <= outer.end


def overlap(one: Span, other: Span) -> bool:
    return one.table == other.table and one.address < other.end and other.address < one.end


def enclose(wanted: Iterable[Span]) -> Read:
    spans = tuple(wanted)
    first = spans[0]
    return Read(first._replace(size=max(span.end for span in spans) - first.address), spans)


def plan_reads(wanted: Iterable[Span], limits: Limits) -> list[Read]:
    """Each wanted span lies whole in one read. Filling each read from the left needs the fewest."""
    spans = set(wanted)
    alone = spans & limits.refused if limits.merge else spans
    reads = [enclose([span]) for span in alone]
    waiting = sorted(spans - alone, reverse=True)
    while waiting:
        reads.append(_fill_one(waiting, limits))
    return sorted(reads)


def _fill_one(waiting: list[Span], limits: Limits) -> Read:
    """Takes the spans of one read off the end of `waiting`."""
    first = waiting.pop()
    last_end = first.address + limits.max_size(first.table)
    stop = min(
        (at for table, at in limits.cuts if table == first.table and first.address < at < last_end),
        default=last_end,
    )
    taken, reach = [first], first.end
    too_long: list[Span] = []
    while waiting and (span := waiting[-1]).table == first.table and span.address < stop:
        gap = Span(span.table, reach, span.address - reach)
        if gap.size > 0 and not limits.may_bridge(gap):
            break
        (taken if span.end <= last_end else too_long).append(waiting.pop())
        reach = max(reach, span.end)
    waiting.extend(reversed(too_long))
    return enclose(taken)
