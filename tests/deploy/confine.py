"""Runs a command under those limits of a unit that a process can put on itself.

    python confine.py UNIT COMMAND...

They are SystemCallFilter, RestrictAddressFamilies and MemoryDenyWriteExecute, each as a seccomp
filter that follows systemd.exec(5). The limits on files, users and devices need a running systemd.
"""

import ctypes
import errno
import mmap
import os
import socket
import subprocess
import sys
from pathlib import Path

ALLOW, REFUSE = 0x7FFF0000, 0x00050000  # from seccomp.h
EQUAL, MASKED_EQUAL = 4, 7


class Comparison(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("first", ctypes.c_uint64),
        ("second", ctypes.c_uint64),
    )


def settings(unit, key):
    lines = Path(unit).read_text().splitlines()
    return [line.partition("=")[2] for line in lines if line.startswith(f"{key}=")]


def allowed_calls(unit):
    groups = {}
    listing = subprocess.run(["systemd-analyze", "syscall-filter"], capture_output=True, text=True)
    for block in listing.stdout.split("\n\n"):
        if names := [line.strip() for line in block.splitlines() if "#" not in line]:
            groups[names[0]] = names[1:]

    def calls(names):
        return {call for n in names for call in (calls(groups[n]) if n[0] == "@" else [n])}

    allowed = set()
    for line in settings(unit, "SystemCallFilter"):
        named = calls(line.lstrip("~").split())
        allowed = allowed - named if line.startswith("~") else allowed | named
    return allowed


def load_filter(default, rules):
    library = ctypes.CDLL("libseccomp.so.2")
    library.seccomp_init.restype = ctypes.c_void_p
    context = ctypes.c_void_p(library.seccomp_init(default))
    for action, call, *comparisons in rules:
        number = library.seccomp_syscall_resolve_name(call.encode())
        if number >= 0:  # else this architecture has no such call
            array = (Comparison * len(comparisons))(*comparisons)
            assert library.seccomp_rule_add_array(context, action, number, len(array), array) == 0
    assert library.seccomp_load(context) == 0


def confine(unit):
    allowed = allowed_calls(unit)
    (names,) = settings(unit, "RestrictAddressFamilies")
    families = set(range(64)) - {getattr(socket, name) for name in names.split()}
    rules = [(REFUSE | errno.EAFNOSUPPORT, "socket", (0, EQUAL, each, 0)) for each in families]
    if settings(unit, "MemoryDenyWriteExecute") == ["yes"]:
        both = mmap.PROT_WRITE | mmap.PROT_EXEC
        for call, bits in (("mmap", both), ("mprotect", mmap.PROT_EXEC)):
            rules.append((REFUSE | errno.EPERM, call, (2, MASKED_EQUAL, bits, bits)))
    load_filter(ALLOW, rules)
    (error,) = settings(unit, "SystemCallErrorNumber")
    load_filter(REFUSE | getattr(errno, error), [(ALLOW, call) for call in allowed])


if __name__ == "__main__":
    confine(sys.argv[1])
    os.execv(sys.argv[2], sys.argv[2:])
