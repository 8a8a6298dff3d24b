"""Network addresses and serial ports as people type them, and a port for the viewer."""

from __future__ import annotations

import re
import socket

SERIAL_CURE = "give the port's path, such as /dev/ttyUSB0; `ls /dev/serial/by-id` lists adapters"


def viewer_port() -> int:
    """For a config that daq writes: 8080, or a free port if another program has that."""
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", 8080))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def without_padding(host: str) -> str:
    """Instruments show 192.168.001.010 for 192.168.1.10, and the system would read it as octal."""
    if re.fullmatch(r"\d{1,4}(\.\d{1,4}){3}", host, re.ASCII):
        return ".".join(str(int(part)) for part in host.split("."))
    return host


def is_broken_address(host: str) -> bool:
    """The system fills in a short one: it takes 192.168.1 for 192.168.0.1."""
    if not re.fullmatch(r"[\d.,]+", host, re.ASCII):
        return False
    parts = host.split(".")
    return len(parts) != 4 or not all(part.isdigit() and int(part[:9]) < 256 for part in parts)


def is_foreign_port(port: str) -> bool:
    """A name from Windows, or one that lacks its /dev/."""
    return bool(
        re.fullmatch(r"(\\\\\.\\|/dev/)?com ?\d+:?|(dev/)?tty[a-z]+\d+", port, re.IGNORECASE)
    )
