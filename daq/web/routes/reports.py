"""The route for reports."""

from __future__ import annotations

import re
from collections.abc import Callable
from urllib.parse import quote

from aiohttp import web

from daq.batches.records import NoSuchBatch, Records
from daq.clock import now_ms
from daq.errors import UsageError
from daq.history.reader import History
from daq.reports.subject import Period, Settings, Site, Subject, file_name
from daq.store.pacer import Pacer
from daq.timezones import find_zone
from daq.web.messages import Query, Refusal
from daq.web.readers import Readers


class ReportRoutes:
    def __init__(self, config: Callable[[], Settings]) -> None:
        self._config = config
        self._makers = Readers(at_once=1, waiting=5, what="reports")

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/report", self.report, allow_head=False)]

    async def report(self, request: web.Request) -> web.Response:
        (site, asked), pacer = self._question(request), Pacer()

        def rest() -> None:
            if request.transport is None:
                raise Refusal(408, "the client left")
            pacer()

        def make() -> tuple[str, bytes]:
            from daq.reports.make import report_pdf

            history = History(site.data_dir, rest=rest)
            subject = Records(history).get(asked) if isinstance(asked, str) else asked
            return file_name(subject, site.zone), report_pdf(site, subject, history)

        try:
            async with self._makers.take() as maker:
                name, content = await maker.call(make)
        except NoSuchBatch as error:
            raise Refusal(404, str(error)) from None
        plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", name)
        saved_as = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
        return web.Response(
            body=content, content_type="application/pdf", headers={"Content-Disposition": saved_as}
        )

    def _question(self, request: web.Request) -> tuple[Site, Subject]:
        config = self._config()
        site = Site.of(config)
        query = Query(request, "batch", "group", "from", "to", "timezone", zone=site.zone)
        if timezone := query.optional("timezone"):
            try:
                query.zone = zone = find_zone(timezone)
            except ValueError as error:
                raise UsageError(f"'timezone': {error}") from None
            site = site._replace(zone=zone)
        batch, group = query.optional("batch"), query.optional("group")
        start, end = query.times(now := now_ms())
        if batch and not group and start is None and end is None:
            return site, batch
        if batch or not group or start is None:
            raise UsageError("give either 'batch', or 'group' with 'from'")
        return site, Period.of(config, group, start, now if end is None else end)
