"""From Apprise's URLs to addresses. An error never quotes a URL: it is a secret."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import unquote

from pydantic import SecretStr

from daq.sinks.notify.address import Address

_URL = re.compile(
    r"(?P<scheme>\w+)://(?:(?P<login>[^/?]*)@)?(?P<host>[\w.-]+|\[[0-9a-fA-F:.]+\])"
    r"(?::(?P<port>\d{1,5}))?(?P<path>/[^?]*)?(?:\?(?P<query>.*))?"
)
_HEADER_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*")


class Url(NamedTuple):
    is_secure: bool
    user: str
    password: str
    host: str
    port: int | None
    path: str  # as it was written
    options: dict[str, str]

    def marked(self, mark: str) -> dict[str, str]:
        """The options whose names start with this sign, without it."""
        return {key[1:]: value for key, value in self.options.items() if key[0] == mark}

    @property
    def headers(self) -> dict[str, str]:
        headers = self.marked("+")
        for name, value in headers.items():
            if not (_HEADER_NAME.fullmatch(name) and value.isprintable()):
                raise ValueError("has a header (+name=value) that is not one plain line")
        return headers

    @property
    def verify(self) -> bool:
        word = self.options.get("verify", "yes").lower()
        return word not in ("no", "n", "false", "f", "off", "0", "never", "disable")


def split(text: str) -> Url:
    if not (found := _URL.fullmatch(text)) or not 0 < int(found["port"] or 1) < 65_536:
        raise ValueError(
            "should be like scheme://user:password@host:port/path?name=value; "
            "in a password, write / as %2F, ? as %3F and % as %25"
        )
    options = {}
    for pair in (found["query"] or "").split("&"):
        key, _, value = map(unquote, pair.partition("="))
        if key:
            options[key if key[0] in "+-:" else key.strip().lower()] = value
    user, _, password = map(unquote, (found["login"] or "").partition(":"))
    return Url(
        found["scheme"].lower().endswith("s"),
        options.pop("user", user),
        options.pop("pass", options.pop("password", password)),
        found["host"],
        int(found["port"]) if found["port"] else None,
        found["path"] or "",
        options,
    )


def scheme_of(text: str) -> str:
    found = re.match(r"([A-Za-z][A-Za-z0-9]{1,19})://", text)
    return found[1].lower() if found else ""


def _addresses(text: str) -> Sequence[Address]:
    scheme = scheme_of(text)
    if not scheme or not text.isprintable():
        raise ValueError("should be one line like mailto://… or json://host:8080/hook")
    if scheme in ("mailto", "mailtos"):
        from daq.sinks.notify.mail import mailboxes

        return mailboxes(text)
    if scheme in ("json", "jsons"):
        from daq.sinks.notify.webhook import Webhook

        return [Webhook(split(text))]
    from daq.sinks.notify.services import Service

    return [Service(text)]


def addresses(urls: Sequence[SecretStr], noun: str = "URL") -> dict[str, Address]:
    """By a name that is safe to show, such as `URL 2 (json)`. Raises ValueError."""
    found = {}
    for number, url in enumerate(urls, start=1):
        text = url.get_secret_value()
        try:
            own = _addresses(text)
        except ValueError as error:
            raise ValueError(f"{noun} {number} {error}") from None
        for place, address in enumerate(own, start=1):
            recipient = f", recipient {place}" if len(own) > 1 else ""
            found[f"{noun} {number} ({scheme_of(text)}{recipient})"] = address
    return found
