"""Lets a command see which ports and sockets a running service is the master of.

A claim is a name in Linux's abstract socket namespace, which ends with its process however that
ends. It reaches as far as the network namespace does, and locks nothing.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import secrets
import socket
from collections.abc import Set
from functools import lru_cache
from ipaddress import IPv6Address, ip_address
from pathlib import Path

from daq.errors import DaqError
from daq.modbus.config import LinkSettings

_SOCKETS = Path("/proc/net/unix")
_CLAIM = re.compile(rb"@daq-link/([0-9a-f]{32})/(\d+)/")
_LOOPBACK = {"127.0.0.1", "::1"}


class Claimed(DaqError):
    """A running service is the master of this link."""


class Claim:
    def __init__(self, link: LinkSettings) -> None:
        self._link = link
        self._held: dict[str, socket.socket] = {}
        self.renew(None)

    def renew(self, peer: str | None) -> None:
        """Takes the address that the host's name has led to, so that it needs no lookup itself."""
        keys = _keys(self._link, [peer] if peer else [])
        for key in keys - self._held.keys():
            with contextlib.suppress(OSError):  # not Linux; polling matters more
                self._held[key] = _bound(f"\0daq-link/{key}/{os.getpid()}/{secrets.token_hex(4)}")
        for key in self._held.keys() - keys:
            self._held.pop(key).close()

    def release(self) -> None:
        while self._held:
            self._held.popitem()[1].close()


def refuse_if_claimed(link: LinkSettings) -> None:
    """Call it before opening a link outside the service. It may block on a name lookup."""
    try:
        holders = {key.decode(): int(pid) for key, pid in _CLAIM.findall(_SOCKETS.read_bytes())}
    except OSError:
        return
    if holders and (held := holders.keys() & _keys(link, _addresses(link))):
        raise Claimed(
            f"a running daq service (pid {holders[min(held)]}) polls {link.endpoint}, and a second "
            "master would disturb it: stop that service, or use a command that takes its config"
        )


def _bound(name: str) -> socket.socket:
    holder = socket.socket(socket.AF_UNIX)  # it never listens, so nothing can be sent to it
    try:
        holder.bind(name)
    except OSError:
        holder.close()
        raise
    return holder


def _addresses(link: LinkSettings) -> list[str]:
    if link.host:
        with contextlib.suppress(OSError, UnicodeError):
            found = socket.getaddrinfo(link.host, link.port, type=socket.SOCK_STREAM)
            return [str(address[0]) for *_, address in found]
    return []


def _keys(link: LinkSettings, addresses: list[str]) -> set[str]:
    if link.host:
        hosts = {name for host in (link.host, *addresses) for name in _spellings(host)}
        places = {f"{host} {link.port}" for host in hosts}
    else:
        places = {os.path.realpath(link.endpoint)}
    # A socket's name has room for 107 bytes, which a host's may pass.
    return {hashlib.sha256(os.fsencode(place)).hexdigest()[:32] for place in places}


@lru_cache(maxsize=256)
def _spellings(host: str) -> Set[str]:
    host = host.lower().removesuffix(".")
    try:
        address = ip_address(host)
    except ValueError:
        return _LOOPBACK if host == "localhost" else {host}
    if isinstance(address, IPv6Address) and address.ipv4_mapped:
        address = address.ipv4_mapped
    return _LOOPBACK if address.is_unspecified else {str(address)}
