"""What differs between two configs, in words that are fit for the event log.

A snapshot has each setting as it was written, after variables and point lists. In place of a text
that is secret, or may be, it has a keyed digest, so that a change shows and the text does not.
"""

from __future__ import annotations

import hmac
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from pydantic import BaseModel, SecretStr

from daq.config.document import KeyPath
from daq.config.root import Config
from daq.model import without_controls

MAX_MESSAGES = 50
MAX_MESSAGE = 2000  # characters
MAX_VALUE = 200
MIN_QUOTED_SECRET = 6  # a shorter one turns up in other texts by chance
HIDDEN = "\0"  # starts a digest, which a colon joins to the mark of its key

_SECRET_KEY = re.compile(r"(key_)?password(_hash)?|token|security_code")
_PLAIN_URL = re.compile(r"https?://[\w.\[\]:-]+/?")
_MAY_HOLD_A_LOGIN = re.compile(r"://|\S:\S*@")

Snapshot = dict[str, Any]


class Change(NamedTuple):
    keys: KeyPath
    words: str


def snapshot(config: Config, key: Callable[[], bytes]) -> Snapshot:
    """`key` is asked for only if there is something to hide."""
    source, secrets = config.source, dict(_secrets(config))
    quoted = [
        text for texts in secrets.values() for text in texts if len(text) >= MIN_QUOTED_SECRET
    ]

    def hide(value: Any) -> str:
        mark, digest = (
            hmac.new(key(), text.encode(), "sha256").hexdigest() for text in ("", json.dumps(value))
        )
        return f"{HIDDEN}{mark[:8]}:{digest[:32]}"

    def may_be_secret(keys: KeyPath, text: str) -> bool:
        if keys in source.expanded:
            return not _is_number(config, keys)
        if _MAY_HOLD_A_LOGIN.search(text) and not _PLAIN_URL.fullmatch(text):
            return True
        return any(secret in text for secret in quoted)

    with_variables = {keys[:3] for keys in source.expanded}
    lists: dict[int, tuple[Any, Any]] = {}  # of points: as it was written, and its copy

    def copy_items(keys: KeyPath, value: dict[str, Any]) -> Any:
        return {name: copy((*keys, name), item) for name, item in value.items()}

    def copy_points(keys: KeyPath, value: dict[str, Any]) -> Any:
        """Many devices may share one list."""
        if keys in with_variables or not (device := config.devices.get(keys[1])):
            return copy_items(keys, value)
        if (shared := id(device.points)) not in lists or lists[shared][0] != value:
            lists[shared] = value, copy_items(keys, value)
        return lists[shared][1]

    def copy(keys: KeyPath, value: Any) -> Any:
        if isinstance(value, dict):
            is_points = len(keys) == 3 and keys[::2] == ("devices", "points")
            return (copy_points if is_points else copy_items)(keys, value)
        if keys in secrets or (value is not None and _SECRET_KEY.fullmatch(keys[-1])):
            return hide(value)
        if isinstance(value, list):
            return [copy(keys, item) for item in value]
        return hide(value) if isinstance(value, str) and may_be_secret(keys, value) else value

    taken: Snapshot = copy((), json.loads(source.written))
    for keys, texts in secrets.items():  # also those that came from a file or out of a URL
        place: Any = taken
        for name in keys[:-1]:
            place = place.get(name) if isinstance(place, dict) else None
        if isinstance(place, dict):
            place[keys[-1]] = hide(texts)
    return taken


def _secrets(value: Any, keys: KeyPath = ()) -> Iterator[tuple[KeyPath, list[str]]]:
    """A list that holds a secret counts as one. Points are many, and have no secret setting."""
    if isinstance(value, SecretStr):
        yield keys, [value.get_secret_value()]
    elif isinstance(value, list | tuple):
        if texts := [text for item in value for _, found in _secrets(item) for text in found]:
            yield keys, texts
    elif isinstance(value, BaseModel | dict) and keys[::2] != ("devices", "points"):
        for name, item in (value if isinstance(value, dict) else vars(value)).items():
            yield from _secrets(item, (*keys, str(name)))


def _is_number(config: Config, keys: KeyPath) -> bool:
    """Whether daq takes the setting as a number, a time or a switch. A secret is always text."""
    value: Any = config
    for name in keys:
        within = vars(value) if isinstance(value, BaseModel) else value
        value = within.get(name) if isinstance(within, dict) else None
    return isinstance(value, int | float)


def changes(old: Any, new: Any, keys: KeyPath = ()) -> Iterator[Change]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            if name in old and name in new:
                yield from changes(old[name], new[name], (*keys, name))
            elif name in new:
                yield from _whole((*keys, name), new[name], "was added as")
            else:
                yield from _whole((*keys, name), old[name], "was removed, and had been")
    elif None in (old, new) and isinstance(old or new, dict) and (old or new):
        yield from changes(old or {}, new or {}, keys)
    else:
        yield Change(keys, _difference(old, new))


def _whole(keys: KeyPath, value: Any, verb: str) -> Iterator[Change]:
    if isinstance(value, dict) and value and (len(keys) == 1 or len(_text(value)) > MAX_VALUE):
        if len(keys) > 1:
            yield Change(keys, " ".join(verb.split()[:2]).rstrip(","))
        for name, item in value.items():
            yield from _whole((*keys, name), item, verb)
    else:
        yield Change(keys, f"{verb} {_short(_text(value))}")


def _difference(old: Any, new: Any) -> str:
    before, after = _text(old), _text(new)
    if before == after:
        marks = [re.findall(r"\\u0000(\w+):", json.dumps(each)) for each in (old, new)]
        if marks[0] != marks[1]:
            return "may have changed (not shown, and the key for comparing it was lost)"
        return "changed (not shown)"
    # Of two long values, show the part in which they begin to differ.
    pairs = enumerate(zip_longest(before, after))
    same = next(at for at, (one, other) in pairs if one != other)
    if max(len(before), len(after)) > MAX_VALUE and (skip := same - MAX_VALUE // 4) > 0:
        before, after = f"…{before[skip:]}", f"…{after[skip:]}"
    return f"changed from {_short(before)} to {_short(after)}"


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {_text(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    if value is None or value == "":
        return "(empty)"
    return "(not shown)" if str(value).startswith(HIDDEN) else str(value)


def _short(text: str) -> str:
    return text if len(text) <= MAX_VALUE else f"{text[:MAX_VALUE]}…"


def messages(found: list[Change]) -> list[str]:
    """Changes that do not fit are still counted, each under the part of the config that has it."""
    lines = [without_controls(f"{'.'.join(keys)} {words}")[:MAX_MESSAGE] for keys, words in found]
    # Each device, sink or user has its turn, so that one long point list crowds no other out.
    turns: Counter[KeyPath] = Counter()
    ranks = []
    for change in found:
        turns[change.keys[:2]] += 1
        ranks.append(turns[change.keys[:2]])
    room, told = MAX_MESSAGES * MAX_MESSAGE // 2, set()
    for at in sorted(range(len(found)), key=lambda at: (ranks[at], found[at].keys[0] == "devices")):
        if (room := room - len(lines[at]) - 2) < 0:
            break
        told.add(at)
    texts: list[str] = []
    for at in sorted(told):
        if texts and len(texts[-1]) + len(lines[at]) + 2 <= MAX_MESSAGE:
            texts[-1] += f"; {lines[at]}"
        else:
            texts.append(lines[at])
    if untold := [change.keys for at, change in enumerate(found) if at not in told]:
        texts.append(f"{len(untold)} more changes are not listed: {_counted(untold)}")
    return texts


def _counted(paths: list[KeyPath]) -> str:
    for depth in (2, 1):
        counts = Counter(".".join(keys[:depth]) for keys in paths)
        text = ", ".join(f"{count} in {name}" for name, count in counts.items())
        if len(text) < MAX_MESSAGE - 100:
            break
    return without_controls(text)
