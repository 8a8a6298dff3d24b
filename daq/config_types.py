"""What every section of the config has in common, and the types of its values."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    model_validator,
)

from daq.errors import UsageError
from daq.textfile import read_text
from daq.timespec import parse_duration

MAX_SECRET_BYTES = 65_536
MAX_NAME_LENGTH = 100
UNKNOWN_KEY = "unknown key"

# Relative paths start here: the folder of the file that is being read.
config_folder: ContextVar[Path] = ContextVar("config_folder", default=Path())


class KeyProblem(ValueError):
    """Raised by a section's validator to blame one of its keys, so that the line can be named."""

    def __init__(self, key: str | tuple[str, ...], problem: str) -> None:
        super().__init__(problem)
        self.path = (key,) if isinstance(key, str) else key


class Doubt(NamedTuple):
    """Something that loads, but is probably not what was meant. It becomes a `warning:` line."""

    keys: tuple[str, ...]  # whose line is named; in `Section.doubts`, from that section down
    cause: str
    cure: str


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or some of them."""
    choices = list(known)
    if near := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"did you mean '{near[0]}'?"
    if not choices:
        return "there are none"
    return "known: " + ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")


class Section(BaseModel):
    """A mapping in the config. Any secret `x` may also be given as `x_file`."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        return {} if given is None else checked_keys(cls, given)

    def doubts(self) -> Iterable[Doubt]:
        return ()


@cache
def _keys(section: type[BaseModel]) -> tuple[frozenset[str], tuple[str, ...]]:
    fields = {info.alias or name: info for name, info in section.model_fields.items()}
    secrets = tuple(key for key, info in fields.items() if _is_secret(info.annotation))
    return frozenset(fields) | {f"{key}_file" for key in secrets}, secrets


def _is_secret(annotation: Any) -> bool:
    return annotation is SecretStr or any(map(_is_secret, get_args(annotation)))


@cache
def _decimal_keys(section: type[BaseModel]) -> frozenset[str]:
    def kinds(annotation: Any) -> list[Any]:
        return [annotation, *(kind for part in get_args(annotation) for kind in kinds(part))]

    fields = {
        info.alias or name: kinds(info.annotation) for name, info in section.model_fields.items()
    }
    return frozenset(key for key, found in fields.items() if float in found and str not in found)


def _with_decimal_point(key: str, text: str) -> str:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        ways = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        raise KeyProblem(key, f"'{text}' could be read in two ways; write {ways}")
    return text.replace(",", ".") if re.fullmatch(r"[-+]?\d*,\d+", text) else text


def checked_keys(section: type[BaseModel], given: Any) -> Any:
    """Refuses unknown keys, takes decimal commas, and reads the secrets that are given as files."""
    if not isinstance(given, dict):
        return given
    known, secrets = _keys(section)
    for key in given:
        if key not in known:
            raise KeyProblem(str(key), f"{UNKNOWN_KEY}; {suggest(str(key), sorted(known))}")
    for key in _decimal_keys(section).intersection(given):
        if isinstance(text := given[key], str) and "," in text:
            given = {**given, key: _with_decimal_point(key, text)}
    for key in secrets:
        if (file_key := f"{key}_file") in given:
            if key in given:
                raise KeyProblem(file_key, f"give '{key}' or '{file_key}', not both")
            given = dict(given)
            try:
                text = read_text(_from_folder(Path(str(given.pop(file_key)))), MAX_SECRET_BYTES)
            except UsageError as error:
                raise KeyProblem(file_key, str(error)) from None
            given[key] = text.strip("\n")
    return given


def _from_folder(path: Path) -> Path:
    return (config_folder.get() / path.expanduser()).absolute()


def is_short_text(given: Any) -> bool:
    """Fit to name a person, a command or a point in a request."""
    return isinstance(given, str) and 0 < len(given) <= MAX_NAME_LENGTH and given.isprintable()


def _name(name: str) -> str:
    if not name or name != name.strip() or len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters, and no space at its ends")
    if not name.isprintable() or re.search(r"[/+#\\]", name):
        raise ValueError("a name is a level of an MQTT topic: it cannot hold / + # \\ or controls")
    return name


def _quantity(given: Any, units: dict[str, float], example: str) -> Any:
    if isinstance(given, bool):
        raise ValueError(f"should be like {example}")
    if not isinstance(given, str):
        return given
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([a-z]*)", given.strip().lower())
    if not match or match[2] not in units:
        raise ValueError(f"should be like {example}")
    return float(match[1]) * units[match[2]]


_BYTES: dict[str, float] = {"": 1, "b": 1}
for _power, _prefix in enumerate("kmgt", start=1):
    _BYTES |= {f"{_prefix}b": 1000**_power, f"{_prefix}ib": 1024**_power}


def seconds(given: Any) -> Any:
    return parse_duration(str(given)) if isinstance(given, str | bool) else given


def _size(given: Any) -> Any:
    size = _quantity(given, _BYTES, "500MB, 10GB or 2GiB")
    return int(size) if isinstance(size, float) and size < 1e30 else size


def _integer(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("should be a whole number")
    if isinstance(given, str) and re.fullmatch(r"-?0x[0-9a-f]+", given.strip().lower()):
        return int(given, 16)
    return given


def _lower(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


def _upper(given: Any) -> Any:
    return given.strip().upper() if isinstance(given, str) else given


Lower = BeforeValidator(_lower)
Upper = BeforeValidator(_upper)
# For a mapping of names: a key with nothing under it is an empty mapping.
MayBeEmpty = BeforeValidator(lambda given: {} if given is None else given)

Name = Annotated[str, AfterValidator(_name)]
Text = Annotated[str, Field(max_length=500)]
Integer = Annotated[int, BeforeValidator(_integer)]
Seconds = Annotated[float, BeforeValidator(seconds), Field(ge=0)]
Size = Annotated[int, BeforeValidator(_size), Field(gt=0)]
FilePath = Annotated[Path, AfterValidator(_from_folder)]
Secret = Annotated[
    SecretStr, BeforeValidator(lambda given: str(given) if type(given) in (int, float) else given)
]
Priority = Literal["high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = ("high", "medium", "low")
PriorityName = Annotated[Priority, Lower]
SeverityName = Annotated[Literal["info", "warning", "critical"], Lower]
