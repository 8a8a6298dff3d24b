"""The route for the latest readings: all or a group's, and whole or only what has changed."""

from __future__ import annotations

import re
import secrets
import time
from collections.abc import Collection
from itertools import groupby

import orjson
from aiohttp import web

from daq.clock import now_ms
from daq.model import iso_time
from daq.web.backend import Backend, Json
from daq.web.guard import Guard
from daq.web.messages import find_group, with_text

SHARED_FOR = 0.25  # seconds, or longer if building the answers would take more than...
SHARE_OF_LOOP = 0.05
MAX_ANSWERS_KEPT = 50


class Changes:
    """Numbers the snapshots of one choice of points, and knows when each reading last changed.

    It keeps nothing about a client, which says what it has by the number of its last snapshot.
    """

    def __init__(self) -> None:
        self._devices: list[Json] = []
        self._shape: object = None
        self._shape_id = ""  # new whenever the points, their labels or their units change
        self._number = 0
        self._readings: list[list[tuple[int, list[object]]]] = []

    @property
    def version(self) -> str:
        return f"{self._shape_id}-{self._number}"

    def take(self, devices: list[Json]) -> None:
        self._number += 1
        readings = [[_reading(point) for point in device["points"]] for device in devices]
        if (shape := list(map(_shape, devices))) != self._shape:
            self._shape, self._shape_id = shape, secrets.token_hex(6)
            self._readings = [[(self._number, each) for each in own] for own in readings]
        for known, own in zip(self._readings, readings, strict=True):
            for index, reading in enumerate(own):
                if known[index][1] != reading:
                    known[index] = self._number, reading
        self._devices = devices

    def since(self, version: str) -> Json:
        """`changes` for a client that has this version, and `devices` for any other."""
        match = re.fullmatch(rf"{self._shape_id}-([0-9]{{1,15}})", version)
        if not match or (number := int(match[1])) > self._number:
            return {"devices": self._devices}
        changes = [
            {
                **{key: device[key] for key in ("device", "state", "problem", "complete")},
                "ages": [
                    [len(list(alike)), age]
                    for age, alike in groupby(point["age"] for point in device["points"])
                ],
                "points": [[n, *reading] for n, (at, reading) in enumerate(known) if at > number],
            }
            for device, known in zip(self._devices, self._readings, strict=True)
        ]
        return {"changes": changes}


def _shape(device: Json) -> object:
    points = [(p["point"], p["label"], p["unit"], p["interval"]) for p in device["points"]]
    return device["device"], device["label"], device["profile"], points


def _reading(point: Json) -> list[object]:
    names = [point["state_name"], point["bits"]] if point["state_name"] or point["bits"] else []
    return [point["value"], point["text"], point["quality"], *names]


class Live:
    """All viewers share one snapshot, so their number does not matter to the polls."""

    def __init__(self, backend: Backend, guard: Guard) -> None:
        self._backend, self._guard = backend, guard
        self._devices: list[Json] = []
        self._facts: Json = {}
        self._taken = self._cost = 0.0
        self._changes: dict[str | None, Changes] = {}  # by group
        self._are_current: set[str | None] = set()
        self._answers: dict[tuple[str | None, str], bytes] = {}

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/live", self.live)]

    async def live(self, request: web.Request) -> web.Response:
        # Other parameters are passed over, since scripts add their own to get past a cache.
        group, since = request.query.get("group"), request.query.get("since", "")
        started = time.thread_time()
        if time.monotonic() >= self._taken + max(SHARED_FOR, self._cost / SHARE_OF_LOOP):
            self._take_snapshot()
        if (body := self._answers.get((group, since))) is None:
            changes = self._changes_of(group)
            body = orjson.dumps(self._facts | {"version": changes.version} | changes.since(since))
            if len(self._answers) < MAX_ANSWERS_KEPT:
                self._answers[group, since] = body
            self._cost = max(self._cost, time.thread_time() - started)
        return web.Response(body=body, content_type="application/json")

    def _take_snapshot(self) -> None:
        self._devices = self._backend.monitor.live()
        for device in self._devices:
            for point in device["points"]:
                with_text(point)
        self._facts = {
            "collector": self._backend.collector,
            "time": iso_time(now_ms()),
            "problem": self._backend.monitor.why_not_ready(),
            "needs_token": self._guard.asks_who,
        }
        self._taken, self._cost = time.monotonic(), 0.0
        self._answers, self._are_current = {}, set()

    def _changes_of(self, group: str | None) -> Changes:
        if group not in self._are_current:
            devices = self._devices
            if group is not None:
                groups = self._backend.groups()
                devices = _only(devices, set(find_group(groups, group).points))
                self._changes = {k: v for k, v in self._changes.items() if k in (None, *groups)}
            self._changes.setdefault(group, Changes()).take(devices)
            self._are_current.add(group)
        return self._changes[group]


def _only(devices: list[Json], names: Collection[tuple[str, str]]) -> list[Json]:
    owners = {device for device, _ in names}
    return [
        each | {"points": [p for p in each["points"] if (each["device"], p["point"]) in names]}
        for each in devices
        if each["device"] in owners
    ]
