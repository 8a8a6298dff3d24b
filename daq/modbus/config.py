"""The `links` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from daq.config_types import (
    FilePath,
    Integer,
    KeyProblem,
    Lower,
    Seconds,
    Section,
)

Pause = Annotated[Seconds, Field(le=60)]
Framing = Literal["tcp", "rtu", "ascii"]


def _parity(given: Any) -> Any:
    word = str(given).strip().lower()
    return {"n": "none", "e": "even", "o": "odd"}.get(word, word)


Baud = Annotated[Integer, Field(ge=50, le=4_000_000)]
Parity = Annotated[Literal["none", "even", "odd"], BeforeValidator(_parity)]


class LinkSettings(Section):
    """One serial port or one socket."""

    serial: FilePath | None = None
    baud: Baud = 9600
    parity: Parity = "none"
    stop_bits: Annotated[Integer, Field(ge=1, le=2)] = 1
    data_bits: Annotated[Integer, Field(ge=7, le=8)] = 8
    rts: bool = False
    host: Annotated[str, Field(min_length=1, max_length=253)] | None = None
    port: Annotated[Integer, Field(ge=1, le=65_535)] = 502
    transport: Annotated[Literal["tcp", "udp"], Lower] = "tcp"
    framing: Annotated[Framing, Lower] = "tcp"
    connect_timeout: Annotated[Pause, Field(gt=0)] = 3.0
    connect_delay: Pause = 0.0
    request_delay: Pause = 0.0
    close_after_scan: bool = False
    only_master: bool = False

    @model_validator(mode="before")
    @classmethod
    def _serial_is_rtu(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("serial") is not None:
            return {"framing": "rtu", **given}
        return given

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.serial is None) == (self.host is None):
            raise ValueError("give either 'serial' (a port's path) or 'host'")
        of_a_port = ("baud", "parity", "stop_bits", "data_bits", "rts")
        foreign = ("port", "transport") if self.serial else of_a_port
        for key in self.model_fields_set.intersection(foreign):
            raise KeyProblem(key, f"does not go with '{'serial' if self.serial else 'host'}'")
        if self.serial and self.framing == "tcp":
            raise KeyProblem("framing", "a serial port takes 'rtu' or 'ascii'")
        if self.data_bits == 7 and self.framing == "rtu":
            raise KeyProblem("data_bits", "RTU needs 8; 7 goes with 'framing: ascii'")
        if self.host and (self.host.count(":") == 1 or "/" in self.host or " " in self.host):
            raise KeyProblem("host", "should be a bare name or address; the port goes in 'port'")
        return self

    @property
    def endpoint(self) -> str:
        if self.serial:
            return str(self.serial)
        return f"{self.host}:{self.port}" + ("/udp" if self.transport == "udp" else "")

    @property
    def character_time(self) -> float:
        """Seconds for one byte on the wire; 0 on a socket."""
        if not self.serial:
            return 0.0
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud

    @property
    def silence(self) -> float:
        """Seconds of silence that RTU needs between frames."""
        if not self.serial or self.framing != "rtu":
            return 0.0
        return 0.00175 if self.baud > 19_200 else 3.5 * self.character_time
