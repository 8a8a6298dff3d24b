"""What a report says, in an order and in words that suit paper of any kind."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Span = tuple[int, int]  # milliseconds since 1970


class Column(NamedTuple):
    heading: str
    is_number: bool = False


class Table(NamedTuple):
    """A section. It may have only a remark, such as that nothing happened."""

    title: str
    columns: Sequence[Column] = ()
    rows: Sequence[Sequence[str]] = ()
    remark: str = ""
    has_room_to_write: bool = False


class Facts(NamedTuple):
    title: str
    pairs: Sequence[tuple[str, str]]
    remark: str = ""


class Banner(NamedTuple):
    kind: str  # a verdict, or `notice`
    word: str
    text: str


class Curve(NamedTuple):
    """One point in one unit. NaN in `values` breaks the line."""

    label: str
    unit: str | None
    times: NDArray[np.float64]
    values: NDArray[np.float64]
    is_judged: bool


@dataclass(frozen=True)
class Chart:
    title: str
    period: Span
    curves: Sequence[Curve]  # of one unit
    gaps: Sequence[Span] = ()
    soaks: Sequence[Span] = ()
    removed: Span | None = None  # by retention
    band: tuple[float, float] | None = None
    limits: Sequence[tuple[str, float]] = ()
    notes: Sequence[tuple[int, str]] = ()  # each time and number
    scale: tuple[float, float] | None = None  # lines are cut off beyond it
    has_key: bool = True
    is_small: bool = False
    remark: str = ""


Block = Table | Facts | Banner | Chart


class Document(NamedTuple):
    kind: str  # such as `Batch report`
    title: str
    subtitle: str
    company: str
    footer: str
    zone: tzinfo
    blocks: Sequence[Block]


def wrapped(text: str, width: float, measure: Callable[[str], float]) -> list[str]:
    """At least one line. A word that is too long for a line is broken."""
    lines = []
    for paragraph in text.splitlines() or [""]:
        paragraph = "".join(" " if c < " " or "\x7f" <= c <= "\x9f" else c for c in paragraph)
        if measure(paragraph) <= width:
            lines.append(paragraph)
            continue
        line = ""
        for word in paragraph.split(" "):
            if measure(longer := f"{line} {word}" if line else word) <= width:
                line = longer
            elif measure(word) <= width:
                lines.append(line)
                line = word
            else:
                line += " " * bool(line)
                for character in word:
                    if line and measure(line + character) > width:
                        lines.append(line.rstrip())
                        line = ""
                    line += character
        lines.append(line)
    return lines
