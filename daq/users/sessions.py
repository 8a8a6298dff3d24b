"""Who is signed in. It is kept across restarts, in a form with which nobody can sign in."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from daq.users.accounts import Accounts, User

DAY = 86_400
VIEWER_LIFE = 30 * DAY  # from its last use, so that a screen on the wall stays signed in
MAX_FOR_A_USER = 50


class Session(NamedTuple):
    login: str
    stamp: str
    since: float  # seconds since 1970


class Sessions:
    def __init__(
        self,
        accounts: Accounts,
        saved: Mapping[str, Any] | None,
        save: Callable[[dict[str, Any] | None], None],
    ) -> None:
        self._accounts, self._save = accounts, save
        self._open = {key: Session(*fields) for key, fields in (saved or {}).items()}

    def begin(self, user: User, now: float) -> str:
        """Returns the secret that the browser keeps."""
        own = [key for key, session in self._open.items() if session.login == user.login]
        for oldest in sorted(own, key=lambda key: self._open[key].since)[: 1 - MAX_FOR_A_USER]:
            del self._open[oldest]
        secret = secrets.token_hex(32)
        self._open[_key(secret)] = Session(user.login, user.stamp, now)
        self._changed()
        return secret

    def user_of(self, secret: str, now: float, life: float) -> User | None:
        """`life` is the time from signing in, for those who may do more than read."""
        if not (session := self._open.get(key := _key(secret))):
            return None
        user, age = self._holder(session), abs(now - session.since)  # the clock may be set back
        if user is None or age >= (VIEWER_LIFE if user.role == "viewer" else life):
            self.end(secret)
            return None
        if user.role == "viewer" and age > DAY:
            self._open[key] = session._replace(since=now)
            self._changed()
        return user

    def end(self, secret: str) -> None:
        if self._open.pop(_key(secret), None):
            self._changed()

    def end_outdated(self) -> None:
        """For good: putting the old password or role back does not bring a session back."""
        kept = {key: session for key, session in self._open.items() if self._holder(session)}
        if len(kept) < len(self._open):
            self._open = kept
            self._changed()

    def _holder(self, session: Session) -> User | None:
        user = self._accounts.find(session.login)
        return user if user and user.stamp == session.stamp else None

    def _changed(self) -> None:
        self._save({key: list(session) for key, session in self._open.items()} or None)


def _key(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
