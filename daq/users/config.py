"""The `users` section."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, SecretStr

from daq.config_types import MAX_NAME_LENGTH, Lower, Secret, Section, is_short_text
from daq.users.passwords import standard_form

Role = Literal["viewer", "operator", "engineer"]
ROLES: tuple[Role, ...] = ("viewer", "operator", "engineer")  # each may do what those before may


def includes(held: Role, needed: Role) -> bool:
    return ROLES.index(held) >= ROLES.index(needed)


def _full_name(given: str) -> str:
    if not is_short_text(name := given.strip()):
        raise ValueError(f"should be one line of 1 to {MAX_NAME_LENGTH} characters")
    return name


def _hash(given: SecretStr) -> SecretStr:
    return SecretStr(standard_form(given.get_secret_value()))


class UserSettings(Section):
    name: Annotated[str, AfterValidator(_full_name)] | None = None
    role: Annotated[Role, Lower] = "viewer"
    password_hash: Annotated[Secret, AfterValidator(_hash)]


def user_problems(users: Mapping[str, UserSettings]) -> Iterator[tuple[str, str]]:
    seen: dict[str, str] = {}
    for login in users:
        if (first := seen.setdefault(login.casefold(), login)) != login:
            yield login, f"differs from '{first}' only in letter case, which signing in ignores"
