"""The `web` section."""

from __future__ import annotations

import ipaddress
import re
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from daq.config_types import Doubt, KeyProblem, Secret, Section

LOOPBACK = "127.0.0.1"
MAX_TOKEN_LENGTH = 500
SAFE_TOKEN_LENGTH = 16
_HOST_NAME = r"[a-z0-9_]([a-z0-9_.-]{0,251}[a-z0-9_])?"
_LISTEN_FORMS = 'should be like 8080, "127.0.0.1:8080", "[::1]:8080" or "0.0.0.0:8080"'


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _listen(given: Any) -> str:
    form = rf"(?:(?P<host>{_HOST_NAME}|\[[0-9a-f:.]+\]):)?(?P<port>[0-9]{{1,9}})"
    if not (match := re.fullmatch(form, str(given).strip().lower())):
        raise ValueError(_LISTEN_FORMS)
    host, port = match["host"] or LOOPBACK, int(match["port"])
    if re.fullmatch(r"[0-9.]+|\[.*", host) and not ip_address(host.strip("[]")):
        raise ValueError(f"{host} is not an address; it {_LISTEN_FORMS}")
    if not 1 <= port <= 65_535:
        raise ValueError("a port is from 1 to 65535")
    return f"{host}:{port}"


def _token(given: SecretStr) -> SecretStr:
    token = given.get_secret_value().strip()
    if not (0 < len(token) <= MAX_TOKEN_LENGTH and token.isascii() and token.isprintable()):
        raise ValueError(
            f"should be one line of 1 to {MAX_TOKEN_LENGTH} ASCII characters, "
            "such as `openssl rand -hex 24` prints"
        )
    return SecretStr(token)


def _host_names(given: Any) -> Any:
    return given.replace(",", " ").split() if isinstance(given, str) else given or ()


def _host_name(given: str) -> str:
    if not re.fullmatch(_HOST_NAME, name := given.strip().lower().removesuffix(".")):
        raise ValueError("should be a bare name like daq.example.com: no scheme, port or wildcard")
    return name


class WebSettings(Section):
    listen: Annotated[str, BeforeValidator(_listen)] = f"{LOOPBACK}:8080"
    token: Annotated[Secret, AfterValidator(_token)] | None = None
    writes: bool = False
    hosts: Annotated[
        tuple[Annotated[str, AfterValidator(_host_name)], ...],
        BeforeValidator(_host_names),
        Field(max_length=100),
    ] = ()

    @property
    def host(self) -> str:
        host = self.listen.rpartition(":")[0].strip("[]")
        return LOOPBACK if host == "localhost" else host

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    def doubts(self) -> Iterator[Doubt]:
        if self.token and len(self.token.get_secret_value()) < SAFE_TOKEN_LENGTH:
            cause = (
                f"the token is shorter than {SAFE_TOKEN_LENGTH} characters, so it can be guessed"
            )
            yield Doubt(
                ("token",), cause, "use a longer one, such as `openssl rand -hex 24` prints"
            )

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        if self.token is None:
            if not ((address := ip_address(self.host)) and address.is_loopback):
                problem = f"other machines can reach {self.listen}, so it needs"
                raise KeyProblem("listen", f"{problem} a 'token' or a 'token_file'")
            if self.writes:
                raise KeyProblem("writes", "needs a 'token' or a 'token_file', even on loopback")
        return self
