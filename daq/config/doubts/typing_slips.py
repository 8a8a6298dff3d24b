"""Slips that show only in the text of a value, and no longer once it has been read."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from daq.config.document import Document, KeyPath
from daq.hosts import SERIAL_CURE, is_broken_address, is_foreign_port, without_padding

# From these numbers of seconds up, a bare one was probably meant as milliseconds.
_LONG = {"timeout": 20, "request_delay": 5, "connect_delay": 20}
_LONG_INTERVALS = {"high": 100, "medium": 250, "low": 1000}
_DURATIONS = {*_LONG, *_LONG_INTERVALS, "max_age", "delay", "off_delay", "per", "window"}
_DURATIONS |= {"repeat", "period", "every", "at_least", "at_most", "watch_settings"}
_WATCHED = {*_DURATIONS, "host", "url", "serial"}
_URL = re.compile(r"(\w+://(?:[^/@]*@)?)([\d.]+)((?:[:/].*)?)")


def review_values(document: Document, data: dict[str, Any]) -> None:
    """Warns, and takes the zeros off padded addresses."""
    for keys, holder in _watched(data, ()):
        key, text = keys[-1], holder[keys[-1]]
        if key == "host":
            holder[key] = _host(document, keys, text)
        elif key == "url":
            if url := _URL.fullmatch(text):
                holder[key] = url[1] + _host(document, keys, url[2]) + url[3]
        elif key == "serial":
            if is_foreign_port(text) and not (document.path.parent / text).exists():
                document.warn(keys, f"{text} is no serial port on this system", SERIAL_CURE)
        else:
            _duration(document, keys, text)


def _watched(data: dict[str, Any], keys: KeyPath) -> Iterator[tuple[KeyPath, dict[str, Any]]]:
    for key, value in data.items():
        if isinstance(value, dict):
            yield from _watched(value, (*keys, key))
        elif key in _WATCHED and isinstance(value, str):
            yield (*keys, key), data


def _host(document: Document, keys: KeyPath, text: str) -> str:
    host = without_padding(text)
    if is_broken_address(host):
        cure = "write four numbers from 0 to 255, with dots between them"
        document.warn(keys, f"{text} is not a whole address, and may reach another device", cure)
    elif host != text and re.search(r"\b0+([89]|[1-9]\d)", text):
        cause = f"{text} is taken as {host}, but other programs read a leading zero as octal"
        document.warn(keys, cause, f"write {host}")
    return host


def _duration(document: Document, keys: KeyPath, text: str) -> None:
    if (amount := re.fullmatch(r"([\d.]+) ?M", text)) and keys[0] != "history":
        cure = f"write {amount[1]}min or {amount[1]} months"
        document.warn(keys, f"{text} is read as minutes", cure)
    elif re.fullmatch(r"\d{1,9}", text) and keys[0] in ("links", "devices", "intervals"):
        least = (_LONG_INTERVALS if keys[0] == "intervals" else _LONG).get(keys[-1])
        if least and int(text) >= least and int(text) % 30:
            cure = f"write {text}ms for milliseconds, or {text}s if it is meant"
            document.warn(keys, f"{text} is read as seconds", cure)
