"""Readings and events in one form, as `daq export`, InfluxDB and a subscriber each give them."""

from collections import defaultdict
from datetime import datetime
from functools import lru_cache
from sys import intern

import orjson

EVENT_KEYS = ("device", "point", "kind", "code", "state", "severity", "value", "message", "batch")


class Records:
    def __init__(self):
        self.readings = defaultdict(dict)  # (device, point) -> ms -> (value, unit, quality)
        self.events = {}  # by id, in the order of their coming
        self.repeats = 0
        self.problems = []

    def add_reading(self, device, point, time, fields):
        reading = fields["value"], intern(fields["unit"] or ""), intern(fields["quality"])
        self._add(self.readings[device, point], time, reading)

    def add_event(self, time, fields):
        self._add(
            self.events, fields["id"], {"time": time} | {k: fields.get(k) for k in EVENT_KEYS}
        )

    def _add(self, known, key, record):
        self.repeats += key in known
        if known.setdefault(key, record) != record:
            self.problems.append(f"{known[key]} came again as {record}, at {key}")

    def series(self, device, point):
        """In time order, each as (seconds, value, unit, quality)."""
        stored = self.readings[device, point]
        return [(ms / 1000, *stored[ms]) for ms in sorted(stored)]

    def count(self):
        return sum(map(len, self.readings.values()))


@lru_cache(1024)
def _milliseconds(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def from_store(exports):
    records = Records()
    for kind, path, complaint in exports:
        if complaint:
            records.problems.append(f"daq export failed: {complaint}")
        with path.open("rb") as lines:
            for row in map(orjson.loads, lines):
                if kind == "events":
                    records.add_event(_milliseconds(row["time"]), row)
                else:
                    time = _milliseconds(row["time"])
                    records.add_reading(row["device"], row["point"], time, row)
    return records


def from_influx(influx, database, collector):
    records, ours = Records(), f"WHERE collector = '{collector}'"
    for tag in influx.query(database, f"SHOW TAG VALUES FROM reading WITH KEY = device {ours}"):
        query = (
            f"SELECT value, quality FROM reading {ours} AND device = '{tag['value']}' GROUP BY *"
        )
        for row in influx.query(database, query):
            records.add_reading(row["device"], row["point"], row["time"], row)
    for row in influx.query(database, f"SELECT * FROM event {ours}"):
        records.add_event(row["time"], row | {"value": row.get("text") or row.get("value")})
    return records


def from_mqtt(messages, collector):
    records = Records()
    for message in messages:
        *_, device, topic = levels = message.topic.split("/")
        if levels[1] != collector or topic not in ("readings", "events"):
            continue
        payload = orjson.loads(message.payload)
        time = _milliseconds(payload["time"])
        if topic == "events":
            records.add_event(time, payload)
        else:
            for point, fields in payload["readings"].items():
                records.add_reading(device, point, time, fields)
    return records
