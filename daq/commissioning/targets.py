"""Where a scan looks: the hosts, line settings and addresses that the user has named."""

from __future__ import annotations

import re
from ipaddress import IPv4Address, ip_network

from daq.errors import UsageError
from daq.hosts import without_padding

MAX_HOSTS = 1024
SWEPT_BAUDS = "9600,19200,38400,57600,115200,4800,2400"
SWEPT_PARITIES = "none,even,odd"


def items(text: str) -> list[str]:
    """Those of a list with commas or spaces, without repeats."""
    joined = re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text)
    return list(dict.fromkeys(joined.replace(",", " ").split())) or [""]


def addresses(text: str) -> list[int]:
    found: set[int] = set()
    for item in items(text):
        match = re.fullmatch(r"([0-9]{1,3})(?:-([0-9]{1,3}))?", item)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= 255:
            raise UsageError(f"--addresses: '{item}' should be like 7 or 1-31, and at most 255")
        found.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return sorted(found)


def hosts(text: str) -> list[str]:
    found: dict[str, None] = {}
    for item in items(text):
        try:
            found |= dict.fromkeys(_expand(item))
        except ValueError:
            raise UsageError(
                f"--host: '{item}' should be a name, an address, "
                "or a range like 192.0.2.10-20 or 192.0.2.0/24"
            ) from None
        _limit(len(found))
    return list(found)


def _expand(item: str) -> list[str]:
    if "/" in item:
        network = ip_network(item, strict=False)
        _limit(network.num_addresses)
        return [str(address) for address in network.hosts()]
    if not re.fullmatch(r"[0-9.-]*", item):
        return [item]
    # Digits alone must be a whole address: the resolver would take 10.1 for 10.0.0.1.
    start, dash, end = item.partition("-")
    if dash and "." not in end:
        end = f"{start.rpartition('.')[0]}.{end}"
    first, last = (
        int(IPv4Address(without_padding(start))),
        int(IPv4Address(without_padding(end if dash else start))),
    )
    if first > last:
        raise ValueError
    _limit(last - first + 1)
    return [str(IPv4Address(number)) for number in range(first, last + 1)]


def _limit(count: int) -> None:
    if count > MAX_HOSTS:
        raise UsageError(f"--host: a scan takes at most {MAX_HOSTS} hosts, and this names {count}")
