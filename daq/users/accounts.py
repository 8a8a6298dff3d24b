"""The one place that checks a password, for the viewer and the command line alike."""

from __future__ import annotations

import asyncio
import hashlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import structlog

from daq.config_types import MAX_NAME_LENGTH
from daq.errors import DaqError
from daq.model import Severity
from daq.users.config import Role, UserSettings
from daq.users.guesses import Guesses
from daq.users.passwords import is_right

log = structlog.get_logger()

MAX_WAITING = 20


class NotAllowed(DaqError):
    """The user's name, password or role does not allow it."""


class TooManyGuesses(DaqError):
    def __init__(self, seconds: float) -> None:
        self.seconds = math.ceil(seconds)
        super().__init__(f"too many wrong passwords; try again in {self.seconds} s")


@dataclass(frozen=True)
class User:
    login: str
    name: str
    role: Role
    password_hash: str = field(repr=False)

    @property
    def stamp(self) -> str:
        """Changes with the password or the role. The hash's salt keeps it from being reversed."""
        return hashlib.sha256(f"{self.login} {self.role} {self.password_hash}".encode()).hexdigest()

    def at(self, client: str) -> str:
        """For the record. A typed name always gets a last bracket of another form."""
        return f"{self.name} (user {self.login}, {client})"


class Accounts:
    def __init__(self, record: Callable[[str, str, Severity], None]) -> None:
        self.record = record  # an event's code, message and severity
        self._users: dict[str, User] = {}
        self._guesses = Guesses()
        self._one_at_a_time, self._waiting = asyncio.Lock(), 0

    def configure(self, users: Mapping[str, UserSettings]) -> None:
        self._users = {
            login.casefold(): User(
                login, own.name or login, own.role, own.password_hash.get_secret_value()
            )
            for login, own in users.items()
        }

    @property
    def has_users(self) -> bool:
        return bool(self._users)

    def find(self, login: str) -> User | None:
        return self._users.get(login.casefold())

    async def verify(self, login: str, password: str, client: str) -> User:
        """Raises NotAllowed, TooManyGuesses, or DaqError if too many are waiting."""
        login = login.strip()[: MAX_NAME_LENGTH + 1].casefold()
        if self._waiting >= MAX_WAITING:
            raise DaqError("too many people are signing in at once; try again")
        self._waiting += 1
        try:
            async with self._one_at_a_time:  # or guesses sent together would all pass the count
                return await self._verify(login, password, client)
        finally:
            self._waiting -= 1

    async def _verify(self, login: str, password: str, client: str) -> User:
        if not self._users:
            raise NotAllowed("the config has no 'users'")
        if wait := self._guesses.wait(login, client, time.monotonic()):
            raise TooManyGuesses(wait)
        user = self.find(login)
        # An unknown name costs as much time as a known one, so that the answer gives no hint.
        checked = user or next(iter(self._users.values()))
        matches = await asyncio.to_thread(is_right, password, checked.password_hash)
        if matches and user and user == self.find(login):  # a reload may have come meanwhile
            self._guesses.forgive(login, client)
            return user
        self._guesses.count(login, client, time.monotonic())
        # An unknown name is left out, as it may be a password that was typed in the wrong box.
        whose = f"user {user.login}" if user else "an unknown user"
        log.warning("a wrong password was given", of=whose, client=client)
        self.record(
            "wrong_password", f"A wrong password was given for {whose} ({client})", "warning"
        )
        raise NotAllowed("the user name or the password is wrong")
