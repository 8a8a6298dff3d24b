"""Checks what people type into a batch's record."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from daq.batches.config import MAX_FIELDS
from daq.batches.model import VERDICTS
from daq.config_types import MAX_NAME_LENGTH, is_short_text, suggest
from daq.errors import UsageError
from daq.model import without_controls

MAX_VALUE_LENGTH = 200
MAX_NOTE_LENGTH = 2000


def _line(given: Any, what: str, most: int) -> str:
    if isinstance(given, bool) or not isinstance(given, str | int):
        raise UsageError(f"{what} should be text")
    if len(text := without_controls(str(given)).strip()) > most:
        raise UsageError(f"{what} may have at most {most} characters")
    return text


def note(given: Any) -> str:
    if not (text := _line(given, "a note", MAX_NOTE_LENGTH)):
        raise UsageError("the note is empty")
    return text


def reason(given: Any) -> str:
    if not (text := _line(given or "", "the reason", MAX_NOTE_LENGTH)):
        raise UsageError("a reason is needed: say why the record is changed afterwards")
    return text


def pairs(given: Iterable[str]) -> dict[str, str]:
    """From `name=value`."""
    found: dict[str, str] = {}
    for pair in given:
        name, sign, value = without_controls(pair).partition("=")
        if not (sign and name.strip()):
            raise UsageError(f"'{pair[:MAX_NAME_LENGTH]}' should be like load=4711")
        if name in found:
            raise UsageError(f"the field '{name}' is given twice")
        found[name] = value
    return found


def fields(given: Any, known: Sequence[str]) -> dict[str, str]:
    """Spelt as in `known`. Where that is empty, any name will do."""
    if not isinstance(given, Mapping):
        raise UsageError('the fields should be like {"load": "4711"}')
    spellings, found = {name.casefold(): name for name in known}, {}
    for typed, value in given.items():
        if not is_short_text(typed) or not typed.strip():
            raise UsageError(f"a field's name has 1 to {MAX_NAME_LENGTH} characters")
        name = spellings.get(typed.strip().casefold(), typed.strip())
        if known and name not in known:
            raise UsageError(f"the batch has no field '{name}'; {suggest(name, known)}")
        if name in found:
            raise UsageError(f"the field '{name}' is given twice")
        found[name] = _line("" if value is None else value, f"'{name}'", MAX_VALUE_LENGTH)
    return found


def filled(given: Mapping[str, str], order: Sequence[str]) -> dict[str, str]:
    found = {name: given[name] for name in (*order, *given) if given.get(name)}
    if len(found) > MAX_FIELDS:
        raise UsageError(f"a batch has at most {MAX_FIELDS} fields")
    return found


def slug(group: str) -> str:
    """Fit for a file name, a URL and a command line."""
    return re.sub(r"\W+", "_", group)[:40]


def verdict(given: str | None) -> str | None:
    word = given and re.sub(r"[ -]", "_", given.strip().lower())
    if word is not None and word not in VERDICTS:
        raise UsageError(f"a verdict is one of {', '.join(VERDICTS)}")
    return word
