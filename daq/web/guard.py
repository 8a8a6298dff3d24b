"""Who may ask what: the Host and Origin checks, the token, and the browser's cookie."""

from __future__ import annotations

import hashlib
import hmac
import re
import socket
import time

import structlog
from aiohttp import web

from daq.web.config import WebSettings, ip_address
from daq.web.messages import Refusal, client_of

log = structlog.get_logger()

DAY = 86_400
COOKIE_LIFE = 30 * DAY
MAX_WRONG_TOKENS = 20  # from one address, in a window
WINDOW = 60.0
MAX_ADDRESSES = 1000
CHALLENGE = {"WWW-Authenticate": 'Bearer realm="daq"'}


class Guard:
    def __init__(self, settings: WebSettings) -> None:
        self.settings = settings
        self._machine = socket.gethostname().lower()
        self._wrong: dict[str, int] = {}
        self._window_ends = 0.0

    def check_host(self, request: web.Request) -> None:
        """DNS rebinding brings another site's page here under that site's name, never an IP."""
        match = re.fullmatch(r"(?:\[(.+)\]|([\w.-]+?)\.?)(?::[0-9]+)?", _host(request), re.ASCII)
        if not match:
            raise Refusal(400, "the Host header is missing or malformed")
        name = match[1] or match[2]
        known = {"localhost", self.settings.host, *self.settings.hosts}
        if self.settings.token:  # without one, a neighbour could claim the machine's name
            known.add(self._machine)
        if name not in known and not ip_address(name):
            raise Refusal(403, f"the host name {name[:253]!r} is not listed in web.hosts")

    def check_origin(self, request: web.Request) -> None:
        """For whatever changes state. Browsers always send an Origin with it; programs need not."""
        origin = request.headers.get("Origin")
        if origin is None:
            is_own = self._cookie_name not in request.cookies
        else:
            scheme, _, site = origin.lower().partition("://")
            is_own = scheme in ("http", "https") and site in (_host(request), *self.settings.hosts)
        if not is_own or request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
            raise Refusal(403, "the request's Origin is not this viewer")

    def check_access(self, request: web.Request) -> None:
        if self.settings.token and self._cookie_age(request) is None:
            self.check_bearer(request)

    def check_bearer(self, request: web.Request) -> None:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal(401, "this needs the header 'Authorization: Bearer TOKEN'", CHALLENGE)
        self.check_token(request, token)

    def check_token(self, request: web.Request, token: str) -> None:
        client = client_of(request)
        if time.monotonic() > self._window_ends or len(self._wrong) > MAX_ADDRESSES:
            self._wrong, self._window_ends = {}, time.monotonic() + WINDOW
        if (wrong := self._wrong.get(client, 0)) >= MAX_WRONG_TOKENS:
            raise Refusal(429, "too many wrong tokens; wait a minute", {"Retry-After": "60"})
        given = hashlib.sha256(token.strip().encode(errors="replace")).digest()
        if not (self._key and hmac.compare_digest(given, self._key)):
            self._wrong[client] = wrong + 1
            if not wrong:
                log.warning("a wrong token was given", client=client)
            raise Refusal(401, "the token is wrong", CHALLENGE)

    def give_cookie(self, request: web.Request, response: web.StreamResponse) -> None:
        """It is signed with the token but does not hold it, so it cannot be used for a write."""
        given = str(int(time.time()))
        response.set_cookie(
            self._cookie_name,
            f"{given}.{self._signature(given)}",
            max_age=COOKIE_LIFE,
            httponly=True,
            samesite="Lax",  # so that a link from a dashboard finds its user signed in
            secure=request.headers.get("Origin", "").startswith("https:")
            or request.headers.get("X-Forwarded-Proto") == "https",
        )

    def renew_cookie(self, request: web.Request, response: web.StreamResponse) -> None:
        """So that a screen on the wall stays signed in."""
        if (self._cookie_age(request) or 0) > DAY:
            self.give_cookie(request, response)

    def take_cookie(self, response: web.StreamResponse) -> None:
        response.del_cookie(self._cookie_name)

    @property
    def _key(self) -> bytes:
        token = self.settings.token
        return hashlib.sha256(token.get_secret_value().encode()).digest() if token else b""

    @property
    def _cookie_name(self) -> str:
        return f"daq_{self.settings.port}"  # a browser shares cookies between a host's ports

    def _signature(self, given: str) -> str:
        return hmac.new(self._key, f"viewer {given}".encode(), "sha256").hexdigest()

    def _cookie_age(self, request: web.Request) -> float | None:
        """None unless the request has a valid cookie."""
        cookie = request.cookies.get(self._cookie_name, "")
        match = re.fullmatch(r"([0-9]{1,12})\.([0-9a-f]{64})", cookie)
        if not (self._key and match and hmac.compare_digest(match[2], self._signature(match[1]))):
            return None
        age = time.time() - int(match[1])
        return age if age < COOKIE_LIFE else None


def _host(request: web.Request) -> str:
    return request.headers.get("Host", "").lower()
