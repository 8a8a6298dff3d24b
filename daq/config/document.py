"""A YAML file as plain data, with the line of each key.

Scalars stay text, and each key's own type reads them. So `0100` is a hundred as a register, and
keeps its zero as a password.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from daq.config_types import UNKNOWN_KEY
from daq.errors import UsageError
from daq.textfile import read_text

MAX_BYTES = 4_000_000
MAX_DEPTH = 20
MAX_VALUES = 2_000_000  # with every alias written out

KeyPath = tuple[str, ...]

_SECRET_KEY = re.compile(r"(password(_hash)?|token|security_code)\b", re.IGNORECASE)
_GLUED_SECRET = re.compile(r"(key_)?(password(_hash)?|token|security_code)\s*[:=]", re.IGNORECASE)
_NOT_SHOWN = "the key is not shown, as it may hold a secret"
_GLUED = "probably the colon after a key, or the space after that colon, is missing"
_SPLIT = "probably a value in { } has a comma and needs quotes, or a key has no value"
_LOST_TO_A_COMMENT = (
    (
        re.compile(
            r"^ +#\d[^:\n]{0,100}:\s{1,200}(\{[^\n]{0,500})?\b(register|ref):", re.MULTILINE
        ),
        "a point whose name starts with # is a comment, and is not read; "
        "rename it, or put a space after the # to leave it out",
    ),
    (
        re.compile(r"^ +(label|message): +[^'\"#\s][^#\n]{0,500}(?<! ) #\d", re.MULTILINE),
        "the text ends at the #, which starts a comment; put quotes round it",
    ),
)


@dataclass(eq=False)
class Document:
    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    lines: dict[KeyPath, int] = field(default_factory=dict)
    variables: dict[KeyPath, str] = field(default_factory=dict)  # keys that a variable has set
    rows: dict[KeyPath, str] = field(default_factory=dict)  # of the points from a point list
    # Keys that may be a piece of a value, and the likely slip. By name, as `<<` moves keys.
    suspects: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # about the text itself, found in reading it
    with_unit: set[KeyPath] = field(default_factory=set)  # temperatures such as 450 °F
    hexadecimal: set[KeyPath] = field(default_factory=set)  # points whose register is written so
    expanded: set[KeyPath] = field(default_factory=set)  # keys whose value holds a `${VAR}`
    written: bytes = field(default=b"{}", repr=False)  # all the settings as JSON, secrets too

    def __eq__(self, other: object) -> bool:
        """Where its keys were written does not make a config another one."""
        return isinstance(other, Document)

    def problem(self, keys: KeyPath, text: str) -> str:
        """A message that names the file, the line and the key."""
        point, column = keys[:4], ".".join(keys[4:])
        if point in self.rows and not (column and keys in self.lines):
            return f"{self.rows[point]}, column {column or 'name'}: {text}"
        line = self.line_of(keys)
        if text.startswith(UNKNOWN_KEY) and keys and keys[-1] in self.suspects:
            keys, text = keys[:-1], f"{UNKNOWN_KEY}; {self.hidden(keys[-1])}"
        source = f" (set by {self.variables[keys]})" if keys in self.variables else ""
        return f"{self.path}:{line}: {'.'.join(keys)}{source}{': ' if keys else ''}{text}"

    def line_of(self, keys: KeyPath) -> int:
        prefixes = (keys[:size] for size in range(len(keys), 0, -1))
        return next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), 1)

    def warn(self, keys: KeyPath, cause: str, cure: str) -> None:
        self.warnings.append(self.problem(keys, f"{cause}; {cure}"))

    def hidden(self, key: str) -> str:
        return f"{_NOT_SHOWN}: {self.suspects[key]}"


def read_document(path: Path) -> Document:
    text = read_text(path, MAX_BYTES)
    document = Document(path)
    try:
        data = _Builder(document, YAML(typ="safe").parse(text)).build()
    except MarkedYAMLError as error:
        # The library's own message quotes the line, which may hold a secret.
        mark = error.problem_mark or error.context_mark
        line = "".join(text.split("\n")[mark.line : mark.line + 1])
        hint = "; indent with spaces, not tabs" if "\t" in line else ""
        if (no_break := text.find("\xa0")) >= 0 and not hint:
            hint = f"; line {text.count(chr(10), 0, no_break) + 1} has a no-break space"
        hint = hint or ('; put quotes round "${...}"' if "${" in line else "")
        problem = str(error.problem).partition(", but")[0]
        raise UsageError(f"{path}:{mark.line + 1}: not valid YAML: {problem}{hint}") from None
    except YAMLError as error:
        line_number = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise UsageError(f"{path}:{line_number}: holds a control character") from None
    if not isinstance(data, dict):
        raise UsageError(f"{path}:1: should hold keys such as 'name:', 'links:' and 'devices:'")
    document.data = data
    for pattern, warning in _LOST_TO_A_COMMENT:
        for found in itertools.islice(pattern.finditer(text), 20):
            document.warnings.append(
                f"{path}:{text.count(chr(10), 0, found.start()) + 1}: {warning}"
            )
    return document


class _Builder:
    def __init__(self, document: Document, stream: Iterator[Any]) -> None:
        self._document, self._stream = document, stream
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its depth
        self._count = self._deepest = 0

    def _refuse(self, event: Any, problem: str) -> UsageError:
        return UsageError(f"{self._document.path}:{event.start_mark.line + 1}: {problem}")

    def build(self) -> Any:
        data = None
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                if (more := self._value(next(self._stream), ())) and data:
                    raise self._refuse(event, "a second document; remove the '---'")
                data = more or data
        return data

    def _value(self, event: Any, keys: KeyPath) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refuse(event, "no such anchor; quote text that starts with *")
            value, size, depth = self._anchors[event.anchor]
            self._grow(event, size, len(keys) + depth)
            return value
        if event.tag and not str(event.tag).startswith("tag:yaml.org,2002:"):
            raise self._refuse(event, "tags are not supported; quote text that starts with !")
        count, deepest, self._deepest = self._count, self._deepest, 0
        self._grow(event, 1, len(keys))
        if isinstance(event, events.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            value = None if is_null else event.value
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._stream), events.SequenceEndEvent):
                value.append(self._value(item, (*keys, str(len(value)))))
        else:
            value = self._mapping(keys, bool(event.flow_style))
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - count, self._deepest - len(keys)
        self._deepest = max(deepest, self._deepest)
        return value

    def _grow(self, event: Any, size: int, depth: int) -> None:
        self._count += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._refuse(event, f"is nested deeper than the limit of {MAX_DEPTH} levels")
        if self._count > MAX_VALUES:
            raise self._refuse(event, f"expands past the limit of {MAX_VALUES:,} values")

    def _mapping(self, keys: KeyPath, in_braces: bool) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines, suspects = self._document.lines, self._document.suspects
        secret_end = None  # where an unquoted secret in braces, or a piece of it, has just ended
        number_end, number_key = None, ""  # likewise for a whole number
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._refuse(event, "a key should be a plain word")
            path = (*keys, event.value)
            if not event.style and _GLUED_SECRET.match(event.value):
                raise self._refuse(event, f"{UNKNOWN_KEY}; {_NOT_SHOWN}: {_GLUED}")
            first = next(self._stream)
            is_plain = isinstance(first, events.ScalarEvent) and not first.style
            is_adjacent = event.start_mark.index - 1 == number_end
            number_end = None
            if is_adjacent and is_plain and not first.value and re.match(r"\d[^:]*$", event.value):
                own[number_key] += f",{event.value}"  # a decimal comma, as in {scale: 0,1}
                continue
            is_number = is_plain and re.fullmatch(r"[-+]?\d+", first.value)
            if (
                in_braces
                and is_number
                and secret_end is None
                and not _SECRET_KEY.search(event.value)
            ):
                number_end, number_key = first.end_mark.index, event.value
            is_piece = in_braces and (
                (is_plain and not first.value) or event.start_mark.index - 1 == secret_end
            )
            if re.search(r"[:=@]", event.value) or _is_secret_and_more(event.value):
                suspects[event.value] = _SPLIT if secret_end else _GLUED
            elif is_piece:
                suspects[event.value] = _SPLIT
            is_secret = in_braces and is_plain and (is_piece or _SECRET_KEY.search(event.value))
            secret_end = first.end_mark.index if is_secret else None
            if event.value in own:
                again = f"is repeated; it is first on line {lines[path]}"
                if event.value in suspects:
                    hidden = self._document.hidden(event.value)
                    raise self._refuse(event, f"a key {again}; {hidden}")
                raise self._refuse(event, f"{'.'.join(path)}: {again}")
            lines[path] = event.start_mark.line + 1
            value = self._value(first, path)
            if event.value != "<<":
                own[event.value] = value
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self._refuse(event, "'<<' should name a mapping")
                merged = base | merged
        return merged | own


def _is_secret_and_more(key: str) -> bool:
    return bool((found := _SECRET_KEY.search(key)) and key[found.end() :])
