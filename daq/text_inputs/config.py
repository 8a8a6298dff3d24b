"""The `text_inputs` section, and the port that a reader and a printer both have."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from daq.config_types import FilePath, Integer, KeyProblem, Name, Seconds, Section, Text
from daq.modbus.config import Baud, LinkSettings, Parity

_NAMED = {"cr": "\r", "lf": "\n", "crlf": "\r\n", "stx": "\x02", "etx": "\x03", "tab": "\t"}
_ESCAPES = {"r": "\r", "n": "\n", "t": "\t", "e": "\x1b", "\\": "\\"}
_OF_A_SERIAL_PORT = ("baud", "parity", "stop_bits", "data_bits", "flow_control")


def _characters(given: Any) -> Any:
    """As YAML gives them with any kind of quotes, by name, or as the recorder's decimal codes."""
    if isinstance(given, list):
        if not all(str(code).isdecimal() and int(code) < 256 for code in given):
            raise ValueError("a list should hold the characters' codes, like [13, 10]")
        return "".join(chr(int(code)) for code in given)
    if not isinstance(given, str):
        return given
    if re.fullmatch(r"\d\d+|0x[0-9a-fA-F]+", given):
        raise ValueError('is ambiguous; write a character like "\\r", or codes like [13]')
    text = _NAMED.get(re.sub(r"[<>+ ]", "", given.lower())) or re.sub(
        r"\\(?:x([0-9a-fA-F]{2})|([rnte\\]))",
        lambda found: chr(int(found[1], 16)) if found[1] else _ESCAPES[found[2]],
        given,
    )
    if any(ord(each) > 255 for each in text):
        raise ValueError("should be characters of one byte each")
    return text


def as_list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given or []


def matches(text: str, pattern: str) -> bool:
    """`*` stands for any text and `?` for one character. Letter case does not matter."""
    return fnmatchcase(text.casefold(), pattern.casefold().replace("[", "[[]"))


Characters = Annotated[str, Field(max_length=32), BeforeValidator(_characters)]


class PortSettings(Section):
    serial: FilePath | None = None
    baud: Baud = 9600
    parity: Parity = "none"
    stop_bits: Annotated[Integer, Field(ge=1, le=2)] = 1
    data_bits: Annotated[Integer, Field(ge=7, le=8)] = 8
    host: Annotated[str, Field(min_length=1, max_length=253)] | None = None
    port: Annotated[Integer, Field(ge=1, le=65_535)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.serial is None) == (self.host is None):
            raise ValueError("give either 'serial' (a port's path), or 'host' and 'port'")
        for key in self.model_fields_set.intersection(_OF_A_SERIAL_PORT if self.host else ["port"]):
            raise KeyProblem(key, f"does not go with '{'serial' if self.serial else 'host'}'")
        if self.host and (self.host.count(":") == 1 or "/" in self.host or " " in self.host):
            raise KeyProblem("host", "should be a bare name or address; the port goes in 'port'")
        if self.host and not self.port:
            raise KeyProblem("host", "needs the 'port' on which it listens")
        return self

    @property
    def endpoint(self) -> str:
        return str(self.serial or f"{self.host}:{self.port}")

    def as_serial_link(self) -> LinkSettings:
        keys = {"serial", "baud", "parity", "stop_bits", "data_bits"}
        return LinkSettings(**self.model_dump(include=keys), framing="ascii")  # it allows 7 bits


class TextInputSettings(PortSettings):
    label: Text | None = None
    enabled: bool = True
    start: Characters = ""
    end: Characters = ""  # with no timeout either, a line's end of any kind
    timeout: Annotated[Seconds, Field(le=10)] = 0.0
    max_length: Annotated[Integer, Field(ge=1, le=200)] = 60
    max_rate: Annotated[Integer, Field(ge=1, le=600)] = 20  # texts a minute, in the long run
    groups: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = ()
    field: Name | None = None
    fields: dict[Name, Text] = Field(default_factory=dict)  # the pattern that fills each

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if self.start and not (self.end or self.timeout):
            raise KeyProblem("start", "needs an 'end' or a 'timeout', or no text would ever end")
        if self.field and self.fields:
            raise KeyProblem("fields", "give 'field' or 'fields', not both")
        if (self.field or self.fields) and not self.groups:
            key = "field" if self.field else "fields"
            raise KeyProblem(key, "needs the 'groups' whose next batch is meant")
        return self

    @property
    def patterns(self) -> dict[str, str]:
        return {self.field: "*"} if self.field else self.fields

    def field_for(self, text: str) -> str | None:
        return next((name for name, each in self.patterns.items() if matches(text, each)), None)
