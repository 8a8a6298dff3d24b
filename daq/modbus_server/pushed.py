"""A device with `profile: pushed`, whose values a master writes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Annotated, NamedTuple

from pydantic import Field

from daq import gaps
from daq.config_types import MayBeEmpty, Name, Seconds
from daq.model import Quality
from daq.profiles.linkless import LinklessPoint, LinklessProfile, LinklessSettings

Key = tuple[str, str]  # a device and its point


class PushedPoint(LinklessPoint):
    max_age: Annotated[Seconds, Field(gt=0, le=366 * 86_400)] | None = None

    def lifetime(self, interval: float) -> float:
        """Seconds for which a written value stands, where it is recorded at this interval."""
        return self.max_age or gaps.longest_wait(round(1000 * interval)) / 1000


class PushedSettings(LinklessSettings):
    points: Annotated[Mapping[Name, PushedPoint], MayBeEmpty] = Field(default_factory=dict)


class Pushed(LinklessProfile):
    settings_model = PushedSettings


class Held(NamedTuple):
    value: float | None
    quality: Quality
    until: float  # on the monotonic clock


NOTHING = Held(None, Quality.NO_DATA, math.inf)


class PushedValues:
    """What was last written to each point, in the point's own unit. None outlasts the process."""

    def __init__(self, changed: Callable[[Key], None]) -> None:
        self._changed = changed
        self._terms: Mapping[Key, tuple[str | None, float]] = {}
        self._written: dict[Key, tuple[float | None, Quality, float]] = {}

    def configure(self, terms: Mapping[Key, tuple[str | None, float]]) -> None:
        """Each point's unit and lifetime. A value that was written in another unit is dropped."""
        self._written = {
            key: written
            for key, written in self._written.items()
            if key in terms and terms[key][0] == self._terms[key][0]
        }
        self._terms = terms

    def put(self, key: Key, value: float | None, quality: Quality, now: float) -> bool:
        """False if there is no such point, as when a reload has just taken it away."""
        if key not in self._terms:
            return False
        is_news = self.get(key, now)[:2] != (value, quality)
        self._written[key] = value, quality, now
        if is_news:
            self._changed(key)
        return True

    def get(self, key: Key, now: float) -> Held:
        if written := self._written.get(key):
            value, quality, time = written
            if now < (until := time + self._terms[key][1]):
                return Held(value, quality, until)
        return NOTHING
