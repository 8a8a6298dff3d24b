"""The keys that a recorder adds to a device."""

from __future__ import annotations

from ipaddress import IPv4Address
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from daq.config_types import Integer, KeyProblem, Secret
from daq.profiles.config import DeviceSettings

GROUP_COUNT = 6
MAX_LOGIN_LENGTH = 76  # the name, a NUL and the digest share 40 registers
CODE_PAGE = "cp1252"


def encode_text(text: str, limit: int) -> bytes:
    """The recorder's one byte a character. The error never quotes the text: it may be a secret."""
    if len(text) > limit:
        raise ValueError(f"the recorder takes at most {limit} characters here")
    data = text.encode(CODE_PAGE, errors="ignore")
    if len(data) < len(text) or not text.isprintable():
        raise ValueError("the recorder takes only printable Western European characters")
    return data


def _groups(given: Any) -> Any:
    if isinstance(given, str):
        given = {"true": True, "false": False}.get(given.strip().lower(), given)
    if isinstance(given, bool):
        return list(range(1, GROUP_COUNT + 1)) if given else []
    return given if isinstance(given, list | tuple) else [given]


GroupNumber = Annotated[Integer, Field(ge=1, le=GROUP_COUNT)]


class EurothermSettings(DeviceSettings):
    username: Annotated[str, Field(min_length=1)] | None = None
    password: Secret | None = None
    login_address: str | None = None  # keys the password's digest; by default the socket's far end
    identify: bool = True
    indirection: bool = False
    text_messages: Annotated[tuple[GroupNumber, ...], BeforeValidator(_groups)] = ()

    @field_validator("login_address")
    @classmethod
    def _ipv4(cls, address: str | None) -> str | None:
        try:
            return None if address is None else str(IPv4Address(address.strip()))
        except ValueError:
            raise ValueError("should be an IPv4 address, such as 192.0.2.10") from None

    @model_validator(mode="after")
    def _usable_login(self) -> Self:
        if self.username is None and self.password is not None:
            raise KeyProblem("password", "needs 'username' beside it")
        for key, text in (("username", self.username or ""), ("password", self.plain_password)):
            try:
                encode_text(text, MAX_LOGIN_LENGTH)
            except ValueError as error:
                raise KeyProblem(key, str(error)) from None
        return self

    def own_writes(self) -> dict[str, tuple[str, str]]:
        writes = {
            "username": ("the login", "when daq logs in"),
            "text_messages": ("the release of a message", "after each is read"),
            "indirection": ("the indirection table", "when daq learns the recorder"),
        }
        return {key: write for key, write in writes.items() if getattr(self, key)}

    @property
    def plain_password(self) -> str:
        return self.password.get_secret_value() if self.password else ""
