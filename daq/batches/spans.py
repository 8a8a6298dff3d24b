"""Sets of times, as arrays with a row for each stretch: its start, and the end that it excludes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Spans = NDArray[np.int64]  # in time order; no two touch


def of(*pairs: tuple[int, int]) -> Spans:
    return np.array([pair for pair in pairs if pair[0] < pair[1]], np.int64).reshape(-1, 2)


def joined(starts: NDArray[np.int64], ends: NDArray[np.int64]) -> Spans:
    """From stretches in time order that may touch or be empty, but do not overlap."""
    starts, ends = starts[ends > starts], ends[ends > starts]
    if not len(starts):
        return of()
    is_break = starts[1:] > ends[:-1]
    return np.stack([starts[np.r_[True, is_break]], ends[np.r_[is_break, True]]], axis=1)


def shared(sets: Sequence[Spans], by: int) -> Spans:
    """The times that lie in at least so many of the sets."""
    rows = np.concatenate([of(), *sets])
    starts, ends, edges = np.sort(rows[:, 0]), np.sort(rows[:, 1]), np.unique(rows)
    depth = np.searchsorted(starts, edges, "right") - np.searchsorted(ends, edges, "right")
    is_in = depth[:-1] >= by
    return joined(edges[:-1][is_in], edges[1:][is_in])


def outside(spans: Spans, start: int, end: int) -> Spans:
    """The rest of a period."""
    edges = np.r_[start, np.clip(spans.ravel(), start, max(start, end)), end]
    return joined(edges[::2], edges[1::2])


def lengths(spans: Spans) -> NDArray[np.int64]:
    return spans[:, 1] - spans[:, 0]


def longest(spans: Spans) -> tuple[int, int] | None:
    if not len(spans):
        return None
    start, end = spans[lengths(spans).argmax()].tolist()
    return start, end
