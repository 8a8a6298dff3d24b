"""The `modbus_server` section."""

from __future__ import annotations

import re
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv4Network, IPv6Network, ip_address, ip_network
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from daq.config_types import (
    Doubt,
    FilePath,
    Integer,
    KeyProblem,
    Lower,
    MayBeEmpty,
    Name,
    Seconds,
    Secret,
    Section,
    Text,
    Upper,
)
from daq.hosts import SERIAL_CURE, is_foreign_port, without_padding
from daq.modbus.config import Baud, LinkSettings, Parity
from daq.points.config import Order

CHANNEL_COUNT, GROUP_COUNT = 255, 6
CODE_PAGE = "cp1252"
DEFAULT_LISTEN = "127.0.0.1:5020"
TEXT_REGISTERS = 30
_PORT_KEYS = ("serial", "baud", "parity", "stop_bits", "rts")

Unit = Annotated[Integer, Field(ge=1, le=247)]
Decimals = Annotated[Integer, Field(ge=0, le=9)]
RegisterType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "text"
]


def _listen(given: Any) -> str:
    host, _, port = str(given).strip().lower().rpartition(":")
    try:
        bare = "127.0.0.1" if host in ("", "localhost") else without_padding(host.strip("[]"))
        address = ip_address(bare)
    except ValueError:
        port = ""
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 1 <= int(port) <= 65_535:
        raise ValueError('should be like 5020, "127.0.0.1:5020", "0.0.0.0:502" or "[::1]:5020"')
    return f"[{address}]:{int(port)}" if address.version == 6 else f"{address}:{int(port)}"


def _network(given: Any) -> IPv4Network | IPv6Network:
    host, slash, bits = str(given).strip().partition("/")
    try:
        return ip_network(without_padding(host) + slash + bits, strict=False)
    except ValueError:
        raise ValueError("should be an address like 192.0.2.10, or 192.0.2.0/24") from None


def _listed(given: Any) -> Any:
    if isinstance(given, str):
        return given.replace(",", " ").split()
    return [given] if isinstance(given, int) else given or ()


def _numbered(given: Any) -> Any:
    return dict(enumerate(given, start=1)) if isinstance(given, list) else given or {}


def _bare_point(given: Any) -> Any:
    return {"point": given} if isinstance(given, str) else given


class Channel(Section):
    """A point in the recorder's map."""

    point: Text
    label: Text | None = None
    unit: Text | None = None  # the one that the master counts on
    decimals: Decimals = 1  # in the 16-bit area
    low: float = Field(default=0, ge=-1e38, le=1e38)  # the span of a host's chart
    high: float = Field(default=1000, ge=-1e38, le=1e38)


class Placed(Section):
    """What some registers of the plain map hold."""

    point: Text | None = None
    quality: Text | None = None
    note: Name | None = None
    batch: Name | None = None
    field: Name | None = None
    type: Annotated[RegisterType, Lower] | None = None
    order: Annotated[Order, Upper] = "ABCD"
    decimals: Decimals = 0
    unit: Text | None = None
    length: Annotated[Integer, Field(ge=1, le=120)] = TEXT_REGISTERS

    @property
    def data_type(self) -> RegisterType:
        if self.point:
            return self.type or "float32"
        return "text" if self.note or self.field else "uint16"

    @property
    def size(self) -> int:
        return self.length if self.data_type == "text" else int(self.data_type[-2:]) // 16

    @model_validator(mode="after")
    def _one_thing(self) -> Self:
        if sum(map(bool, (self.point, self.quality, self.note, self.batch))) != 1:
            raise ValueError("needs one of 'point', 'quality', 'note' and 'batch'")
        is_text = self.data_type == "text"
        applies = {
            "field": (self.batch, "needs 'batch', the group's name, beside it"),
            "type": (self.point, "applies only to a 'point'"),
            "order": (self.point and not is_text, "applies only to a point's number"),
            "unit": (self.point and not is_text, "applies only to a point's number"),
            "decimals": (self.point and "int" in self.data_type, "applies only to an integer type"),
            "length": (is_text, "applies only to text"),
        }
        for key, (holds, problem) in applies.items():
            if key in self.model_fields_set and not holds:
                raise KeyProblem(key, problem)
        return self


class Login(Section):
    username: Annotated[str, Field(min_length=1, max_length=76)]
    password: Secret
    address: IPv4Address | None = None  # keys the password's digest; by default the socket's own

    @model_validator(mode="after")
    def _can_be_sent(self) -> Self:
        texts = {"username": self.username, "password": self.password.get_secret_value()}
        for key, text in texts.items():
            if not text.isprintable() or len(text.encode(CODE_PAGE, "ignore")) < len(text):
                raise KeyProblem(key, "a master can send only Western European characters")
        return self


class TalkThrough(Section):
    addresses: Annotated[tuple[Unit, ...], BeforeValidator(_listed), Field(min_length=1)]
    writes: bool = False
    timeout: Annotated[Seconds, Field(gt=0, le=5)] = 0.5  # for a unit that is no device of daq's

    @model_validator(mode="before")
    @classmethod
    def _bare_list(cls, given: Any) -> Any:
        return {"addresses": given} if isinstance(given, list | int) else given


class ServerSettings(Section):
    listen: Annotated[str, BeforeValidator(_listen)] | None = None
    allow: Annotated[
        tuple[Annotated[IPv4Network | IPv6Network, PlainValidator(_network)], ...],
        BeforeValidator(_listed),
        Field(max_length=256),
    ] = ()
    max_connections: Annotated[Integer, Field(ge=1, le=256)] = 32
    max_rate: Annotated[Integer, Field(ge=1, le=20_000)] = 2000  # a second, on each connection
    idle_timeout: Annotated[Seconds, Field(ge=1, le=86_400)] = 300.0
    serial: FilePath | None = None
    baud: Baud = 9600
    parity: Parity = "none"
    stop_bits: Annotated[Integer, Field(ge=1, le=2)] = 1
    data_bits: Annotated[Integer, Field(ge=8, le=8)] = 8  # for `format: 8E1`
    rts: bool = False
    address: Unit = 1
    login: Login | None = None
    channels: Annotated[
        dict[
            Annotated[Integer, Field(ge=1, le=CHANNEL_COUNT)],
            Annotated[Channel, BeforeValidator(_bare_point)],
        ],
        BeforeValidator(_numbered),
    ] = Field(default_factory=dict)
    groups: (
        Annotated[
            dict[Annotated[Integer, Field(ge=1, le=GROUP_COUNT)], Name], BeforeValidator(_numbered)
        ]
        | None
    ) = None
    batch_control: bool = False
    registers: Annotated[
        dict[
            Annotated[Integer, Field(ge=0, le=65_535)],
            Annotated[Placed, BeforeValidator(_bare_point)],
        ],
        MayBeEmpty,
    ] = Field(default_factory=dict)
    registers_address: Unit | None = None
    talk_through: Annotated[dict[Name, TalkThrough], MayBeEmpty] = Field(default_factory=dict)

    @property
    def socket(self) -> tuple[str, int] | None:
        """The host and port to listen on."""
        if self.serial and not self.listen:
            return None
        host, _, port = (self.listen or DEFAULT_LISTEN).rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def line(self) -> LinkSettings | None:
        given = {key: getattr(self, key) for key in _PORT_KEYS}
        return LinkSettings.model_validate(given) if self.serial else None

    @property
    def endpoints(self) -> list[str]:
        found = [self.listen or DEFAULT_LISTEN] if self.socket else []
        return found + ([str(self.serial)] if self.serial else [])

    def doubts(self) -> Iterator[Doubt]:
        if any(network.prefixlen == 0 for network in self.allow):
            yield Doubt(("allow",), "every machine is allowed", "list the masters' own addresses")
        if self.serial and is_foreign_port(self.serial.name) and self.serial.parent.name != "dev":
            yield Doubt(("serial",), f"{self.serial.name} is no port's path", SERIAL_CURE)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.channels or self.registers or self.talk_through):
            raise ValueError("serves nothing; give it 'channels', 'registers' or 'talk_through'")
        if self.socket and not self.allow and not ip_address(self.socket[0]).is_loopback:
            problem = f"other machines can reach {self.listen}, so it needs 'allow'"
            raise KeyProblem("listen", f"{problem}, a list of the masters' addresses")
        for key in ("allow", "max_connections", "max_rate"):
            if key in self.model_fields_set and not self.socket:
                raise KeyProblem(key, "applies only to TCP, so it needs 'listen' beside it")
        for key in self.model_fields_set.intersection(_PORT_KEYS[1:]) if not self.serial else ():
            raise KeyProblem(key, "needs 'serial' beside it")
        is_ipv4 = self.socket and not self.serial and ":" not in self.socket[0]
        if self.login and not self.login.address and not is_ipv4:
            raise KeyProblem("login", "needs 'address': the IPv4 address that keys the password")
        if self.groups and not self.channels:
            raise KeyProblem("groups", "are part of the recorder's map, so they need 'channels'")
        self._check_units()
        self._check_overlaps()
        return self

    def _check_units(self) -> None:
        if self.registers_address and not self.registers:
            raise KeyProblem("registers_address", "needs 'registers' beside it")
        if self.channels and self.registers and self.registers_address in (None, self.address):
            problem = "share their numbers with 'channels'; give them a unit of their own"
            raise KeyProblem("registers", f"{problem}, like 'registers_address: 2'")
        owners = dict.fromkeys((self.address, self.registers_address), "daq's own address")
        for link, passed in self.talk_through.items():
            for unit in passed.addresses:
                if unit in owners:
                    problem = f"{unit} is also {owners[unit]}, and a request names only the unit"
                    raise KeyProblem(("talk_through", link, "addresses"), problem)
                owners[unit] = f"listed for {link}"

    def _check_overlaps(self) -> None:
        before = end = 0
        for register, placed in sorted(self.registers.items()):
            keys = ("registers", str(register))
            if register < end:
                raise KeyProblem(keys, f"is taken: the value at {before} reaches to {end - 1}")
            before, end = register, register + placed.size
            if end > 65_536:
                raise KeyProblem(keys, "reaches past the last register, 65535")
