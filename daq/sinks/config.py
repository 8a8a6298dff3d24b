"""The `sinks` section."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SecretStr,
    model_validator,
)

from daq.config_types import (
    FilePath,
    Integer,
    KeyProblem,
    Lower,
    Name,
    Seconds,
    Secret,
    Section,
    SeverityName,
)

Word = Annotated[str, Field(min_length=1, max_length=253)]


class Deadband(NamedTuple):
    amount: float
    percent: bool  # of the value that was last sent


def _deadband(given: Any) -> Deadband:
    if isinstance(given, Deadband):
        return given
    text = str(given).strip()
    try:
        amount = float(text.removesuffix("%"))
    except ValueError:
        amount = math.nan
    if not 0 <= amount < math.inf:
        raise ValueError("should be like 0.5 (in each point's own unit) or 2%, and not negative")
    return Deadband(amount, text.endswith("%"))


class TlsSettings(Section):
    """Without `ca`, the system's certificate authorities are trusted."""

    ca: FilePath | None = None
    cert: FilePath | None = None
    key: FilePath | None = None
    key_password: Secret | None = None
    verify: bool = True

    @model_validator(mode="after")
    def _files_fit(self) -> Self:
        if self.key and not self.cert:
            raise KeyProblem("key", "needs 'cert', the client certificate that it belongs to")
        if self.ca and not self.verify:
            raise KeyProblem("ca", "has no effect with 'verify: false'; remove one of them")
        return self


def _tls(given: Any) -> Any:
    # A bare `tls:` could mean either, and to take it for 'off' would send passwords in the clear.
    if given is None or isinstance(given, bool | str):
        word = str(given).strip().lower()
        if word in ("true", "yes", "on", "1"):
            return {}
        if word in ("false", "no", "off", "0"):
            return None
        raise ValueError("should be true, false, or a mapping such as {ca: ca.pem}")
    return given


class SinkSettings(Section):
    """What every sink has."""

    type: Annotated[str, Lower]
    backfill: bool = False
    deadband: Annotated[Deadband, PlainValidator(_deadband)] | None = None
    heartbeat: Annotated[Seconds, Field(gt=0)] = 60.0
    timeout: Annotated[Seconds, Field(ge=0.1, le=600)] = 10.0
    username: Word | None = None
    password: Secret | None = None
    tls: Annotated[TlsSettings | None, BeforeValidator(_tls)] = None

    @model_validator(mode="after")
    def _common_keys_fit(self) -> Self:
        if "heartbeat" in self.model_fields_set and self.deadband is None:
            raise KeyProblem("heartbeat", "needs a 'deadband'; 0 sends every change")
        if self.password is not None and self.username is None:
            raise KeyProblem("password", "needs a 'username'")
        return self

    @property
    def endpoint(self) -> str:
        """Where the sink is, for people to read. It holds no secret."""
        raise NotImplementedError


def _without_credentials(given: dict[str, Any]) -> dict[str, Any]:
    """Moves a URL's user and password to their own keys, so that the URL is safe to show."""
    try:
        url = urlsplit(given["url"].strip())
        is_plain = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        is_plain = False
    if not is_plain or url.query or url.fragment or "@" in url.path:
        raise KeyProblem(
            "url", "should be like http://localhost:8086; a password or token has its own key"
        )
    host = url.netloc.rpartition("@")[2]
    given = {**given, "url": f"{url.scheme}://{host}{url.path.rstrip('/')}"}
    for key, part in (("username", url.username), ("password", url.password)):
        if part:
            if key in given or f"{key}_file" in given:
                raise KeyProblem(key, "is also given in 'url'; keep one of them")
            given[key] = unquote(part)
    return given


# For each version of InfluxDB: the keys that it needs, and those that mean nothing to it.
_INFLUX_KEYS = {
    1: (("database",), ("org", "bucket", "token")),
    2: (("org", "bucket", "token"), ("database", "retention_policy", "username")),
    3: (("database",), ("org", "bucket", "retention_policy", "username")),
}


def _major_version(given: Any) -> Any:
    major = str(given).strip().lower().removeprefix("v").partition(".")[0]
    if major not in ("1", "2", "3"):
        raise ValueError("should be 1, 2 or 3")
    return int(major)


class InfluxSettings(SinkSettings):
    type: Annotated[Literal["influxdb"], Lower] = "influxdb"
    version: Annotated[int, BeforeValidator(_major_version)]
    url: Annotated[str, Field(max_length=2000)]
    database: Word | None = None
    retention_policy: Word | None = None
    org: Word | None = None
    bucket: Word | None = None
    token: Secret | None = None

    @model_validator(mode="before")
    @classmethod
    def _clean_url(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("url") is not None:
            return _without_credentials({**given, "url": str(given["url"])})
        return given

    @model_validator(mode="after")
    def _keys_fit_version(self) -> Self:
        needed, foreign = _INFLUX_KEYS[self.version]
        takes = ", ".join(f"'{key}'" for key in needed)
        for key in foreign:
            if getattr(self, key) is not None:
                raise KeyProblem(key, f"does not go with version {self.version}; it takes {takes}")
        for key in needed:
            if getattr(self, key) is None:
                raise KeyProblem(key, f"is needed for InfluxDB {self.version}")
        if self.token is not None:
            token = self.token.get_secret_value()
            if not (token and token.isascii() and token.isprintable()):
                raise KeyProblem("token", "should be one line of ASCII characters, and not empty")
        if self.username and ":" in self.username:
            raise KeyProblem("username", "cannot hold ':' in HTTP's Basic authentication")
        if self.tls and not self.url.startswith("https:"):
            raise KeyProblem("tls", "needs a 'url' that starts with https://")
        return self

    @property
    def endpoint(self) -> str:
        return self.url


def _protocol(given: Any) -> Any:
    word = str(given).strip().lower().removeprefix("v")
    return {"5.0": "5", "311": "3.1.1"}.get(word, word)


def _topic_prefix(prefix: str) -> str:
    prefix = prefix.rstrip("/")
    if not prefix or prefix[0] == "$" or not prefix.isprintable() or {"+", "#"} & set(prefix):
        raise ValueError("should be like daq/plant1, with no + # or controls, and no $ in front")
    return prefix


class BrokerSettings(SinkSettings):
    """What every sink that goes through an MQTT broker has."""

    host: Word
    port: Annotated[Integer, Field(ge=1, le=65_535)] = 1883
    protocol: Annotated[Literal["auto", "3.1.1", "5"], BeforeValidator(_protocol)] = "auto"
    client_id: Word | None = None
    keepalive: Annotated[Seconds, Field(ge=1, le=65_535)] = 30.0
    max_rate: Annotated[float, Field(ge=1, le=1_000_000)] = 500.0  # messages a second
    commands: bool = False

    @model_validator(mode="before")
    @classmethod
    def _tls_has_its_own_port(cls, given: Any) -> Any:
        if isinstance(given, dict) and "port" not in given:
            try:
                if _tls(given.get("tls", False)) is not None:
                    return {**given, "port": 8883}
            except ValueError:
                pass  # the key's own validator reports it
        return given

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.host.count(":") == 1 or {"/", "@", " "} & set(self.host):
            raise KeyProblem("host", "should be a bare name or address; the port goes in 'port'")
        if self.commands and self.protocol == "3.1.1":
            raise KeyProblem(
                "commands", "needs MQTT 5: in 3.1.1 a retained command can look like a fresh one"
            )
        return self

    @property
    def endpoint(self) -> str:
        return f"{self.host}:{self.port}"


class MqttSettings(BrokerSettings):
    type: Annotated[Literal["mqtt"], Lower] = "mqtt"
    qos: Annotated[Integer, Field(ge=0, le=2)] = 1
    topic_prefix: Annotated[Word, AfterValidator(_topic_prefix)] | None = None
    points: bool = False
    home_assistant: bool = False


class SparkplugSettings(BrokerSettings):
    type: Annotated[Literal["sparkplug"], Lower] = "sparkplug"
    group: Name
    node: Name | None = None
    primary_host: Name | None = None

    @model_validator(mode="after")
    def _group_is_free(self) -> Self:
        if self.group == "STATE":
            raise KeyProblem("group", "cannot be STATE, which Sparkplug keeps for its hosts")
        return self


def _one_or_more(given: Any) -> Any:
    """Text has one to a line, as in a `urls_file`."""
    if not isinstance(given, str):
        return given
    return [line for line in map(str.strip, given.splitlines()) if line and line[0] != "#"]


def _notify_urls(urls: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
    from daq.sinks.notify.urls import addresses

    addresses(urls)
    return urls


def _web_address(url: str) -> str:
    try:
        parts = urlsplit(url := url.strip())
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    except ValueError:
        pass
    raise ValueError("should be a web address that starts with http:// or https://")


def _viewer_url(url: str) -> str:
    if "@" in url or "?" in url:
        raise ValueError("goes into every message, so it cannot hold a login or a token")
    return _web_address(url).partition("#")[0].rstrip("/")


Urls = Annotated[
    tuple[Secret, ...],
    BeforeValidator(_one_or_more),
    Field(max_length=50),
    AfterValidator(_notify_urls),
]
Names = Annotated[tuple[Name, ...], BeforeValidator(_one_or_more)]
Ping = Annotated[Secret, AfterValidator(lambda u: SecretStr(_web_address(u.get_secret_value())))]
Wait = Annotated[Seconds, Field(ge=1)]


class EscalationSettings(Section):
    after: Wait
    urls: Urls

    @model_validator(mode="after")
    def _has_urls(self) -> Self:
        if not self.urls:
            raise KeyProblem("urls", "needs at least one URL")
        return self


class NotifySettings(SinkSettings):
    type: Annotated[Literal["notify"], Lower] = "notify"
    urls: Urls = ()
    severity: SeverityName = "warning"  # the least that is sent
    groups: Names = ()
    devices: Names = ()
    troubles: bool | None = None  # None: unless it chooses by group or device
    cleared: bool = False
    repeat: Wait | None = None
    escalate: EscalationSettings | None = None
    behind: Wait = 900.0
    viewer_url: Annotated[str, Field(max_length=500), AfterValidator(_viewer_url)] | None = None
    ping: Ping | None = None
    ping_every: Wait = 60.0

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        for key in ("backfill", "deadband", "username"):
            if getattr(self, key):
                raise KeyProblem(key, "does not go with a notify sink")
        if not (self.urls or (self.ping and not self.escalate)):
            raise KeyProblem("urls", "needs at least one, such as mailto://… or json://host/hook")
        if "ping_every" in self.model_fields_set and not self.ping:
            raise KeyProblem("ping_every", "needs a 'ping'")
        return self

    @property
    def endpoint(self) -> str:
        schemes = [url.get_secret_value().partition(":")[0].lower() for url in self.urls]
        return ", ".join(dict.fromkeys(schemes)) or "ping"


SINK_TYPES: dict[str, type[SinkSettings]] = {
    "influxdb": InfluxSettings,
    "mqtt": MqttSettings,
    "notify": NotifySettings,
    "sparkplug": SparkplugSettings,
}
