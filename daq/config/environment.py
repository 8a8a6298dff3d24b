"""Variables: `${VAR}` in a value, `DAQ_…__…` over any key, and the env file."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Mapping
from typing import Any, cast

from dotenv.parser import parse_stream

from daq.config.document import Document, KeyPath
from daq.config.root import Config
from daq.errors import UsageError
from daq.textfile import read_text

PREFIX = "DAQ_"
MAX_ENV_FILE_BYTES = 1_000_000
_REFERENCE = re.compile(r"\$\$\{|\$\{(\w+)(?::-([^}]*))?\}")


def variables_for(document: Document) -> dict[str, str]:
    """The process's variables, over those of `env_file`, or of `.env` beside the config."""
    named = expand(document, document.data.get("env_file"), ("env_file",), os.environ)
    path = document.path.parent / str(named or ".env")
    found = {}
    if named or path.is_file():
        for binding in parse_stream(io.StringIO(read_text(path, MAX_ENV_FILE_BYTES))):
            if binding.error or (binding.key and binding.value is None):
                text = binding.original.string
                line = binding.original.line + text[: -len(text.lstrip())].count("\n")
                raise UsageError(f"{path}:{line}: should be like NAME=value")
            if binding.key:
                found[binding.key] = binding.value or ""
    return found | dict(os.environ)


def expand(document: Document, value: Any, keys: KeyPath, variables: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {k: expand(document, item, (*keys, k), variables) for k, item in value.items()}
    if isinstance(value, list):
        return [expand(document, item, keys, variables) for item in value]
    if not isinstance(value, str) or "${" not in value:
        return value

    def lookup(match: re.Match[str]) -> str:
        name, default = match.groups()
        if name is None:
            return "${"
        if default is None and name not in variables:
            raise UsageError(document.problem(keys, f"the variable {name} is not set"))
        return variables.get(name) or default or ""

    document.expanded.add(keys)
    return _REFERENCE.sub(lookup, value)


def overridden(document: Document, variables: Mapping[str, str]) -> dict[str, Any]:
    """The file's data with the `DAQ_` variables over it."""
    if not any(name.upper().startswith(PREFIX) for name in variables):
        return dict(document.data)
    from pydantic_settings import EnvSettingsSource, SettingsError  # slow to import

    # It only reads the model's fields. The merge is ours, to match names in any letter case.
    source = EnvSettingsSource(cast(Any, Config), env_prefix=PREFIX, env_nested_delimiter="__")
    source.env_vars = {name.lower(): value for name, value in variables.items()}
    try:
        return _merge(document, document.data, source(), ())
    except SettingsError as error:
        raise UsageError(f"a DAQ_ variable is not valid: {error}") from None


def _merge(
    document: Document, base: dict[str, Any], over: dict[str, Any], keys: KeyPath
) -> dict[str, Any]:
    merged = dict(base)
    # A variable's name has no letter case, and cannot hold a dash, a dot or a space.
    spelled = {re.sub(r"\W", "_", key.lower()): key for key in base}
    for name, value in over.items():
        key = spelled.get(name, name)
        path = (*keys, key)
        if isinstance(value, dict):
            below = base.get(key)
            merged[key] = _merge(document, below if isinstance(below, dict) else {}, value, path)
        else:
            merged[key] = value
            merged.pop(key.removesuffix("_file") if key.endswith("_file") else f"{key}_file", None)
            document.variables[path] = PREFIX + "__".join(path).upper()
    return merged
