"""Time zones, by name or as the machine has it."""

from __future__ import annotations

import difflib
import io
import os
import struct
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

_MACHINE = Path("/etc/localtime")
_UNREADABLE = (ZoneInfoNotFoundError, ValueError, OSError)


def find_zone(name: str) -> ZoneInfo:
    """In any letter case, or by its city alone. Raises ValueError, with the cure."""
    wanted = "_".join(name.split())
    # A bare EST has no summer time, and would be an hour out for half of the year.
    if wanted.upper() not in ("EST", "MST"):
        with suppress(*_UNREADABLE):
            return ZoneInfo(wanted)
    known = {zone.lower(): zone for zone in available_timezones() - {"EST", "MST"}}
    cities = {key.rpartition("/")[2]: zone for key, zone in sorted(known.items()) if "/" in key}
    if found := known.get(wanted.lower()):
        return ZoneInfo(found)
    choices = cities | known
    near = difflib.get_close_matches(wanted.lower(), choices, n=1, cutoff=0.8)
    is_place = near and not choices[near[0]].startswith("Etc/")  # whose signs are reversed
    advice = f"did you mean '{choices[near[0]]}'?" if is_place else "name one like Europe/Berlin"
    raise ValueError(f"'{name}' is not a time zone; {advice}")


def zone_or_local(name: str | None) -> tzinfo:
    """The machine's own, without a name. `str` of the result names it."""
    if name:
        return find_zone(name)
    if (given := os.environ.get("TZ")) is not None:
        with suppress(*_UNREADABLE):
            return ZoneInfo(given.removeprefix(":").rpartition("zoneinfo/")[2] or "UTC")
        with suppress(*_UNREADABLE):
            return _from_rule(given)
    with suppress(*_UNREADABLE):
        return ZoneInfo(str(_MACHINE.resolve()).rpartition("zoneinfo/")[2])
    with suppress(*_UNREADABLE), _MACHINE.open("rb") as file:
        return ZoneInfo.from_file(file, key="the machine's local time")
    return UTC


def _from_rule(rule: str) -> ZoneInfo:
    """For a TZ such as CET-1CEST,M3.5.0,M10.5.0/3: a zone file that has only this closing rule."""
    part = struct.pack(">4sc15x6l", b"TZif", b"2", 0, 0, 0, 0, 1, 4) + bytes(6) + b"UTC\0"
    return ZoneInfo.from_file(io.BytesIO(2 * part + f"\n{rule}\n".encode()), key=rule)


def local_time(time: int, zone: tzinfo) -> datetime:
    """Of milliseconds since 1970."""
    return datetime.fromtimestamp(time // 1000, zone).replace(microsecond=time % 1000 * 1000)
