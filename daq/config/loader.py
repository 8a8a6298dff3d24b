"""From a file to a Config, or to messages that name the file, the line and the key."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from daq.config.checks import problems_of
from daq.config.document import Document, KeyPath, read_document
from daq.config.doubts.typing_slips import review_values
from daq.config.environment import expand, overridden, variables_for
from daq.config.point_lists.reader import add_point_lists
from daq.config.root import DEFAULT_DATA_DIR, Config, scale_of_config
from daq.config.size import refuse_too_many
from daq.config.spellings import respell
from daq.config.temperatures import convert_defaults, written_with_unit
from daq.config_types import KeyProblem, Name, Section, config_folder
from daq.errors import UsageError
from daq.store.config import HistorySettings
from daq.temperatures import converting_to

Problem = tuple[KeyPath, str]
MAX_REPORTED = 20
_WORDING = {
    "missing": "is needed",
    "int_parsing": "should be a whole number, such as 100 or 0x64",
    "int_type": "should be a whole number",
    "float_parsing": "should be a number, with a point for decimals",
    "float_type": "should be a number",
    "bool_parsing": "should be true or false",
    "string_type": "should be text",
    "dict_type": "should hold keys and values",
    "model_type": "should hold keys and values",
}


def load_config(path: Path) -> Config:
    """Raises UsageError."""
    document = read_document(path)
    refuse_too_many(document)
    variables = variables_for(document)
    data = expand(document, overridden(document, variables), (), variables)
    merged_cells = add_point_lists(document, data)
    data = {key: value for key, value in data.items() if not _is_anchor(key)}
    respell(document, data)
    review_values(document, data)
    document.written = json.dumps(data, separators=(",", ":"), default=str).encode()
    document.data, document.with_unit = {}, set(written_with_unit(data))
    config, found = _validated(document, data)
    left = found
    while merged_cells.give_way(data, left):
        config, left = _validated(document, data)
    if config and not left:
        return config
    problems = list(dict.fromkeys(document.problem(keys, text) for keys, text in found))
    if more := problems[MAX_REPORTED:]:
        problems[MAX_REPORTED:] = [f"and {len(more)} more"]
    raise UsageError("\n".join(problems))


def _validated(document: Document, data: dict[str, Any]) -> tuple[Config | None, list[Problem]]:
    folder = config_folder.set(document.path.parent)
    try:
        with converting_to(scale_of_config(data)):
            convert_defaults(document, data)
            config = Config(**data)
        config._source = document
        return config, list(problems_of(config))
    except ValidationError as error:
        return None, [_located(each) for each in error.errors()]
    finally:
        config_folder.reset(folder)


def load_data_dir(path: Path) -> Path:
    """Only that, so that a person who has not got the service's secrets can still export."""
    document = read_document(path)
    variables = variables_for(document)
    given = overridden(document, variables).get("data_dir") or DEFAULT_DATA_DIR
    folder = expand(document, given, ("data_dir",), variables)
    if not isinstance(folder, str):
        raise UsageError(document.problem(("data_dir",), "should be a folder's path"))
    return (path.parent / Path(folder).expanduser()).absolute()


def load_history(path: Path) -> tuple[HistorySettings, str]:
    """Only the `history` section and the collector's name, which likewise need no secret."""
    document = read_document(path)
    variables = variables_for(document)
    data = overridden(document, variables)
    given = {key: data[key] for key in ("name", "history") if data.get(key) is not None}
    try:
        own = _OwnHistory.model_validate(expand(document, given, (), variables))
    except ValidationError as error:
        raise UsageError("\n".join(_describe(document, each) for each in error.errors())) from None
    return own.history, own.name


class _OwnHistory(Section):
    name: Name = Config.model_fields["name"].default
    history: HistorySettings = HistorySettings()


def _is_anchor(key: str) -> bool:
    return key.startswith("x-")  # as in Compose: a place for mappings that others refer to


def _is_seconds(keys: tuple[str, ...]) -> bool:
    return keys[0] == "intervals" or keys[-1].endswith(("timeout", "delay"))


def _describe(document: Document, error: ErrorDetails) -> str:
    return document.problem(*_located(error))


def _located(error: ErrorDetails) -> Problem:
    keys = tuple(str(key) for key in error["loc"] if not str(key).endswith("]") and key != "float")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        keys += cause.path
    text = str(cause) if cause else _WORDING.get(error["type"], error["msg"])
    if error["type"] == "less_than_equal" and keys and _is_seconds(keys):
        most = error["ctx"]["le"]
        text = f"is at most {most:g} s, and a bare number is seconds; write milliseconds like 500ms"
    return keys, text.removeprefix("Input ").removeprefix("String ")
