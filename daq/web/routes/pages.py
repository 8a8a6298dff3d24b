"""The viewer's files, and signing in."""

from __future__ import annotations

import base64
import hashlib
import html
import re
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from urllib.parse import parse_qsl

from aiohttp import web

from daq.errors import DaqError
from daq.web.guard import Guard
from daq.web.messages import Refusal, json_reply, read_body
from daq.web.roles import caller_of, needs, place_of, refusal_for

CONTENT_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_FRAME = "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
# Trusted Types make the browser refuse any text that a script hands it as markup.
POLICY = (
    f"{_FRAME}; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "require-trusted-types-for 'script'"
)
_TOKEN_FIELD = re.compile(r'<label for="token">.*?<input id="token"[^>]*>', re.DOTALL)
_USER_FIELDS = """<label for="user">User</label>
  <input id="user" name="user" autocomplete="username" autocapitalize="none" required autofocus>
  <label for="password">Password</label>
  <input id="password" name="password" type="password" autocomplete="current-password" required>"""


def _files_in(folder: Traversable, path: str = "") -> Iterator[tuple[str, Traversable]]:
    for each in folder.iterdir():
        if each.is_dir():
            yield from _files_in(each, f"{path}{each.name}/")
        else:
            yield path + each.name, each


class Pages:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard
        # Held in memory: an upgrade on disk must not mix its viewer with this process's API.
        self._files = {
            name: (file.read_bytes(), CONTENT_TYPES[suffix])
            for name, file in _files_in(files("daq.web") / "static")
            if (suffix := file.name.rpartition(".")[2]) in CONTENT_TYPES
        }
        # The sign-in page can load nothing, so its style is inside it.
        self._form = self._files.pop("sign-in.html")[0].decode().replace("\r\n", "\n")
        style = self._form.partition("<style>")[2].partition("</style>")[0]
        digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
        self._form_policy = f"{_FRAME}; style-src 'sha256-{digest}'; img-src data:"

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self.viewer),
            web.get("/static/{name:.+}", self.file),
            web.get("/sign-in", self.home),
            web.get("/api/user", self.user),
            web.post("/sign-in", self.sign_in),
            web.post("/sign-out", self.sign_out),
        ]

    @needs("anyone")
    async def viewer(self, request: web.Request) -> web.Response:
        try:
            self._guard.check_access(request)
        except Refusal as refusal:
            return self._sign_in_form(refusal, "")
        return self._file("index.html")

    async def file(self, request: web.Request) -> web.Response:
        return self._file(request.match_info["name"])

    @needs("anyone")
    async def home(self, request: web.Request) -> web.Response:
        return web.Response(status=303, headers={"Location": "./"})

    async def user(self, request: web.Request) -> web.Response:
        role, user = caller_of(request)
        return json_reply({"user": user and user.login, "name": user and user.name, "role": role})

    @needs("anyone")
    async def sign_in(self, request: web.Request) -> web.Response:
        guard, response = self._guard, await self.home(request)
        form = dict(parse_qsl((await read_body(request)).decode(errors="replace")))
        try:
            if guard.accounts.has_users and "token" not in form:
                login, password = form.get("user", ""), form.get("password", "")
                user = await guard.accounts.verify(login, password, place_of(request))
                guard.begin_session(request, response, user)
            elif guard.settings.token:
                guard.check_token(request, form.get("token", ""))
                guard.give_cookie(request, response)
        except (Refusal, DaqError) as error:
            refusal = error if isinstance(error, Refusal) else refusal_for(error, 401)
            return self._sign_in_form(refusal, f"{str(refusal).capitalize()}.")
        return response

    @needs("viewer")
    async def sign_out(self, request: web.Request) -> web.Response:
        response = await self.home(request)
        self._guard.sign_out(request, response)
        return response

    def _file(self, name: str) -> web.Response:
        if name not in self._files:
            raise web.HTTPNotFound
        body, content_type = self._files[name]
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    def _sign_in_form(self, refusal: Refusal, problem: str) -> web.Response:
        form = self._form
        if self._guard.accounts.has_users:
            form = _TOKEN_FIELD.sub(_USER_FIELDS, form)
        return web.Response(
            status=refusal.status,
            text=form.replace("{problem}", html.escape(problem)),
            content_type="text/html",
            headers={**(refusal.headers or {}), "Content-Security-Policy": self._form_policy},
        )
