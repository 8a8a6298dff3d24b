"""Remembers the points' retained topics, so that none outlives its point."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from functools import cache

from daq.sinks.mqtt.payloads import level
from daq.sinks.sink import Source

CHECK_INTERVAL = 2.0
# Under MQTT 3.1.1, a broker may hang up each time on a prefix that is no longer ours.
TRIES_UNDER_OLD_PREFIX = 3


class RetainedPoints:
    """The list is stored no later than the sink's cursor, so it holds through `kill -9`."""

    def __init__(self, source: Source, sink: str, prefix: str, is_wanted: bool) -> None:
        self._source, self._prefix, self._is_wanted = source, prefix, is_wanted
        self._key = f"retained/{sink}"
        # Each topic's prefix, device and point.
        self._topics: dict[str, list[str]] = source.recall(self._key) or {}
        self._cleared: set[str] = set()
        self._is_saved = True
        self._due = 0.0
        self._tries = 0

    def topic(self, device: str, point: str) -> tuple[str, bool]:
        """The topic, and whether to retain: a backlog may hold a point that has since left."""
        topic = f"{self._prefix}/{level(device)}/points/{level(point)}"
        if topic not in self._topics:
            if topic in self._cleared and _has_left(self._source.points, device, point):
                return topic, False
            self._topics[topic], self._is_saved = [self._prefix, device, point], False
            self.check_now()
        return topic, True

    def check_now(self) -> None:
        self._due = 0.0

    def save(self) -> None:
        if not self._is_saved:
            self._source.remember(self._key, self._topics or None)
            self._is_saved = True

    def outdated(self) -> list[str]:
        """The topics to clear now. Call `cleared` once the broker has answered."""
        if not self._topics or time.monotonic() < self._due:
            return []
        points = cache(self._source.points)
        moved = [topic for topic, (prefix, *_) in self._topics.items() if prefix != self._prefix]
        self._tries += bool(moved)
        if self._tries > TRIES_UNDER_OLD_PREFIX:
            self.cleared(moved)
        topics = [
            topic
            for topic, (prefix, device, point) in self._topics.items()
            if not self._is_wanted or prefix != self._prefix or _has_left(points, device, point)
        ]
        if not topics:
            self._due = time.monotonic() + CHECK_INTERVAL
        return topics

    def cleared(self, topics: Collection[str]) -> None:
        for topic in topics:
            del self._topics[topic]
            self._is_saved = False
        self._cleared.update(topics)
        self.save()


def _has_left(points: Callable[[str], Collection[str] | None], device: str, point: str) -> bool:
    present = points(device)
    return present is not None and point not in present
