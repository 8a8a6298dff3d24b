"""The `web` section."""

from __future__ import annotations

import ipaddress
import re
import ssl
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr

from daq.config_types import Doubt, FilePath, KeyProblem, Seconds, Secret, Section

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


class ServerTls(Section):
    cert: FilePath  # PEM, followed by any intermediate certificates
    key: FilePath | None = None  # None if it is in `cert`
    key_password: Secret | None = None

    def context(self) -> ssl.SSLContext:
        """From the files as they are now. Raises KeyProblem."""
        for key, path in (("cert", self.cert), ("key", self.key or self.cert)):
            try:
                path.open("rb").close()
            except OSError as error:
                raise KeyProblem(key, f"cannot read {path}: {error.strerror}") from None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        # Always a password, or OpenSSL would ask for one at the terminal.
        password = self.key_password.get_secret_value() if self.key_password else ""
        try:
            context.load_cert_chain(self.cert, self.key, password)
        except (OSError, ValueError) as error:
            if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
                raise KeyProblem("key", "does not belong to this certificate") from None
            problem = (
                "should be a certificate in PEM form, with its private key in it or in 'key', "
                "and the right 'key_password' if that key is encrypted"
            )
            raise KeyProblem("cert", problem) from None
        return context


class WebSettings(Section):
    listen: Annotated[str, BeforeValidator(_listen)] = f"{LOOPBACK}:8080"
    token: Annotated[Secret, AfterValidator(_token)] | None = None
    writes: bool = False
    hosts: Annotated[
        tuple[Annotated[str, AfterValidator(_host_name)], ...],
        BeforeValidator(_host_names),
        Field(max_length=100),
    ] = ()
    # A bare `tls:` is refused: to take it for 'off' would send passwords in the clear.
    tls: Annotated[ServerTls | None, BeforeValidator(lambda given: given or {})] = None
    sign_out_after: Annotated[Seconds, Field(ge=60, le=366 * 86_400)] = 12 * 3600

    @property
    def host(self) -> str:
        host = self.listen.rpartition(":")[0].strip("[]")
        return LOOPBACK if host == "localhost" else host

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @property
    def is_loopback(self) -> bool:
        return bool((address := ip_address(self.host)) and address.is_loopback)

    @property
    def url(self) -> str:
        return f"{'https' if self.tls else 'http'}://{self.listen}/"

    def doubts(self) -> Iterator[Doubt]:
        if self.token and len(self.token.get_secret_value()) < SAFE_TOKEN_LENGTH:
            cause = (
                f"the token is shorter than {SAFE_TOKEN_LENGTH} characters, so it can be guessed"
            )
            yield Doubt(
                ("token",), cause, "use a longer one, such as `openssl rand -hex 24` prints"
            )

    def problems(self, has_users: bool) -> Iterator[tuple[tuple[str, ...], str]]:
        if not (self.token or has_users):
            needs = "needs a 'token' or a 'token_file', or 'users'"
            if not self.is_loopback:
                yield ("listen",), f"other machines can reach {self.listen}, so it {needs}"
            elif self.writes:
                yield ("writes",), f"{needs}, even on loopback"
        if self.tls:
            try:
                self.tls.context()
            except KeyProblem as problem:
                yield ("tls", *problem.path), str(problem)
