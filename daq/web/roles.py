"""The role that each route needs, and who is asking.

A route that only reads needs a viewer. Any other is refused to everybody until its handler
states a role, as in `@needs("operator")`. The guard checks it before the handler runs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar

from aiohttp import web

from daq.config_types import MAX_NAME_LENGTH, is_short_text
from daq.errors import DaqError, UsageError
from daq.users.accounts import NotAllowed, TooManyGuesses, User
from daq.users.config import Role
from daq.web.backend import Json
from daq.web.messages import Refusal, client_of

Need = Role | Literal["anyone"]
Handler = TypeVar("Handler", bound=Callable[..., Any])
READING = ("GET", "HEAD")


class Caller(NamedTuple):
    role: Role
    user: User | None = None  # None for the token, and where nothing is asked for


CALLER = web.RequestKey("caller", Caller)


def needs(role: Need) -> Callable[[Handler], Handler]:
    def mark(handler: Handler) -> Handler:
        vars(handler)["needs"] = role
        return handler

    return mark


def need_of(request: web.Request) -> Need:
    route = request.match_info
    need: Need | None = getattr(route.handler, "needs", None)
    if need is None and request.method not in READING and not route.http_exception:
        raise Refusal(403, 'this route states no role, such as @needs("operator"), so it is closed')
    return need or "viewer"


def refusal_for(error: DaqError, if_wrong: int) -> Refusal:
    """For what checking a password may raise."""
    if isinstance(error, TooManyGuesses):
        return Refusal(429, str(error), {"Retry-After": str(error.seconds)})
    return Refusal(if_wrong if isinstance(error, NotAllowed) else 503, str(error))


def caller_of(request: web.Request) -> Caller:
    return request[CALLER]


def place_of(request: web.Request) -> str:
    return f"HTTP {client_of(request)}"


def who(request: web.Request, body: Json) -> str:
    """For the record: the user who is signed in, or else the name that was typed as `by`."""
    if user := caller_of(request).user:
        return user.at(place_of(request))
    name = body.get("by")
    name = name.strip() if isinstance(name, str) else ""
    if not is_short_text(name):
        raise UsageError(f"'by' should be your name, in 1 to {MAX_NAME_LENGTH} characters")
    return f"{name} ({place_of(request)})"
