"""The diagnostics, for Prometheus."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Iterator
from datetime import datetime
from importlib.metadata import version

from aiohttp import web
from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric

from daq.web.backend import Backend, Json

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
SEVERITIES = ("info", "warning", "critical")

# A diagnostic's name after `daq_<subject>_`, and its help. A name that ends in _total counts up.
KNOWN: dict[str, dict[str, tuple[str, str]]] = {
    "device": {
        "up": ("up", "1 while the device answers and can be read"),
        "requests": ("requests_total", "Requests, without their retries"),
        "good": ("good_requests_total", "Requests that got their answer"),
        "bad": ("bad_requests_total", "Requests that failed or were refused"),
        "retries": ("retries_total", "Requests that were sent again"),
        "timeouts": ("timeouts_total", "Attempts that got no reply in time"),
        "crc_errors": ("crc_errors_total", "Replies with a wrong checksum"),
        "late_replies": ("late_replies_total", "Replies that came after their timeout"),
        "wrong_unit": ("wrong_unit_total", "Replies from another address"),
        "wrong_function": ("wrong_function_total", "Replies with another function code"),
        "wrong_length": ("wrong_length_total", "Replies of an unexpected length"),
        "stray_bytes": ("stray_bytes_total", "Bursts of bytes that were part of no reply"),
        "echoes": ("echoes_total", "Requests that the line echoed"),
        "replays": ("replays_total", "Requests that got only a copy of an earlier reply"),
        "fragmented": ("fragmented_total", "Good replies that arrived in pieces"),
        "link_errors": ("link_errors_total", "Attempts that failed because the link did"),
        "comms_tests": ("comms_tests_total", "Communication tests"),
        "exception": ("exceptions_total", "Exception replies, by their code in hex"),
        "response_time": ("response_time_seconds", "Moving average of the time to a reply"),
        "scans": ("scans_total", "Scans that were made"),
        "missed": ("missed_scans_total", "Scans that were skipped for lack of time"),
        "interval": ("interval_seconds", "The achieved time between scans"),
    },
    "link": {
        "up": ("up", "1 while the port or socket is usable"),
        "load": ("load_ratio", "The share of the time in which the link is busy"),
        "overloaded": ("overloaded", "1 while the link cannot carry what is asked of it"),
        "connections": ("connections_total", "Times that the link was opened"),
    },
    "sink": {
        "up": ("up", "1 while the sink takes data"),
        "backlog": ("backlog_records", "Scans and events that wait for delivery"),
        "lag": ("lag_seconds", "The age of the oldest record that waits"),
        "dropped": ("dropped_total", "Values and events that were pruned before delivery"),
        "delivered": ("delivered_total", "Values and events that the sink acknowledged"),
        "set_aside": ("set_aside_total", "Lines or messages that the sink cannot take"),
        "failures": ("failures_total", "Failed attempts to connect or deliver"),
    },
    "store": {
        "healthy": ("up", "1 while the history can be written"),
        "since_progress": ("since_progress_seconds", "Time since the commit loop went round"),
        "size": ("size_bytes", "The size of the history's files"),
        "dropped": ("dropped_total", "Readings and events that were never stored"),
        "buffered": ("buffered_records", "Scans and events that wait for their commit"),
        "sequence": ("sequence", "The number of the last committed record"),
    },
}
_LABELLED = re.compile(r"(?P<field>\w+)_(?:(?P<priority>high|medium|low)|(?P<code>[0-9a-f]{2}))")


class Metrics:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._version = version("daq-historian")
        self._process = ProcessCollector(namespace="daq", registry=None)
        self._one_at_a_time = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/metrics", self.metrics)]

    async def metrics(self, request: web.Request) -> web.Response:
        async with self._one_at_a_time:
            state = self._backend.monitor.diagnostics(), self._backend.alarm_actions.listing()
            text = await asyncio.to_thread(self._render, *state)
        return web.Response(body=text, headers={"Content-Type": CONTENT_TYPE})

    def _render(self, diagnostics: Json, alarms: list[Json]) -> bytes:
        page = _Page(list(self._process.collect()))
        about = {"collector": diagnostics["collector"], "version": self._version}
        page.add("info", "The collector's name and version", about, 1)
        page.add("ready", "1 while daq polls and stores", {}, not diagnostics["problem"])
        since = datetime.fromisoformat(diagnostics["counting_since"]).timestamp()
        page.add("counting_since_seconds", "When the counters were last at 0", {}, since)
        for subject in ("device", "link", "sink"):
            for row in diagnostics[f"{subject}s"]:
                page.add_fields(subject, {subject: row["name"]}, row["counters"])
        page.add_fields("store", {}, diagnostics["store"])
        for severity in SEVERITIES:
            rows = [row for row in alarms if row["severity"] == severity]
            active = sum(row["active"] for row in rows)
            waiting = sum(not row["acknowledged"] for row in rows)
            page.add("alarms_active", "Alarms that are raised", {"severity": severity}, active)
            page.add("alarms_unacknowledged", "Alarms to be seen", {"severity": severity}, waiting)
        return generate_latest(page)


class _Page:
    def __init__(self, others: list[Metric]) -> None:
        self._families = {family.name: family for family in others}

    def collect(self) -> Iterator[Metric]:
        yield from self._families.values()

    def add(self, name: str, meaning: str, labels: dict[str, str], value: float) -> None:
        name = f"daq_{name}"
        if name not in self._families:
            kind = "counter" if name.endswith("_total") else "gauge"
            self._families[name] = Metric(name.removesuffix("_total"), meaning, kind)
        self._families[name].add_sample(name, labels, float(value))

    def add_fields(self, subject: str, labels: dict[str, str], fields: Json) -> None:
        for field, value in fields.items():
            if not isinstance(value, int | float):
                continue
            extra = {}
            if (match := _LABELLED.fullmatch(field)) and match["field"] in KNOWN[subject]:
                extra = {key: text for key, text in match.groupdict().items() if text}
                field = extra.pop("field")
            name, meaning = KNOWN[subject].get(field, (field, field))
            self.add(f"{subject}_{name}", meaning, labels | extra, value)
