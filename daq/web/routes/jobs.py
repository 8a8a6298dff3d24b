"""The routes that list the jobs, and press their buttons."""

from __future__ import annotations

from aiohttp import web

from daq.config_types import suggest
from daq.web.backend import Backend
from daq.web.guard import Guard
from daq.web.messages import Refusal, json_reply, read_object, refuse_unknown
from daq.web.roles import caller_of, needs, who


class JobRoutes:
    def __init__(self, backend: Backend, guard: Guard) -> None:
        self._jobs, self._guard = backend.jobs, guard

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/jobs", self.listing), web.post("/api/jobs/run", self.press)]

    async def listing(self, request: web.Request) -> web.Response:
        return json_reply({"jobs": self._jobs.listing()})

    @needs("operator")
    async def press(self, request: web.Request) -> web.Response:
        """Nothing waits between the checks and the trigger, so no reload can come between."""
        body = await read_object(request)
        refuse_unknown(body, ("job", "by", "does"), "key")
        rows = [row for row in self._jobs.listing() if row["state"] != "disabled"]
        buttons = {row["job"]: row for row in rows if row["button"]}
        if not (row := buttons.get(name := str(body.get("job")))):
            raise Refusal(404, f"no job of that name has a button; {suggest(name[:100], buttons)}")
        self._guard.check_access(request, row["role"])
        if row["writes"] and not self._guard.settings.writes:
            raise Refusal(403, "writes over HTTP are off; set web.writes: true")
        if row["writes"] and not caller_of(request).user:
            self._guard.check_access(request, "engineer")  # the token itself, as for any write
        if body.get("does", row["does"]) != row["does"]:
            raise Refusal(409, "the job has changed since it was shown; look at it again")
        reply = await self._jobs.press(name, who(request, body))
        if reply["outcome"] == "failed":
            return json_reply(reply | {"error": reply["message"]}, 502)
        return json_reply(reply)
