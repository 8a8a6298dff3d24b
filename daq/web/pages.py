"""The viewer's files, and signing in."""

from __future__ import annotations

import base64
import hashlib
import html
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from urllib.parse import parse_qs

from aiohttp import web

from daq.web.guard import Guard
from daq.web.messages import Refusal, read_body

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
            web.post("/sign-in", self.sign_in),
            web.post("/sign-out", self.sign_out),
        ]

    async def viewer(self, request: web.Request) -> web.Response:
        try:
            self._guard.check_access(request)
        except Refusal as refusal:
            return self._sign_in_form(refusal, "")
        return self._file("index.html")

    async def file(self, request: web.Request) -> web.Response:
        return self._file(request.match_info["name"])

    async def home(self, request: web.Request) -> web.Response:
        return web.Response(status=303, headers={"Location": "./"})

    async def sign_in(self, request: web.Request) -> web.Response:
        response = await self.home(request)
        if self._guard.settings.token:
            form = parse_qs((await read_body(request)).decode(errors="replace"))
            try:
                self._guard.check_token(request, form.get("token", [""])[0])
            except Refusal as refusal:
                return self._sign_in_form(refusal, f"{str(refusal).capitalize()}.")
            self._guard.give_cookie(request, response)
        return response

    async def sign_out(self, request: web.Request) -> web.Response:
        response = await self.home(request)
        self._guard.take_cookie(response)
        return response

    def _file(self, name: str) -> web.Response:
        if name not in self._files:
            raise web.HTTPNotFound
        body, content_type = self._files[name]
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    def _sign_in_form(self, refusal: Refusal, problem: str) -> web.Response:
        return web.Response(
            status=refusal.status,
            text=self._form.replace("{problem}", html.escape(problem)),
            content_type="text/html",
            headers={**(refusal.headers or {}), "Content-Security-Policy": self._form_policy},
        )
