"""What is remembered of one master: for a connection's life, or on a serial line until it idles."""

from __future__ import annotations

import hmac
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from typing import NamedTuple

from daq.modbus_server.config import CODE_PAGE, Login
from daq.modbus_server.maps.image import Image
from daq.modbus_server.maps.indirection import Indirection

MAX_BAD_LOGINS = 3


class Remainder(NamedTuple):
    """The rest of a number in whose middle a read ended."""

    image: Image
    address: int
    data: bytes
    until: float


@dataclass
class Session:
    peer: str
    own_address: IPv4Address | None = None
    login: Login | None = None  # the one that it has passed
    bad_logins: int = 0
    indirection: Indirection = field(default_factory=Indirection)
    remainder: Remainder | None = None
    has_left: bool = False  # the master no longer waits for its reply

    @property
    def who(self) -> str:
        return f"{self.login.username} at {self.peer}" if self.login else self.peer

    def log_in(self, login: Login, data: bytes) -> bool:
        """`data` is the name, a NUL, the password's digest and perhaps a NUL for padding."""
        self.login = None
        if key := login.address or self.own_address:
            digest = _digest(login.password.get_secret_value(), key.packed)
            wanted = login.username.encode(CODE_PAGE) + b"\0" + digest.to_bytes(2)
            if hmac.compare_digest(data[: len(wanted)], wanted):
                self.login = login
        self.bad_logins = 0 if self.login else self.bad_logins + 1
        return self.login is not None


def _digest(password: str, key: bytes) -> int:
    data = bytearray(password.encode(CODE_PAGE))
    for at in range(len(data)):
        data[at] ^= key[1] ^ key[2] if at % 2 else key[0] ^ key[3]
    for at in range(len(data) - 1):
        data[at] ^= data[at + 1]
    return sum(data) & 0xFFFF
