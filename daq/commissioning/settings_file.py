"""The files that hold an instrument's settings: YAML by name, or its registers as JSON."""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from daq import clock
from daq.config.document import Document, KeyPath, read_document
from daq.errors import DaqError, UsageError
from daq.modbus.requests import pack_words
from daq.model import iso_time
from daq.profiles.registry import find_settings_map
from daq.saving import save_whole
from daq.textfile import read_text

MAX_BYTES = 900_000  # what the running service takes in one request
MAX_PROBLEMS = 20
_HEAD = ("device", "profile", "time")
_PLAIN = re.compile(r"(?!null$)(?:[^\W_]|°|-\d)[\w °.,/()%+-]*(?<! )", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+\d._]+(e[-+]?\d+)?|0[xob]\w+", re.IGNORECASE)


@dataclass
class SettingsFile:
    saved: dict[str, Any]  # for a restore
    head: dict[str, Any]  # what it says about its origin
    document: Document | None = None
    spelled: dict[KeyPath, KeyPath] = field(default_factory=dict)

    def refusal(self, problems: Iterable[tuple[Iterable[str], str]]) -> UsageError:
        assert self.document
        lines = [
            self.document.problem(self._as_written(tuple(keys)), text) for keys, text in problems
        ]
        if len(lines) > MAX_PROBLEMS:
            lines[MAX_PROBLEMS:] = [f"and {len(lines) - MAX_PROBLEMS} more"]
        return UsageError("\n".join([*lines, "nothing was written"]))

    def _as_written(self, keys: KeyPath) -> KeyPath:
        return self.spelled.get(keys, keys)


def as_yaml(reply: dict[str, Any]) -> str:
    """With no time in it, so that a file in git changes only when a setting does."""
    lines = [f"# Warning: {' '.join(warning.split())}" for warning in reply["warnings"]]
    lines += [f"device: {_scalar(reply['device'])}", f"profile: {_scalar(reply['profile'])}"]
    return "\n".join([*lines, *_yaml_lines(_nested(reply["settings"]), "")]) + "\n"


def groups_in(reply: dict[str, Any]) -> list[dict[str, Any]]:
    """The instrument's own groups that have points. A name outlasts a new descriptor."""
    device = reply["device"]
    groups = [
        {
            "group": f"{device}_{key}",
            "label": each.get("descriptor") or key.replace("_", " ").capitalize(),
            "points": [f"{device}.{point}" for point in each["points"].split(", ")],
        }
        for key, each in _nested(reply["settings"], whole_rows=False).items()
        if isinstance(each, dict) and each.get("points", "none") != "none"
    ]
    if not groups:
        raise DaqError(f"{device} has no group of its own with a point in it")
    return groups


def groups_as_yaml(groups: list[dict[str, Any]]) -> str:
    def text(value: str) -> str:
        return _scalar(value.replace("${", "$${"))  # a config would take it for a variable

    lines = ["groups:"]
    for group in groups:
        lines += [f"  {text(group['group'])}:", f"    label: {text(group['label'])}", "    points:"]
        lines += [f"      - {text(point)}" for point in group["points"]]
    return "\n".join(lines) + "\n"


def _nested(rows: list[dict[str, Any]], whole_rows: bool = True) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for row in rows:
        *groups, name = row["setting"].split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[name] = (row["value"], row["read_only"]) if whole_rows else row["value"]
    return tree


def _yaml_lines(tree: dict[str, Any], indent: str) -> Iterator[str]:
    for key, branch in tree.items():
        if isinstance(branch, dict):
            yield f"{indent}{key}:" if indent else f"\n{key}:"
            yield from _yaml_lines(branch, indent + "  ")
        else:
            value, why = branch
            yield f"{indent}{key}: {_scalar(value)}" + (f"  # never written: {why}" if why else "")


def _scalar(value: Any) -> str:
    if not isinstance(value, str) or (_PLAIN.fullmatch(value) and not _NUMERIC.fullmatch(value)):
        return str(value)
    return json.dumps(value, ensure_ascii=not value.isprintable())


def save(path: Path, device: str, reply: dict[str, Any]) -> None:
    """Whole or not at all, so that a failure never costs the backup that was there."""
    head = {"device": device, "time": iso_time(clock.now_ms())}
    if "holding" in reply:
        text = json.dumps(head | {"crc32": _checksum(reply["holding"])} | reply, indent=1) + "\n"
    elif path.suffix.lower() == ".json":
        saved = head | {"profile": reply["profile"]} | _nested(reply["settings"], whole_rows=False)
        text = json.dumps(saved, indent=1) + "\n"
    else:
        text = f'time: "{head["time"]}"\n{as_yaml(reply)}'
    try:
        save_whole(path, [text.encode()])
    except OSError as error:
        raise DaqError(f"{path}: cannot be written: {error.strerror}") from None


def load(path: Path) -> SettingsFile:
    """Raises UsageError if the file is not fit to be restored."""
    text = read_text(path, MAX_BYTES)
    if text.lstrip().startswith("{") and re.search(r'"(holding|crc32)"\s*:', text):
        return _load_image(path, text)
    if text.lstrip().startswith("[") or not re.search(r"^[^#\n]*:", text, re.MULTILINE):
        raise UsageError(f"{path}: is not a backup, nor a file such as 'daq settings' prints")
    file = SettingsFile({}, {}, read_document(path))
    assert file.document
    settings = _tidied(file, file.document.data, (), ())
    file.head = {key: settings.pop(key) for key in _HEAD if isinstance(settings.get(key), str)}
    if not settings:
        raise UsageError(f"{path}: holds no settings")
    file.saved = {"profile": file.head.get("profile", "").lower() or None, "settings": settings}
    return file


def _tidied(file: SettingsFile, given: Any, keys: KeyPath, written: KeyPath) -> Any:
    """`Profile 3` is `profile_3`, and a list is text with commas."""
    if isinstance(given, list):
        if not all(isinstance(each, str) for each in given):
            raise file.refusal([(keys, "should be keys with their values, and not a list")])
        return ", ".join(given)
    if given is None:
        raise file.refusal([(keys, 'has no value; for empty text, write ""')])
    if not isinstance(given, dict):
        return given
    tidy = {}
    for key, value in given.items():
        name = re.sub(r"[\s_-]+", "_", key.strip().lower())
        file.spelled[*keys, name] = (*written, key)
        if name in tidy:
            raise file.refusal([((*keys, name), "is repeated")])
        tidy[name] = _tidied(file, value, (*keys, name), (*written, key))
    return tidy


def _load_image(path: Path, text: str) -> SettingsFile:
    try:
        saved: dict[str, Any] = json.loads(text)
        if not (kind := find_settings_map(str(saved.get("profile")))):
            raise ValueError
        kind.from_image(saved)
    except json.JSONDecodeError as error:
        raise UsageError(f"{path}:{error.lineno}: is not a whole backup: {error.msg}") from None
    except (ValueError, RecursionError):
        raise UsageError(f"{path}: is not a backup") from None
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    checksum = _checksum(saved["holding"])
    if saved.get("crc32", checksum) != checksum:
        raise UsageError(
            f"{path}: its registers have changed since it was saved; "
            "if you changed them on purpose, delete the line with 'crc32'"
        )
    return SettingsFile({key: saved[key] for key in ("profile", "version", "holding")}, saved)


def _checksum(holding: list[int]) -> str:
    return f"{zlib.crc32(pack_words(holding)):08x}"
