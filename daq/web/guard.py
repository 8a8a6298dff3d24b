"""Who may ask what: the Host and Origin checks, the roles, the token and the cookies."""

from __future__ import annotations

import hashlib
import hmac
import re
import socket
import time

import structlog
from aiohttp import web

from daq.users.accounts import Accounts, User
from daq.users.config import Role, includes
from daq.users.sessions import Sessions
from daq.web.config import WebSettings, ip_address
from daq.web.messages import Refusal, client_of
from daq.web.roles import CALLER, READING, Caller, need_of, place_of

log = structlog.get_logger()

DAY = 86_400
COOKIE_LIFE = 30 * DAY
MAX_WRONG_TOKENS = 20  # from one address, in a window
WINDOW = 60.0
MAX_ADDRESSES = 1000
CHALLENGE = {"WWW-Authenticate": 'Bearer realm="daq"'}


class Guard:
    def __init__(self, settings: WebSettings, accounts: Accounts, sessions: Sessions) -> None:
        self.settings, self.accounts, self._sessions = settings, accounts, sessions
        self._machine = socket.gethostname().lower()
        self._wrong: dict[str, int] = {}
        self._window_ends = 0.0

    @property
    def asks_who(self) -> bool:
        """The address counts too, so that no moment of a reload leaves the port open."""
        return bool(self.settings.token) or self.accounts.has_users or not self.settings.is_loopback

    def admit(self, request: web.Request) -> None:
        """The one place where every request is held against its route's role."""
        self.check_host(request)
        if request.method not in READING:
            self.check_origin(request)
        if (need := need_of(request)) != "anyone":
            self.check_access(request, need)

    def check_host(self, request: web.Request) -> None:
        """DNS rebinding brings another site's page here under that site's name, never an IP."""
        match = re.fullmatch(r"(?:\[(.+)\]|([\w.-]+?)\.?)(?::[0-9]+)?", _host(request), re.ASCII)
        if not match:
            raise Refusal(400, "the Host header is missing or malformed")
        name = match[1] or match[2]
        known = {"localhost", self.settings.host, *self.settings.hosts}
        if self.asks_who:  # otherwise a neighbour could claim the machine's name
            known.add(self._machine)
        if name not in known and not ip_address(name):
            raise Refusal(403, f"the host name {name[:253]!r} is not listed in web.hosts")

    def check_origin(self, request: web.Request) -> None:
        """For whatever changes state. Browsers always send an Origin with it; programs need not."""
        origin = request.headers.get("Origin")
        if origin is None:
            is_own = not {self._cookie_name, self._session_name} & request.cookies.keys()
        else:
            scheme, _, site = origin.lower().partition("://")
            is_own = scheme in ("http", "https") and site in (_host(request), *self.settings.hosts)
        if not is_own or request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
            raise Refusal(403, "the request's Origin is not this viewer")

    def check_access(self, request: web.Request, need: Role = "viewer") -> None:
        request[CALLER] = self._caller(request, need)

    def _caller(self, request: web.Request, need: Role) -> Caller:
        if user := self._signed_in(request):
            if not includes(user.role, need):
                raise Refusal(403, f"this needs the role {need}, and yours is {user.role}")
            return Caller(user.role, user)
        if need != "engineer" and not (self.asks_who and self._cookie_age(request) is None):
            return Caller("operator")
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if self.settings.token and scheme.lower() == "bearer":
            self.check_token(request, token)
            return Caller("engineer")
        if self.accounts.has_users:
            raise Refusal(401, "you are not signed in", CHALLENGE)
        if self.settings.token:
            raise Refusal(401, "this needs the header 'Authorization: Bearer TOKEN'", CHALLENGE)
        raise Refusal(403, "this needs 'users' or a web.token; a write also needs web.writes: true")

    def begin_session(self, request: web.Request, response: web.StreamResponse, user: User) -> None:
        self.sign_out(request, response)
        secret = self._sessions.begin(user, time.time())
        # The service decides when it ends. Browsers keep no cookie for longer than this.
        _set_cookie(request, response, self._session_name, secret, 400 * DAY)
        self.accounts.record("signed_in", f"{user.at(place_of(request))} signed in", "info")

    def sign_out(self, request: web.Request, response: web.StreamResponse) -> None:
        if user := self._signed_in(request):
            self._sessions.end(request.cookies[self._session_name])
            self.accounts.record("signed_out", f"{user.at(place_of(request))} signed out", "info")
        response.del_cookie(self._cookie_name)
        if self._session_name in request.cookies:
            response.del_cookie(self._session_name)

    def _signed_in(self, request: web.Request) -> User | None:
        if not (secret := request.cookies.get(self._session_name)):
            return None
        return self._sessions.user_of(secret, time.time(), self.settings.sign_out_after)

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
        value = f"{given}.{self._signature(given)}"
        _set_cookie(request, response, self._cookie_name, value, COOKIE_LIFE)

    def renew_cookie(self, request: web.Request, response: web.StreamResponse) -> None:
        """So that a screen on the wall stays signed in."""
        if (self._cookie_age(request) or 0) > DAY:
            self.give_cookie(request, response)

    @property
    def _key(self) -> bytes:
        token = self.settings.token
        return hashlib.sha256(token.get_secret_value().encode()).digest() if token else b""

    @property
    def _cookie_name(self) -> str:
        return f"daq_{self.settings.port}"  # a browser shares cookies between a host's ports

    @property
    def _session_name(self) -> str:
        return f"daq_user_{self.settings.port}"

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


def _set_cookie(
    request: web.Request, response: web.StreamResponse, name: str, value: str, life: int
) -> None:
    response.set_cookie(
        name,
        value,
        max_age=life,
        httponly=True,
        samesite="Lax",  # so that a link from a dashboard finds its user signed in
        secure=request.secure
        or request.headers.get("Origin", "").startswith("https:")
        or request.headers.get("X-Forwarded-Proto") == "https",
    )


def _host(request: web.Request) -> str:
    return request.headers.get("Host", "").lower()
