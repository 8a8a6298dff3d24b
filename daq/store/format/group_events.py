"""The events of groups: batches and notes. They are never pruned, so they outlive the readings."""

from __future__ import annotations

import json
import sqlite3

# For the table of events. Such an event's JSON, behind its checksum, begins with its group.
OF_A_GROUP = "substr(data, 5, 9) = x'{}'".format(b'{"group":'.hex())


def mark(**fields: str) -> bytes:
    """What an event's data holds if it has these fields, one after the other."""
    return json.dumps(fields, separators=(",", ":")).encode()[1:-1]


def places(db: sqlite3.Connection, start: int, end: int, *marks: bytes) -> list[int]:
    """The sequence numbers of those that have all the marks. A mark may also match in `details`."""
    has_marks = " AND instr(data, ?)" * len(marks)
    query = f"SELECT seq FROM events WHERE {OF_A_GROUP} AND time >= ? AND time < ?{has_marks}"
    return sorted(sequence for (sequence,) in db.execute(query, (start, end, *marks)))
