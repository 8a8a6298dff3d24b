"""The recorder's login request."""

from __future__ import annotations

from ipaddress import IPv4Address, IPv6Address, ip_address
from itertools import cycle

from daq.modbus.requests import Request, write_registers
from daq.profiles.eurotherm.config import CODE_PAGE
from daq.profiles.eurotherm.registers import LOGIN


def as_ipv4(address: str | None) -> IPv4Address | None:
    if address is None:
        return None
    parsed = ip_address(address)
    return parsed.ipv4_mapped if isinstance(parsed, IPv6Address) else parsed


def digest(password: str, address: IPv4Address) -> int:
    first, second, third, fourth = address.packed
    keys = cycle((first ^ fourth, second ^ third))
    keyed = [byte ^ next(keys) for byte in password.encode(CODE_PAGE)]
    return sum(byte ^ after for byte, after in zip(keyed, [*keyed[1:], 0], strict=False))


def login_request(username: str, password_digest: int) -> Request:
    data = username.encode(CODE_PAGE) + b"\0" + password_digest.to_bytes(2)
    # Sent once: old firmware answers only a bad login, and the third bad one drops the connection.
    return write_registers(
        LOGIN.address, data + bytes(len(data) % 2), repeatable=False, secret=True
    )
