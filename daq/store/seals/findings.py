"""What a check of the seals can find."""

from __future__ import annotations

from typing import Literal, NamedTuple

Kind = Literal["changed", "missing", "added", "damaged", "summary", "seal"]


class Finding(NamedTuple):
    kind: Kind
    what: str
    first: object = None  # times, from rows that may hold anything
    last: object = None
    sequence: int = 0  # of a record in or behind the place


def changed(first: object, last: object, sequence: int) -> Finding:
    return Finding("changed", "readings or events were changed", first, last, sequence)


def missing(first: object, last: object, sequence: int) -> Finding:
    return Finding("missing", "readings or events are missing", first, last, sequence)


def damaged(first: object, last: object, sequence: int) -> Finding:
    return Finding("damaged", "readings or events fail their checksum", first, last, sequence)
